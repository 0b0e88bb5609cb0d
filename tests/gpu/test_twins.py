"""Each torch twin against its CPU function. "cpu:0" runs the torch code where there is no GPU."""

import ast
from copy import deepcopy
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import napari_graphwire as gw
from napari_graphwire.compute.context import computing
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.gpu import tensors
from napari_graphwire.graph.connection_walks import walk_sums
from napari_graphwire.graph.in_plane import match_all, match_pairs, match_powers
from napari_graphwire.graph.neighbors import Matching, best_among, best_of_all, nearest_neighbors
from napari_graphwire.graph.transport import (
    edge_products,
    neighbor_means,
    split_parts,
    transport,
    transport_parts,
    turn_table,
)
from napari_graphwire.images.binning import cleaned
from napari_graphwire.images.components import matching_signals, principal_components
from napari_graphwire.images.fourier import point_count, resample, to_images, to_spectra
from napari_graphwire.images.fourier_grid import grid_to_volume, volume_to_grid
from napari_graphwire.images.sampling import sampled
from napari_graphwire.images.shifting import expand_shifted
from napari_graphwire.images.slices import summed_slices, take_slices
from napari_graphwire.images.steerable import Basis, principal_axes
from napari_graphwire.images.survey import filtered_moments, varying_power
from napari_graphwire.maps.backprojection import weighted_slices
from napari_graphwire.pipeline import device_check
from napari_graphwire.poses.averages import Damping, damped_images
from napari_graphwire.poses.fits import Priors
from napari_graphwire.poses.matching import best_offsets
from napari_graphwire.poses.polish import model_products, polish
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.poses.residuals import seen_and_predicted
from napari_graphwire.scorer.features import SignalGraph
from napari_graphwire.scorer.inputs import LayerInput, gathered
from napari_graphwire.scorer.scoring import load_scorer, weigh

GPUS = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
DEVICES = ["cpu:0", *(name for name, present in GPUS.items() if present)]
PACKAGE = Path(gw.__file__).parent
UNORDERED = best_among, best_of_all


