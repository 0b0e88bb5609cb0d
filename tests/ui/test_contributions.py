"""Readers, writers, samples, and the Simulate and Rewire points panels."""

import gc
import gzip
import shutil
import socket
import subprocess
import sys
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from napari.layers import Image
from npe2 import PluginManifest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog
from skimage.io import imsave

import napari_graphwire
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.mrc import write_volume
from napari_graphwire.io.reading import read_particles
from napari_graphwire.results.loading import load_run
from napari_graphwire.results.saving import save_run
from napari_graphwire.simulate.manifolds import PAPER_TOYS
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.ui.datasets import ROLE
from napari_graphwire.ui.launch import open_viewer
from napari_graphwire.ui.readers import get_reader
from napari_graphwire.ui.scene.stacks import Planes

PLUGIN = "napari-graphwire"
MANIFEST = PluginManifest.from_file(Path(napari_graphwire.__file__).with_name("napari.yaml"))


def inputs(user):
    return [layer for layer in user.viewer.layers if ROLE not in layer.metadata]


def test_the_first_widget_opens_without_torch(shared_user):
    script = (
        "import sys, napari; viewer = napari.Viewer(show=False);"
        f"viewer.window.add_plugin_dock_widget('{PLUGIN}', 'Pipeline');"
        "print({'torch', 'pyqtgraph', 'aspire'} & set(sys.modules)); viewer.close()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr


def test_every_widget_opens_on_an_empty_viewer(user):
    MANIFEST.validate_imports()
    names = [widget.display_name for widget in MANIFEST.contributions.widgets]
    assert names == ["Pipeline", "Gallery", "Simulate", "Rewire points"]
    for widget in MANIFEST.contributions.widgets:
        dock, panel = user.viewer.window.add_plugin_dock_widget(PLUGIN, widget.display_name)
        user.wait()
        assert panel.session is user.session and panel.isVisible()
        if panel is not user.pipeline:
            dock.destroyOnClose()
    user.viewer.window.resize(1440, 900)


def test_a_stack_is_read_only_where_it_is_shown():
    class Counting:
        shape, dtype, read = (100_000, 8, 8), np.dtype(">i2"), 0

        def __getitem__(self, key):
            rows = np.arange(self.shape[0])[key]
            self.read += rows.size
            return rows[..., None, None] * np.ones((8, 8))

    stack = Counting()
    layer = Image(Planes(stack), contrast_limits=(0, 1))
    assert layer.data[70, 0, 2, 3] == 70 and layer.data[5:8].shape == (3, 1, 8, 8)
    assert stack.read < 20


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("real/aspire/sample.mrcs", (17, 1, 200, 200)),
        ("real/empiar10076/*.star", (7, 1, 320, 320)),
        ("real/empiar10076/*.cs", (7, 1, 320, 320)),
        ("real/empiar10076/*.mrc", (7, 1, 320, 320)),
        ("cryodrgn/toy_projections.txt", (1000, 1, 30, 30)),
        ("mrc/emd_3197.map.gz", (20, 20, 20)),
    ],
)
def test_real_files_open(user, public_data, name, shape):
    user.open(next((public_data / "formats").glob(name)))
    assert [layer.data.shape for layer in inputs(user)] == [shape]
    assert len(user.viewer.layers) == (3 if len(shape) == 4 else 1)  # with montage and diameter
    assert (user.session.run is not None) == (len(shape) == 4)


def test_bad_files_get_one_notification(user, small_star, tmp_path, answer_dialogs):
    stack = small_star.with_suffix(".mrcs")
    (tmp_path / "cut.mrcs").write_bytes(stack.read_bytes()[:9000])
    user.open(tmp_path / "cut.mrcs")
    answer_dialogs(tmp_path / "gone.star")
    user.click(user.header.open)
    assert len(user.errors) == 2 and "cut.mrcs" in user.errors[0] and "gone.star" in user.errors[1]
    assert not len(user.viewer.layers)
    with pytest.raises(GraphwireError, match=r"cut\.mrcs"):
        open_viewer(tmp_path / "cut.mrcs")
    (tmp_path / "notes.txt").write_text("not a list of stacks")
    assert get_reader(str(tmp_path / "notes.txt")) is None and get_reader(str(tmp_path)) is None


