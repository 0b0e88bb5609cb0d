"""The verdict against the truth, on small and awkward data sets from unseen phantoms."""

from argparse import ArgumentParser

import numpy as np
from measure import MICROSCOPE, print_table

import napari_graphwire as gw
from napari_graphwire.pipeline.training import snr_for
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.symmetry import symmetry_group
from napari_graphwire.volume.alignment import register_poses


def trial(seed: int) -> tuple[str, float, gw.Run]:
    """A description, the share of poses within 15 degrees, and the run."""
    rng = np.random.default_rng(seed)
    shape = ["elongated", "flat", "round", "small"][seed % 4]
    true = given = str(rng.choice(["C1"] * 6 + ["C2", "C3", "D2", "C4"]))
    if rng.random() < 0.15:
        given = str(rng.choice([name for name in ("C1", "C2", "D2") if name != true]))
    volume = phantom(seed, shape, 40, true)
    extras = MICROSCOPE if rng.random() < 0.35 else {}
    simulation = gw.SimulationSettings(
        count=int(rng.choice([600, 1500, 2500])),
        snr=snr_for(volume, np.exp(rng.uniform(np.log(25), np.log(250))), rng),
        seed=seed,
        **extras | {"preferred": float(rng.choice([0, 0, 0.3, 0.7, 0.95]))},
    )
    particles = gw.simulate_particles(volume, simulation)
    run = gw.run_step(gw.Run(particles, gw.Settings(symmetry=given)), "orient")
    errors = register_poses(run.poses, particles.poses, symmetry_group(true))[0]
    text = f"{shape} {true} as {given}, {simulation.count}, preferred {simulation.preferred}"
    return text + ", CTF" * bool(extras), float(np.mean(errors[np.isfinite(errors)] < 15)), run


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=200, help="the first seed")
    parser.add_argument("--count", type=int, default=40)
    options = parser.parse_args()
    tally = np.zeros((3, 2), int)
    for seed in range(options.first, options.first + options.count):
        text, right, run = trial(seed)
        evidence = " ".join(f"{value:.2f}" for value in run.orientation.evidence.values())
        print(seed, text, f"| {right:.2f} {run.orientation.reliable} |", evidence, flush=True)
        tally[np.digitize(right, [0.5, 0.8]), int(not run.orientation.reliable)] += 1
    names = ["under 50%", "50 to 80%", "over 80%"]
    rows = [[name, *counts] for name, counts in zip(names, tally, strict=True)]
    print_table(["poses within 15 degrees", "called reliable", "called not reliable"], rows)


if __name__ == "__main__":
    main()