def movable_functions():
    trees = (ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py"))
    return sorted(
        node.name
        for tree in trees
        for node in ast.walk(tree)
        if any("movable" in ast.unparse(mark) for mark in getattr(node, "decorator_list", ()))
    )


@pytest.fixture(scope="module")
def calls(posed, molecule):
    """For each movable function, some calls of it."""
    observed, true, _ = posed(snr=0.5, shift=0.02)
    rng, rows, d2 = np.random.default_rng(0), np.arange(3, 400, 7), symmetry_group("D2")
    part, fits, weight = observed.part(rows, 11), true.part(rows), rng.random(len(rows))
    grid, images = volume_to_grid(molecule, 11), rng.standard_normal((5, 21, 21), np.float32)
    basis, power, mean = principal_components(observed, true.shifts, 0.4)
    coefficients = expand_shifted(observed, true.shifts, basis, flipped=True)[:200] - mean
    (signals, offset), k = matching_signals(coefficients, power), basis.frequencies
    signals = signals.astype(np.complex64)
    data = SignalGraph(nearest_neighbors(signals, k, 8, offset), signals, k, offset, 8)
    heavy = (rng.random(data.graph.edge_count) * (data.graph.source % 5 > 0)).astype(np.float32)
    partners, flips = rng.integers(200, size=(30, 4)), rng.random((30, 4)) < 0.5
    maps, points = rng.normal(0, 4, (5, 2, 3)), rng.standard_normal((300, 3))
    features, table = LayerInput(data, heavy), turn_table(tuple(k.tolist()))
    old = load_scorer(Path(__file__).parents[1] / "scorer" / "saved" / "format-1.safetensors")
    matching = Matching(signals, k, offset.astype(np.float32), False)
    damping = Damping(basis, principal_axes(coefficients, k)[1], power, power**0.25)
    noisiness = rng.uniform(0.5, 5, (len(rows), 1)).astype(np.float32)
    raw = rng.normal(500, 3, (6, 21, 21)).astype(np.float32)
    raw[1], raw[2, 3, 4], raw[3, 9, 9], raw[4, 5, 5] = 7, np.nan, np.inf, 9000
    half, grids = rows % 2, [grid, volume_to_grid(molecule[::-1], 11)]
    degree = data.graph.degree(heavy).astype(np.float32)
    return {
        cleaned: [(raw, 12, np.float16), (raw, 21, np.float32)],
        filtered_moments: [(images, rng.random(point_count(10), np.float32))],
        varying_power: [(images, rng.random((21, 21), np.float32))],
        seen_and_predicted: [(part, fits, half, grids)],
        transport: [(data.arcs, heavy[data.arcs.edge], signals, k)],
        neighbor_means: [(data.arcs, heavy, signals, k), (data.arcs, heavy, signals, k, 1.0)],
        gathered: [(data, data.rank, heavy, degree)],
        to_spectra: [(images, 10), (images[:, 1:, 1:], 6)],
        to_images: [(part.spectra, 11, 24), (part.spectra, 11, 33)],
        resample: [(images, 12, 2), (molecule, 41, 3)],
        sampled: [(images, maps, points, True), (images, maps, points, False)],
        Basis.expand: [(basis, observed.spectra[:9])],
        Basis.evaluate: [(basis, coefficients)],
        expand_shifted: [
            (observed.part(rows), fits.shifts, basis, rng.normal(0, 0.02, (3, 2))),
            (observed.part(rows), fits.shifts, basis, np.zeros((1, 2)), True),
        ],
        damped_images: [(signals[: len(rows)], noisiness, fits.shifts, damping, 33)],
        volume_to_grid: [(molecule, 15), (molecule[1:, 1:, 1:], 9)],
        grid_to_volume: [(grid, 24), (grid, 33)],
        take_slices: [(grid, random_poses(20, rng), 11), (grid, fits.poses, 6)],
        summed_slices: [([(*weighted_slices(part, fits, weight), fits.poses)] * 2, 11, d2)],
        model_products: [(part, fits.poses, fits.shifts.astype(np.float32), grid)],
        match_all: [(signals[:37], signals, k)],
        match_powers: [(signals[:37], signals, k)],
        match_pairs: [(signals[:30], signals, k, partners, flips)],
        best_among: [
            (np.arange(5, 60), np.arange(0, 200, 2), matching, 7),
            (np.arange(5, 60), np.arange(200), matching._replace(power=True), 7),
        ],
        best_of_all: [(matching, 9)],
        best_offsets: [(signals[:36], signals, k, rng.random((9, 4), np.float32))],
        transport_parts: [(data.arcs, heavy[data.arcs.edge], split_parts(signals), table)],
        edge_products: [(data.graph, signals, signals[::-1], k)],
        walk_sums: [(data.arcs, heavy)],
        weigh: [(load_scorer().layers[1], features), (old.proposals, features, 100)],
    }


def results(calls, name, device):
    (function,) = (function for function in calls if function.__name__ == name)
    # `cleaned` works in place.
    own = [deepcopy(call) if function is cleaned else call for call in calls[function]]
    with computing(device):
        found = [function(*arguments) for arguments in own]
    return tree_leaves(list(map(by_partner, found)) if function in UNORDERED else found)


def by_partner(matches):
    return [np.take_along_axis(part, np.argsort(matches[1], axis=1), axis=1) for part in matches]


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("name", movable_functions())
def test_a_twin_gives_what_the_cpu_gives(calls, name, device):
    pairs = zip(results(calls, name, device), results(calls, name, "cpu"), strict=True)
    for found, wanted in pairs:
        assert found.shape == wanted.shape and np.abs(wanted).max() > 0
        assert found.dtype == wanted.dtype or found.dtype.kind == wanted.dtype.kind == "i"
        np.testing.assert_allclose(found, wanted, atol=2e-3 * np.abs(wanted).max())


class OneDeviceAndSinglePrecision(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        result = operation(*arguments, **(options or {}))
        given = [t for t in tree_leaves((arguments, options)) if torch.is_tensor(t) and t.ndim]
        assert len({tensor.device for tensor in given}) <= 1, operation
        for tensor in filter(torch.is_tensor, tree_leaves(result)):
            assert tensor.dtype not in (torch.float64, torch.complex128) or not tensor.ndim
        return result


@pytest.mark.parametrize("name", movable_functions())
def test_a_twin_mixes_no_devices_and_needs_no_double_precision(calls, name, monkeypatch):
    """The meta device has shapes and types, but no values to bring back."""

    def blank(tensor):
        assert tensor.is_meta
        return np.zeros(tensor.shape, np.complex64 if tensor.is_complex() else np.float32)

    for path in (PACKAGE / "gpu").glob("[a-z]*.py"):
        monkeypatch.setattr(import_module(f"napari_graphwire.gpu.{path.stem}"), "download", blank)
    with OneDeviceAndSinglePrecision():
        found = results(calls, name, "meta")
    assert [a.shape for a in found] == [a.shape for a in results(calls, name, "cpu")]


def test_particles_go_to_the_device_once_and_leave_it_with_their_last_part(
    posed, molecule, monkeypatch
):
    observed, true, _ = posed(snr=0.5, shift=0.02)
    grid, sent, upload = volume_to_grid(molecule, 9), [], tensors.upload
    monkeypatch.setattr(tensors, "upload", lambda array: sent.append(array.shape) or upload(array))
    with computing("cpu:0"):
        for rows in (slice(0, 50), slice(20, 90), slice(0, 50)):
            fits = true.part(rows)
            polish(observed.part(rows, 9), fits, fits.shifts, grid, Priors(), 2)
    assert sent.count(observed.spectra.shape) == 2  # the spectra and the transfer
    before = len(tensors._resident)
    del observed
    assert len(tensors._resident) == before - 2


@pytest.mark.parametrize("device", DEVICES)
def test_a_whole_run_on_a_device_finds_the_true_poses(molecule, device, monkeypatch):
    monkeypatch.setattr(device_check, "available_device", lambda _: device)
    settings = gw.SimulationSettings(count=300, box=20, snr=1, ctf=True)
    particles = gw.simulate_particles(molecule, settings, 6.0)
    run = gw.run_job(particles, neighbors=10)
    errors = register_poses(run.poses, particles.poses, symmetry_group("C1"))[0]
    assert not run.notices and run.orientation.reliable and np.median(errors) < 4
