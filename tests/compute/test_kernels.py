import numba

from napari_graphwire.compute.kernels import mentioning_compilation


def test_progress_mentions_compiling_only_where_it_happens():
    double, said = numba.njit(lambda value: 2 * value), []
    for _ in range(2):
        with mentioning_compilation(lambda text, _: said.append(text)) as progress:
            progress(f"Got {double(2)}", 0)
    assert said == ["Got 4 (compiling, on first use only)", "Got 4"]
