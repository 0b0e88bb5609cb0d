import numpy as np
import pytest
import starfile
from scipy.spatial.distance import pdist

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import poses_from_euler
from napari_graphwire.io.coordinates import read_coordinates
from napari_graphwire.io.micrographs import read_micrograph, read_micrographs
from napari_graphwire.io.relion import ANGLES
from napari_graphwire.micrographs.ctf_fit import fit_ctf
from napari_graphwire.simulate.micrographs import sample_micrographs, simulate_micrographs


def test_the_sample_has_separate_dark_particles_and_rings(tmp_path):
    found = read_micrographs(sample_micrographs(tmp_path))
    truth = read_micrographs(tmp_path / "truth/micrographs_ctf.star").ctf
    picks = read_coordinates(tmp_path / "truth/picks.star", found.names).picks
    assert found.ctf is None and not found.warnings
    assert 1300 < sum(map(len, picks.values())) < 1700
    for row, path in enumerate(found.paths):
        image = read_micrograph(path)
        x, y = picks[row].astype(int).T
        assert image[y, x].mean() < image.mean() - 0.5 * image.std()
        assert pdist(picks[row]).min() > 24
        fit = fit_ctf(image, found.pixel_size, 300, 2.7, 0.1)
        assert fit.defocus_u_angstrom == pytest.approx(truth.defocus_u_angstrom[row], rel=0.01)


def test_the_true_angles_and_coordinates_say_where_the_density_is(tmp_path):
    z, y, x = np.indices((32, 32, 32)) - 16
    blob = np.exp(-((x - 7) ** 2 + (y + 4) ** 2 + (z - 3) ** 2) / 6)
    path = simulate_micrographs(blob, 8.0, tmp_path, 1, (150, 200), snr=20, clutter=False)
    image = read_micrograph(read_micrographs(path).paths[0])
    picks = starfile.read(tmp_path / "truth/picks.star")["particles"]
    offsets = (poses_from_euler(picks[ANGLES].to_numpy()) @ [7, -4, 3])[:, :2]
    x, y = np.rint(picks[["rlnCoordinateX", "rlnCoordinateY"]].to_numpy() + offsets).astype(int).T
    assert image.shape == (150, 200) and len(picks) > 5
    assert image[y, x].max() < -3 * image.std()


def test_a_seed_gives_the_same_files_and_noise_has_no_particles(tmp_path, molecule):
    simulate_micrographs(None, 4.0, tmp_path / "a", count=1, size=128)
    simulate_micrographs(molecule, 4.0, tmp_path / "b", count=1, size=128, snr=0)
    first, second = ((tmp_path / name / "micrograph_001.mrc").read_bytes() for name in "ab")
    assert first == second
    assert ".mrc" not in (tmp_path / "a/truth/picks.star").read_text()


@pytest.mark.parametrize("options", [{"count": 0}, {"size": 40}, {"snr": -1}])
def test_impossible_requests_are_refused(tmp_path, molecule, options):
    with pytest.raises(GraphwireError, match="Cannot simulate"):
        simulate_micrographs(molecule, 4.0, tmp_path, **options)
