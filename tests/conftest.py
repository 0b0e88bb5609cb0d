from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of real maps, particles and files that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data is not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def molecule():
    """A 32 px phantom that the shipped scorer has not seen."""
    from napari_graphwire.simulate.phantoms import phantom

    return phantom(seed=10, shape="round", box=32)
