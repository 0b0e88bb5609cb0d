"""The verdict against the truth, on small and awkward data sets from unseen phantoms.

Each seed gives one case. Limits are set on the first 25 rounds of the list of cases, and later
rounds are held out. In odd rounds, truthful cases are run with no symmetry given.
"""

import json
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import MICROSCOPE, PICKED, print_table
from scipy import fft, stats

import napari_graphwire as gw
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import last_shell, recentre, to_images, to_spectra
from napari_graphwire.maps.fsc import crossing, fsc
from napari_graphwire.maps.superposition import align_map
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.workflows.training_sets import snr_for

TRUTHFUL = [
    "lone", "picked", "microscope", "too few", "noise", "faint", "one view", "filtered",
    "repeated", "phase plate", "flat ring", "tight box", "coarse pixel",
]  # fmt: skip
MISSTATED = [
    "wrong symmetry", "higher symmetry", "wrong defocus", "flipped", "pixel size", "radians",
    "contrast",
]  # fmt: skip
CASES = TRUTHFUL + MISSTATED
FIRST_SEED_ROUND, SETTING_ROUNDS = 20, 25
BOX, PIXEL_SIZE, FILTERED_AT = 32, 4.5, 10
RIGHT, WRONG = 0.8, 0.65
"""Mean FSC with the true map, from 2 to 9 cycles across the particle."""
OVERSTATED = 1.15
"""The stated resolution's shell, over that where the FSC with the true map falls to 0.5."""