def test_a_run_is_reviewed_without_its_stacks_and_its_layers_are_saved(
    user, small_result, small_star, tmp_path
):
    for suffix in (".star", ".mrcs"):
        shutil.copy(small_star.with_suffix(suffix), tmp_path)
    run = replace(load_run(small_result), particles=read_particles(tmp_path / "small.star"))
    save_run(run, tmp_path / "result")
    (tmp_path / "small.mrcs").unlink()
    user.open(tmp_path / "result")
    assert [severity for severity, _ in user.messages] == ["warning"]
    user.state.selection.select_node(9)
    assert len(user.panel("Inspector").sheet.page.tiles) > 5
    for role, data in (("map", run.reconstruction.volume), ("denoised", run.denoised)):
        path = tmp_path / f"{role}.mrc"
        user.layer(role).save(str(path), plugin=PLUGIN)
        assert mrcfile.validate(path)
        with mrcfile.open(path) as saved:
            assert np.array_equal(saved.data, data) and saved.voxel_size.x == 8
            assert saved.is_volume() == (role == "map")


def test_writers_spare_the_input_and_keep_the_poses(user, small_star, tmp_path):
    user.open(small_star)
    layer = user.viewer.layers[0]
    with pytest.raises(GraphwireError, match="never overwritten"):
        layer.save(str(small_star.with_suffix(".mrcs")), plugin=PLUGIN)
    layer.save(str(tmp_path / "copy.star"), plugin=PLUGIN)
    assert np.allclose(
        read_particles(tmp_path / "copy.star").poses, user.session.run.particles.poses
    )
    Image(np.eye(8)[None].repeat(3, 0), scale=(0.2,) * 3, units="nm").save(
        str(tmp_path / "x.mrcs"), plugin=PLUGIN
    )
    assert read_particles(tmp_path / "x.mrcs").pixel_size == pytest.approx(2)


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """A server on loopback that answers every request with one small map."""
    write_volume(tmp_path / "map.mrc", phantom(box=24), 7.0)
    body = gzip.compress((tmp_path / "map.mrc").read_bytes())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("GRAPHWIRE_EMDB_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("GRAPHWIRE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    server.shutdown()
    server.server_close()


def test_simulating_from_an_emdb_entry(user, archive, monkeypatch):
    panel = user.widget("Simulate")
    user.choose(panel.source, "an EMDB entry")
    user.type(panel.emdb, "EMD-1234")
    user.type(panel.form.controls["count"].native, "60")
    user.click(panel.start)
    particles = user.session.run.particles
    assert (particles.images.shape, particles.pixel_size) == ((60, 24, 24), 7.0)
    with socket.socket() as deaf:  # Bound but not listening, so connections are refused.
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("GRAPHWIRE_EMDB_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        user.click(user.widget("Simulate").start)
        assert len(inputs(user)) == 2 and not user.errors
        user.type(user.widget("Simulate").emdb, "4321")
        user.click(panel.start)
    assert len(user.errors) == 1 and "EMD-4321" in user.errors[0]


def test_every_toy_opens_with_its_graph(user):
    for key in PAPER_TOYS:
        (layer,) = user.viewer.open_sample(PLUGIN, key)
        user.wait()
        assert len(user.layer("edges").data) == user.state.points.current.graph.edge_count
        assert user.viewer.dims.ndisplay == layer.ndim == user.layer("edges").ndim
        assert next(shown for shown in user.viewer.layers if shown.visible) == layer


def test_a_toy_is_rewired_and_reviewed(user):
    user.viewer.open_sample(PLUGIN, "triangle-grid")
    user.wait()
    user.click(user.panel("Points").rewire)
    edges = user.layer("edges").features.drop_duplicates(["source", "target"])  # cuts are dashed
    spurious = user.state.points.current.spurious
    cut = user.state.points.current.rewiring.status == 1
    assert np.mean(cut == spurious) > 0.97 and np.sum(edges.status == "removed") == cut.sum()
    review = user.open_tab("Rewiring")
    user.type(review.threshold.value, "0")
    assert set(user.layer("edges").features.status) == {"kept"}
    user.click(review.threshold.apply)
    assert not user.state.points.current.rewiring.status.any()
    user.press(Qt.Key.Key_N)
    assert spurious[user.state.selection.row]


def test_the_graph_of_any_points_layer(user):
    points = np.random.default_rng(0).random((60, 2))
    layer = user.viewer.add_points(points, scale=(100, 300), translate=(5, 7), size=0.01)
    panel = user.widget("Rewire points")
    user.type(panel.neighbors, "4")
    user.click(panel.build)
    world = points * layer.scale + layer.translate
    nearest = np.argsort(np.linalg.norm(world - world[0], axis=1))[1:5]
    edges = user.layer("edges")
    assert set(nearest) <= set(edges.features.target[edges.features.source == 0])
    assert np.allclose(edges.data[:, 0], world[edges.features.source])
    user.click(user.canvas.native, user.pixel(world[11]))
    assert user.state.selection.node == 11


def test_arrays_and_folders_of_pictures_open_as_they_do_without_us(user, tmp_path):
    np.save(tmp_path / "array.npy", np.zeros((8, 20, 30), np.float32))
    (tmp_path / "tiffs").mkdir()
    for name in "ab":
        imsave(tmp_path / f"tiffs/{name}.tif", np.eye(20, 30, dtype=np.float32))
    layers = [user.viewer.open(tmp_path / n, plugin=None)[0] for n in ("array.npy", "tiffs")]
    assert [layer.data.shape for layer in layers] == [(8, 20, 30), (2, 20, 30)]


def test_a_job_changes_nothing_in_the_process(user):
    def state(job=None):
        return gc.get_freeze_count() > 0, gc.isenabled(), sys.getswitchinterval()

    gc.unfreeze()
    before, during = state(), []
    user.session.jobs.start("Looking", state, during.append)
    user.wait()
    assert during == [before]


def test_layers_are_in_angstroms_unless_another_layer_has_no_length(user, small_result):
    def units():
        return {str(layer.units[-1]) for layer in user.viewer.layers}

    user.open(small_result)
    assert units() == {"angstrom"} and user.layer("map").rendering == "mip"
    plain = user.viewer.add_image(np.eye(4))
    assert units() == {"pixel"}
    user.viewer.layers.remove(plain)
    user.wait()
    assert units() == {"angstrom"} and not user.messages


def test_the_scale_follows_a_pixel_size_that_the_user_gives(user, small_star):
    user.open(small_star)
    user.session.edit("pixel_size", 2.0)
    user.click(user.card("Load").run)
    (layer,) = inputs(user)
    assert layer.scale[-1] == pytest.approx(2) and str(layer.units[-1]) == "angstrom"
    assert np.ptp(user.layer("montage").extent.world[:, -1]) == pytest.approx(
        2 * layer.data.shape[-1], rel=0.05
    )


def test_saving_proposes_a_new_folder_and_makes_the_one_that_is_named(
    user, small_result, tmp_path, monkeypatch
):
    proposed = []

    def dialog(parent, title, start, *_):
        proposed.append(Path(start))
        return str(tmp_path / "new name"), ""

    monkeypatch.setattr(QFileDialog, "getSaveFileName", dialog)
    user.open(small_result)
    user.export("save")
    assert proposed[0].parent == small_result.parent and not proposed[0].exists()
    assert [path.name for path in tmp_path.iterdir()] == ["new name"]
    assert load_run(tmp_path / "new name").has("reconstruct")
