"""The verdict against the truth, on small and awkward data sets from unseen phantoms.

Each seed gives one case. The limits of the checks were set on the even rounds of the list of
cases, and the odd rounds are held out.
"""

import json
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import MICROSCOPE, PICKED, print_table

import napari_graphwire as gw
from napari_graphwire.maps.fsc import fsc
from napari_graphwire.maps.superposition import align_map
from napari_graphwire.poses.verdict import verdict
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.workflows.training import snr_for

CASES = [
    "lone", "picked", "wrong symmetry", "picked", "wrong defocus", "microscope", "too few",
    "picked", "noise", "preferred views", "wrong symmetry", "picked", "faint",
]  # fmt: skip
BOX = 32
RIGHT, WRONG = 0.8, 0.65
"""Mean FSC with the true map, from 2 to 9 cycles across the particle."""


def trial(seed: int) -> dict:
    rng, case = np.random.default_rng(seed), CASES[seed % len(CASES)]
    true = given = str(rng.choice(["C1"] * 4 + ["C2", "C3", "D2", "C4"]))
    volume = phantom(seed, ["elongated", "flat", "round", "small"][seed % 4], BOX, true)
    count, energy = int(rng.choice([800, 1400])), np.exp(rng.uniform(np.log(70), np.log(300)))
    extras = {"lone": {}, "microscope": MICROSCOPE, "picked": PICKED, "wrong defocus": PICKED}.get(
        case, PICKED if rng.random() < 0.5 else {}
    )
    if case == "wrong symmetry":
        given = str(rng.choice([name for name in ("C3", "C5", "D2", "D3") if name != true]))
    elif case == "too few":
        count, energy = int(rng.choice([60, 120])), energy / 4
    elif case == "preferred views":
        extras = extras | {"preferred": float(rng.choice([0.8, 0.95, 1]))}
    energy *= {"noise": 1e-9, "faint": 0.12}.get(case, 1) * (4 if extras.get("ctf") else 1)
    snr = snr_for(volume, energy, rng)
    simulation = gw.SimulationSettings(count=count, snr=snr, seed=seed, **extras)
    particles = gw.simulate_particles(volume, simulation, voxel_size=4.5)
    if case == "wrong defocus":
        particles = replace(particles, ctf=spoiled(particles.ctf, seed // len(CASES) // 2, rng))

    run = gw.run_job(particles, symmetry=given, neighbors=min(30, count // 5))
    found = run.reconstruction.volume
    inside = np.argwhere(volume > 0.2) - BOX // 2
    cycles = 2 * np.linalg.norm(inside, axis=1).max() / BOX * np.arange(BOX // 2)
    curve = fsc(align_map(found, volume), volume)
    return {
        "seed": seed,
        "case": f"{case}, {true} as {given}" + ", crowded" * ("crowding" in extras),
        "fsc": round(float(curve[(cycles > 2) & (cycles < 9)].mean()), 3),
        "evidence": run.orientation.evidence,
    }


def spoiled(ctf: gw.Ctf, way: int, rng: np.random.Generator) -> gw.Ctf:
    """A failed fit, the wrong sign, micrometres for angstroms, or a wrong scale."""
    factor = [rng.uniform(1.5, 3, len(ctf.voltage_kv)), -1, 1e-4, 0.45][way % 4]
    u, v = factor * ctf.defocus_u_angstrom, factor * ctf.defocus_v_angstrom
    return replace(ctf, defocus_u_angstrom=u, defocus_v_angstrom=v)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path, help="one line for each run; those in it are not rerun")
    parser.add_argument("--rounds", type=int, nargs="+", default=range(8))
    options = parser.parse_args()
    options.log.touch()
    for seed in (len(CASES) * (20 + r) + i for r in options.rounds for i in range(len(CASES))):
        if f'"seed": {seed},' not in options.log.read_text():
            line = json.dumps(trial(seed))
            with options.log.open("a") as log:
                print(line, file=log)
    tally = np.zeros((3, 2, 2), int)
    for result in map(json.loads, options.log.read_text().splitlines()):
        held_out, reliable = result["seed"] // len(CASES) % 2, verdict(result["evidence"])[0]
        tally[np.digitize(result["fsc"], [WRONG, RIGHT]), held_out, int(reliable)] += 1
    rows = [
        [name, *(f"{half[1]} of {half.sum()}" for half in halves)]
        for name, halves in zip(("Wrong", "Partly right", "Right"), tally, strict=True)
    ]
    print_table(["map", "called reliable: limits set on these", "held out"], rows)


if __name__ == "__main__":
    main()
