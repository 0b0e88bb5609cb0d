import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from PIL import Image

from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.report import publication, rendering
from napari_graphwire.results import figure_export
from napari_graphwire.results.figure_export import export_figures, export_picture
from napari_graphwire.results.loading import load_run
from napari_graphwire.review.look import MapLook
from napari_graphwire.review.map_surface import map_surface
from napari_graphwire.sorting.classes_3d import Class3D

NAMES = ["classes_2d", "fsc", "views", "map"]


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(publication, "_FRAMES", 3)
    monkeypatch.setattr(publication, "_PANEL_INCHES", 0.8)
    monkeypatch.setattr(figure_export, "FINE_BOX", 16)


def texts(path):
    return [node.text for node in ElementTree.parse(path).iterfind(".//{*}text")]


def test_pngs_are_300_dpi_and_the_map_turns(run, tmp_path):
    shares = []
    paths = export_figures(run, tmp_path / "new", progress=lambda _, done: shares.append(done))
    assert [path.name for path in paths] == [f"{name}.png" for name in NAMES] + ["map.gif"]
    assert set(paths) == set((tmp_path / "new").iterdir())
    for path in paths[:-1]:
        with Image.open(path) as image:
            assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)
    with Image.open(paths[-1]) as movie:
        assert movie.n_frames == 3
    assert shares == sorted(shares) and 0 <= shares[0] < shares[-1] <= 1


def test_svg_text_stays_text_and_no_setting_changes(run, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "path"}):
        classes, fsc, views, volume, _ = export_figures(run, tmp_path, "svg")
        assert matplotlib.rcParams["svg.fonttype"] == "path"
    assert {"0.143", "16.0 Å", "Spatial frequency (1/Å)"} <= set(texts(fsc))
    assert {"10 particles", "50 Å"} <= set(texts(classes))
    assert "Tilt (°)" in texts(views) and "Along z" in texts(volume)
    assert "Not reliable" not in texts(volume)


def test_scale_bars_are_as_long_as_they_say(run):
    mesh = map_surface(run, least_box=16)
    figures = publication.classes_figure(run), publication.map_figure(run, mesh)
    for figure, fraction in zip(figures, (1, rendering.whole_width(mesh)), strict=True):
        axes = figure.axes[0]
        left, right = axes.images[0].get_extent()[:2]
        length = axes.patches[0].get_width() / (right - left) * fraction * run.field_of_view
        assert f"{length:.0f} Å" in [text.get_text() for text in axes.texts[-4:]]


def test_an_unreliable_map_says_so_and_claims_no_resolution(run, tmp_path):
    doubtful = replace(run, orientation=replace(run.orientation, reliable=False))
    _, *figures, movie = export_figures(doubtful, tmp_path, "svg")
    assert all("Not reliable" in texts(path) for path in figures)
    assert not any(text.endswith(" Å") for text in texts(figures[0]))
    with Image.open(movie) as frame:
        red, green, _ = np.asarray(frame.convert("RGB"), int).T
    assert np.any(red > green + 100)


def test_lengths_are_in_pixels_without_a_pixel_size(random_run, in_memory, tmp_path):
    run = random_run(replace(in_memory, pixel_size=None))
    found = [text for path in export_figures(run, tmp_path, "svg")[:-1] for text in texts(path)]
    assert "Spatial frequency (1/pixel)" in found and "20 pixels" in found
    assert not any("Å" in text for text in found)


def test_each_class_of_a_mixture_gets_what_it_has(run, tmp_path):
    found, made = run.orientation, run.reconstruction
    shared = {name: getattr(found, name) for name in Class3D.__annotations__ if name != "has_map"}
    classes = Class3D(**shared), Class3D(**shared | {"reliable": False}), Class3D(**shared)
    mixture = replace(
        run,
        orientation=replace(found, class_number=np.arange(30) % 3 + 1, classes=classes),
        reconstruction=replace(made, others=(made, None)),
    )
    names = {path.name for path in export_figures(mixture, tmp_path, "svg")}
    assert {"classes_2d.svg", "class_1_map.gif", "class_2_fsc.svg", "class_3_views.svg"} <= names
    assert len(names) == 10
    marked = ["Not reliable" in texts(tmp_path / f"class_{n}_map.svg") for n in (1, 2)]
    assert marked == [False, True]


def test_an_unfinished_run_gives_its_classes_or_an_error(run, tmp_path):
    assert export_figures(run.without("orient"), tmp_path) == [tmp_path / "classes_2d.png"]
    with pytest.raises(GraphwireError, match="Finish the run"):
        export_figures(run.without("graph"), tmp_path)


@pytest.mark.parametrize("version", [1, 3])
def test_runs_of_older_releases_are_drawn(version, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name(f"format-{version}"), tmp_path / "copy")
    names = {path.name for path in export_figures(load_run(folder), tmp_path / "figures")}
    assert {"fsc.png", "views.png", "map.png", "map.gif"} <= names


def test_nothing_is_replaced_unasked_and_an_input_never(run, tmp_path):
    folder = tmp_path / "figures"
    folder.mkdir()
    (folder / "map.gif").write_text("mine")
    with pytest.raises(GraphwireError, match="exists already"):
        export_figures(run, folder)
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]
    export_figures(run, folder, overwrite=True)
    assert (folder / "map.gif").read_bytes().startswith(b"GIF")
    (folder / "fsc.svg").hardlink_to(run.particles.sources[0])
    with pytest.raises(GraphwireError, match="is an input"):
        export_figures(run, folder, "svg", overwrite=True)


def test_a_wrong_format_or_folder_is_explained(run, tmp_path):
    with pytest.raises(GraphwireError, match="png or svg"):
        export_figures(run, tmp_path, "jpg")
    with pytest.raises(GraphwireError, match="Cannot write"):
        export_figures(run, run.particles.sources[0])


@pytest.mark.parametrize(
    ("name", "look", "words"),
    [
        ("map.jpg", {}, "Name a .png"),
        ("map.png", {"coloring": "model"}, "--model"),
        ("map.png", {"coloring": "motion"}, "--motion"),
        ("map.png", {"clip": (0, 0, 0, 1)}, "direction"),
        ("map.png", {"width": 0}, "width"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_explained(run, tmp_path, name, look, words):
    with pytest.raises(GraphwireError, match=words):
        export_picture(run, tmp_path / name, MapLook(**look))
    assert not (tmp_path / name).exists()


def test_a_cancelled_movie_leaves_no_file(run, tmp_path):
    def cancel(message, done):
        if message == "Turning the map" and done > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        export_figures(replace(run, classes_2d=None), tmp_path / "figures", progress=cancel)
    assert not list((tmp_path / "figures").glob("*.gif"))
