import importlib.util
from pathlib import Path

import mrcfile
import numpy as np
import pytest

STAR = """\
# version 30001

data_optics

loop_
_rlnOpticsGroup #1
_rlnOpticsGroupName #2
_rlnVoltage #3
_rlnSphericalAberration #4
_rlnAmplitudeContrast #5
_rlnImagePixelSize #6
1 first 300.0 2.7 0.1 2.0
2 second 200.0 2.0 0.07 2.0

data_particles

loop_
_rlnImageName #1
_rlnDefocusU #2
_rlnDefocusV #3
_rlnDefocusAngle #4
_rlnOpticsGroup #5
_rlnAngleRot #6
_rlnAngleTilt #7
_rlnAnglePsi #8
_rlnOriginXAngst #9
_rlnOriginYAngst #10
_rlnRandomSubset #11
3@Extract/a.mrcs 11000 12000 10 2 10 20 30 2 -4 1
1@Extract/a.mrcs 13000 14000 20 1 40 50 60 0 6 2
2@Extract/a.mrcs 15000 16000 30 1 70 80 90 1 1 1
"""


@pytest.fixture
def make_stack(tmp_path):
    """Write a stack with mrcfile, under tmp_path, and return its images."""
    rng = np.random.default_rng(0)

    def make(name, count=4, box=8, pixel_size=2.0, dtype=np.float32, **options):
        images = rng.uniform(0, 100, (count, box, box)).astype(dtype)
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        with mrcfile.new(tmp_path / name, images, overwrite=True, **options) as mrc:
            mrc.set_image_stack()
            mrc.voxel_size = pixel_size
        return images

    return make


@pytest.fixture
def star_images(make_stack):
    """The images that the rows of `make_star` name."""
    return make_stack("Extract/a.mrcs")[[2, 0, 1]]


@pytest.fixture
def make_star(tmp_path, star_images):
    """Write a three-particle STAR file after (old, new) replacements, and return its path."""

    def make(*edits, name="particles.star", encoding="utf-8"):
        text = STAR
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return make


@pytest.fixture
def foreign(tmp_path, molecule):
    """Makes a writer of other programs' files, for clear images of a map."""
    import napari_graphwire as gw

    spec = importlib.util.spec_from_file_location(
        "foreign", Path(__file__).with_name("foreign_files.py")
    )
    spec.loader.exec_module(files := importlib.util.module_from_spec(spec))

    def make(count=12, volume=molecule):
        settings = gw.SimulationSettings(count=count, snr=3, shift=0.03, ctf=True)
        made = gw.simulate_particles(volume, settings, 8.0)
        origins = made.table.filter(like="Origin").to_numpy() / 8
        defocus = (made.ctf.defocus_u_angstrom + made.ctf.defocus_v_angstrom) / 2
        return files.Foreign(tmp_path, np.array(made.images[:]), made.poses, origins, defocus)

    return make
