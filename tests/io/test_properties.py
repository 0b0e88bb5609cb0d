"""Seeded random STAR and .cs files: whole ones lose nothing, and damaged ones get a message."""

import tracemalloc

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.io.export import write_cs, write_star
from napari_graphwire.io.star import format_block

LETTERS = list("ab Zé'\"#_;$,@1.-/")


def random_text(rng):
    """Any that STAR can hold: not both kinds of quote before a space."""
    while True:
        text = "".join(rng.choice(LETTERS, rng.integers(0, 9)))
        if "' " not in text or '" ' not in text:
            return text


@pytest.mark.parametrize("seed", range(25))
def test_a_star_file_loses_nothing(foreign, tmp_path, seed):
    files, rng = foreign(), np.random.default_rng(seed)
    files.stack()
    extra = {
        "note": [random_text(rng) for _ in range(12)],
        "code": [f"{n:04d}" for n in rng.integers(0, 999, 12)],
        "rlnLogLikeliContribution": rng.standard_normal(12) * 10.0 ** rng.integers(-12, 12, 12),
        "rlnGroupNumber": rng.integers(1, 2**40, 12),
    }
    table = files.table().assign(**extra)
    blocks = [*format_block("optics", files.optics()), *format_block("particles", table)]
    files.path("a.star").write_text("".join(blocks), "utf-8")
    rows = rng.permutation(12)[: rng.integers(1, 13)]
    write_star(tmp_path / "b.star", gw.read_particles(tmp_path / "a.star"), rows)
    again = gw.read_particles(tmp_path / "b.star")
    assert np.array_equal(again.images[:], files.images[rows])
    for label in table.columns.drop("rlnImageName"):
        assert again.table[label].tolist() == table[label].iloc[rows].tolist(), label


@pytest.mark.parametrize("seed", range(15))
def test_a_cs_file_loses_nothing(foreign, tmp_path, seed):
    files, rng = foreign(), np.random.default_rng(seed)
    shapes = [(12, *rng.integers(1, 4, rng.integers(0, 3))) for _ in range(4)]
    more = {
        f"own/field{k}": rng.standard_normal(s) * 10.0 ** rng.integers(-20, 20)
        for k, s in enumerate(shapes)
    }
    given, rows = files.cs(files.alignments() | more), rng.permutation(12)[:7]
    write_cs(tmp_path / "out/b.cs", gw.read_particles(given), rows)
    assert np.array_equal(np.load(tmp_path / "out/b.cs"), np.load(given)[rows])


def damaged(content, rng):
    at, stop = np.sort(rng.integers(0, rng.choice([min(900, len(content)), len(content)]), 2))
    return [
        content[:at],
        content[:at] + content[stop:],
        content[:stop] + content[at:],
        content[:at] + rng.bytes(3) + content[at + 3 :],
        content[:at] + b"999999999" + content[at + 9 :],
        content[:at] + bytes([rng.choice(list(b"0123456789-. ,()SUf"))]) + content[at + 1 :],
    ][rng.integers(6)]


@pytest.mark.parametrize("kind", ["star", "cs", "cistem", "spider"])
def test_damage_gives_a_message_and_takes_little_memory(foreign, kind):
    files, rng, refused = foreign(), np.random.default_rng(0), 0
    if kind == "cs":
        path = files.cs(files.alignments())
    else:
        files.stack()
        path = getattr(files, kind)()
    content = path.read_bytes()
    tracemalloc.start()
    try:
        for _ in range(200):
            path.write_bytes(damaged(content, rng))
            try:
                assert len(gw.read_particles(path).images[:]) <= 24
            except gw.GraphwireError:
                refused += 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert refused > 40 and peak < 1e8