def trial(seed: int) -> dict:
    rng, case = np.random.default_rng(seed), CASES[seed % len(CASES)]
    variant = seed // len(CASES) // 2
    true = given = str(rng.choice(["C1"] * 4 + ["C2", "C3", "D2", "C4"]))
    shape = str(rng.choice(["elongated", "flat", "round", "small"]))
    if case == "wrong symmetry":
        given = str(rng.choice([name for name in ("C3", "C5", "D2", "D3") if name != true]))
    elif case == "higher symmetry":
        true, given = [("C7", "D7"), ("C3", "D3"), ("C2", "C4"), ("C2", "D2")][variant % 4]
    elif case == "flat ring":
        true = given = str(rng.choice(["C6", "D3", "C7"]))
        shape = "flat"
    volume = phantom(seed, "round" if case == "tight box" else shape, BOX, true)
    particles, settings = imaged(volume, case, seed, rng), {"symmetry": given}
    particles = spoiled(particles, case, variant, rng)
    if case in TRUTHFUL and seed // len(CASES) % 2:
        settings["symmetry"] = given = None
    if case == "contrast":
        settings["contrast"] = "dark"

    run = gw.run_job(particles, neighbors=min(30, particles.count // 5), **settings)
    volume = recentre(volume, particles.box, 3)
    inside = np.argwhere(volume > 0.2) - len(volume) // 2
    curve = fsc(align_map(run.reconstruction.volume, volume).volume, volume)
    cycles = 2 * np.linalg.norm(inside, axis=1).max() / len(volume) * np.arange(len(curve))
    if case == "filtered":  # The map is judged within the band that the images have.
        cycles[FILTERED_AT:] = np.inf
    junk = np.isnan(particles.poses[:, 0, 0]).mean()
    untrue = {"mixture", "ctf", "contrast"} | ({"junk"} if junk < 0.05 else set())
    return {
        "seed": seed,
        "case": case,
        "symmetry": f"{true} as {given}",
        "fsc": round(float(curve[(cycles > 2) & (cycles < 9)].mean()), 3),
        "stated": round((run.resolution_shell or 0) / crossing(curve, 0.5), 2),
        "reliable": run.orientation.reliable,
        "findings": [found.kind for found in findings(run) if found.kind in untrue],
        "found": run.symmetry,
        "evidence": dict(run.orientation.evidence),
    }


def imaged(volume: np.ndarray, case: str, seed: int, rng: np.random.Generator) -> gw.Particles:
    count, energy = int(rng.choice([600, 1000])), np.exp(rng.uniform(np.log(70), np.log(300)))
    extras = PICKED if rng.random() < 0.5 else {}
    if case in ("microscope", "flipped", "pixel size", "coarse pixel", "flat ring", "tight box"):
        extras = MICROSCOPE | {"preferred": 0, "junk": 0}
    elif case in ("phase plate", "radians"):
        extras = MICROSCOPE | {"phase_shift_deg": rng.uniform(50, 120)}
    elif case in ("lone", "picked", "wrong defocus"):
        extras = {} if case == "lone" else PICKED
    if case == "too few":
        count, energy = int(rng.choice([60, 120])), energy / 4
    energy *= {"noise": 1e-9, "faint": 0.12}.get(case, 1) * (4 if extras.get("ctf") else 1)
    drawn = count * (12 if case == "one view" else 1)
    simulation = gw.SimulationSettings(
        count=drawn, snr=snr_for(volume, energy, rng), seed=seed, **extras
    )
    pixel_size = 8.0 if case == "coarse pixel" else PIXEL_SIZE
    particles = gw.simulate_particles(volume, simulation, voxel_size=pixel_size)
    if case != "one view":
        return particles
    nearness = np.nan_to_num(np.abs(particles.poses[:, 2] @ random_poses(1, rng)[0, 2]))
    rows = np.union1d(np.argsort(-nearness)[: count * 7 // 8], np.arange(count // 8))
    return rows_of(particles, rows)


def rows_of(particles: gw.Particles, rows: np.ndarray) -> gw.Particles:
    ctf = particles.ctf and particles.ctf.part(rows)
    return gw.Particles(particles.images[rows], particles.pixel_size, ctf, particles.poses[rows])


def spoiled(
    particles: gw.Particles, case: str, variant: int, rng: np.random.Generator
) -> gw.Particles:
    images, ctf, count = particles.images, particles.ctf, particles.count
    match case:
        case "wrong defocus":  # A wrong scale, a failed fit, the wrong sign, or micrometres.
            factor = [0.45, rng.uniform(1.5, 3, count), -1, 1e-4][variant % 4]
            u, v = factor * ctf.defocus_u_angstrom, factor * ctf.defocus_v_angstrom
            ctf = replace(ctf, defocus_u_angstrom=u, defocus_v_angstrom=v)
        case "radians":
            ctf = replace(ctf, phase_shift_deg=np.radians(ctf.phase_shift_deg))
        case "flipped":
            shell = last_shell(BOX)
            signs = np.sign(ctf_values(ctf, slice(None), shell, BOX * PIXEL_SIZE))
            images = to_images(to_spectra(images, shell) * signs, shell, BOX)
        case "pixel size":
            return replace(particles, pixel_size=PIXEL_SIZE * [2, 0.5][variant % 2])
        case "filtered":
            shells = np.hypot(fft.fftfreq(BOX)[:, None], fft.rfftfreq(BOX)) * BOX
            gain = 1 / (1 + (shells / FILTERED_AT) ** 16)
            images = fft.irfft2(fft.rfft2(images) * gain).astype(np.float32)
        case "repeated":
            twice = rows_of(particles, np.r_[:count, : count // 3])
            twice.images[count:] = np.roll(twice.images[count:], (1, 2), (1, 2))
            return twice
        case "tight box":
            images = recentre(images, BOX - 6, 2)
    return replace(particles, images=images, ctf=ctf)


def share_text(outcomes: list[bool]) -> str:
    """With the exact 95% interval (Clopper and Pearson, 1934)."""
    if not outcomes:
        return ""
    low, high = stats.binomtest(sum(outcomes), len(outcomes)).proportion_ci()
    return f"{sum(outcomes)} of {len(outcomes)} ({low:.0%} to {high:.0%})"


def print_results(results: list[dict]) -> None:
    def row(name: str, chosen: list[dict], key: str) -> list[str]:
        first = len(CASES) * (FIRST_SEED_ROUND + SETTING_ROUNDS)
        halves = ([r for r in chosen if (r["seed"] >= first) == held] for held in (False, True))
        return [name, *(share_text([bool(r[key]) for r in half]) for half in halves)]

    truthful = [r for r in results if r["case"] in TRUTHFUL]
    misstated = [r for r in results if r["case"] in MISSTATED]
    stated = [r | {"over": r["stated"] > OVERSTATED} for r in results if r["stated"]]
    partly = [r for r in results if WRONG <= r["fsc"] < RIGHT]
    right, despite = ([r for r in each if r["fsc"] >= RIGHT] for each in (truthful, misstated))
    rows = [
        row("Wrong map, reliable", [r for r in results if r["fsc"] < WRONG], "reliable"),
        row("Partly right map, reliable", partly, "reliable"),
        row("Right map, reliable", right, "reliable"),
        row("Right at low resolution despite a misstatement, reliable", despite, "reliable"),
        row("Truthful input, with a false finding", truthful, "findings"),
        row("Stated resolution, overstated", stated, "over"),
    ]
    print_table(["", "limits set on these", "held out"], rows)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path, help="one line for each run; those in it are not rerun")
    parser.add_argument("--rounds", type=int, nargs="+", default=range(25, 33))
    options = parser.parse_args()
    options.log.touch()
    for seed in (
        len(CASES) * (FIRST_SEED_ROUND + r) + i for r in options.rounds for i in range(len(CASES))
    ):
        if f'"seed": {seed},' not in options.log.read_text():
            line = json.dumps(trial(seed))
            with options.log.open("a") as log:
                print(line, file=log)
    print_results(list(map(json.loads, options.log.read_text().splitlines())))


if __name__ == "__main__":
    main()
