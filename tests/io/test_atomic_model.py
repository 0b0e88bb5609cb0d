import gzip
import pickle

import gemmi
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io import atomic_model
from napari_graphwire.io.atomic_model import backbone, is_model_file, moved_mmcif, read_model

HALF_TURN = np.diag([-1.0, -1, 1])


def atom(name, residue, number, xyz, chain="A", altloc=" ", record="ATOM", element=None):
    x, y, z = xyz
    return (
        f"{record:6}{1:5} {name:^4}{altloc}{residue:>3} {chain}{number:4}    "
        f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00 20.00          {element or name[0]:>2}\n"
    )


def peptide(chain="A", y=10.0, residues=12):
    return "".join(
        atom(name, "GLY", number + 1, (3.8 * number + along, y, abs(along) / 2), chain)
        for number in range(residues)
        for name, along in (("N", -1.2), ("CA", 0), ("C", 1.2))
    )


def biomt(turns, chains="A"):
    lines = ["REMARK 350 BIOMOLECULE: 1", f"REMARK 350 APPLY THE FOLLOWING TO CHAINS: {chains}"]
    for number, turn in enumerate(turns, 1):
        for row, (a, b, c) in enumerate(turn, 1):
            lines.append(f"REMARK 350   BIOMT{row}{number:4}{a:10.6f}{b:10.6f}{c:10.6f}{0:15.5f}")
    return "\n".join(lines) + "\n"


def mtrix(turn, given=" "):
    return "".join(
        f"MTRIX{row}   2{a:10.6f}{b:10.6f}{c:10.6f}{0:15.5f}    {given}\n"
        for row, (a, b, c) in enumerate(turn, 1)
    )


def as_mmcif(text):
    structure = gemmi.read_pdb_string(text)
    structure.setup_entities()
    return structure.make_mmcif_document().as_string()


DIMER = biomt([np.eye(3), HALF_TURN]) + peptide()


@pytest.fixture
def read(tmp_path):
    def read(content, name="model.pdb"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_model(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        DIMER,
        gzip.compress(DIMER.encode()),
        as_mmcif(DIMER),
        gzip.compress(as_mmcif(DIMER).encode()),
        b"\xef\xbb\xbf" + as_mmcif(DIMER).replace("\n", "\r\n").encode(),
        b"TITLE     3 \xc5 MAP\n" + DIMER.encode(),
        mtrix(HALF_TURN) + peptide(),
        biomt([np.eye(3)]) + mtrix(HALF_TURN) + peptide(),
        mtrix(HALF_TURN) + DIMER,
        DIMER + peptide("B", 40),
    ],
    ids=lambda _: "",
)
def test_the_assembly_is_built_once_whatever_the_file_is_named(read, content):
    first, second = read(content).positions.reshape(2, 36, 3)
    assert np.allclose(first[1], [0, 10, 0]) and np.allclose(second, first @ HALF_TURN)


@pytest.mark.parametrize("header", [mtrix(HALF_TURN, "1"), biomt([np.eye(3), HALF_TURN], "X")])
def test_copies_that_are_given_or_whose_chain_is_gone_are_not_made(read, header):
    assert len(read(header + peptide()).positions) == 36


@pytest.mark.parametrize("name", ["model.pdb", "1abc.pdb1"])
def test_later_models_count_if_they_lie_apart_and_not_if_they_are_an_ensemble(read, name):
    def models(step):
        return "".join(f"MODEL     {n:4}\n{peptide(y=step * n)}ENDMDL\n" for n in (1, 2, 3))

    copies, ensemble = read(models(10), name), read(models(0.8), name)
    assert len(copies.positions) == 108 and not copies.warnings
    assert len(ensemble.positions) == 36 and "3 models" in ensemble.warnings[0]


def assembly_cif(expression, subchains, text):
    """Operator 2 is a half turn about z, and A and B are moves along y."""
    labels = [f"matrix[{i}][{j}]" for i in "123" for j in "123"] + [f"vector[{i}]" for i in "123"]
    moves = {"1": (np.eye(3), 0), "2": (HALF_TURN, 0), "A": (np.eye(3), 0), "B": (np.eye(3), 30)}
    lines = ["_pdbx_struct_assembly.id 1"]
    lines += [f"_pdbx_struct_assembly.{k} ?" for k in ("details", "method_details")]
    lines += [f"_pdbx_struct_assembly.oligomeric_{k} ?" for k in ("details", "count")]
    lines += ["_pdbx_struct_assembly_gen.assembly_id 1"]
    lines += [f"_pdbx_struct_assembly_gen.oper_expression '{expression}'"]
    lines += [f"_pdbx_struct_assembly_gen.asym_id_list {subchains}", "loop_"]
    lines += [f"_pdbx_struct_oper_list.{label}" for label in ["id", "type", *labels]]
    lines += [" ".join(map(str, [k, "?", *m.flat, 0, y, 0])) for k, (m, y) in moves.items()]
    return as_mmcif(text) + "\n".join(lines) + "\n"


@pytest.mark.parametrize(("expression", "copies"), [("1", 1), ("1,2", 2)])
def test_an_assembly_that_names_its_waters_can_be_written(read, expression, copies):
    text = peptide() + atom("O", "HOH", 20, (5, 15, 5), record="HETATM")
    structure = gemmi.read_pdb_string(text)
    structure.setup_entities()
    names = ",".join(dict.fromkeys(residue.subchain for residue in structure[0][0]))
    assert names.count(",") == 1
    model = read(assembly_cif(expression, names, text), "model.cif")
    assert len(read(moved_mmcif(model, np.eye(4)), "moved.cif").positions) == 36 * copies


def test_a_product_of_operators_applies_the_right_one_first(read):
    subchain = read(as_mmcif(peptide()), "plain.cif").structure[0][0][0].subchain
    model = read(assembly_cif("(1-2)(A,B)", subchain, peptide()), "model.cif")
    assert sorted(set(model.positions[:, 1])) == [-40, -10, 10, 40]
    with pytest.raises(GraphwireError, match="limit is 10,000"):
        read(assembly_cif("(1-200)(1-200)", subchain, peptide()), "model.cif")


def test_chains_outside_the_first_assembly_are_counted_and_named(read):
    (warning,) = read(DIMER + peptide("B", 30)).warnings
    assert warning.startswith("1 of the chains") and "such as B" in warning


def test_waters_hydrogens_and_second_conformers_are_left_out_and_ligands_kept(read):
    extras = [atom("H", "GLY", 12, (42, 11, 0))]
    extras += [atom("O", "GLY", 12, (43, y, 1), altloc=loc) for y, loc in ((11, "A"), (9, "B"))]
    extras += ["TER\n", atom("O", "HOH", 50, (0, 0, 0), record="HETATM")]
    extras += [atom("CA", "CA", 51, (44, 12, 0), record="HETATM", element="CA")]
    model = read(peptide() + "".join(extras))
    assert model.electrons[36:].tolist() == [8, 20]
    assert len(backbone(model)[0]) == 12


def test_copies_that_share_a_chain_name_are_all_kept(read):
    assert len(read(peptide() + "TER\n" + peptide(y=30)).positions) == 72


def test_a_trace_stands_for_whole_residues_and_breaks_at_gaps(read):
    protein = [atom("CA", "ALA", n + 1, (3.8 * n, 0, 0)) for n in range(16) if n != 5]
    rna = [atom("P", "U", n + 1, (6 * n, 20, 0), "B") for n in range(10)]
    model = read("".join(protein + rna))
    assert model.electrons[-1] / model.electrons[0] == pytest.approx(3, abs=0.2)
    points, links = backbone(model)
    assert len(points) == 25 and len(links) == 22
    assert np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1).max() < 6.1


def test_a_thinned_backbone_never_joins_two_copies(read):
    points, links = backbone(read(DIMER), most_points=8)
    assert len(points) == 8 and len(links) == 6
    assert (points[links[:, 0], 1] == points[links[:, 1], 1]).all()


@pytest.mark.parametrize("content", [DIMER, as_mmcif(DIMER), mtrix(HALF_TURN) + peptide()])
def test_the_moved_assembly_is_written_without_its_old_operators(read, tmp_path, content):
    model, matrix = pickle.loads(pickle.dumps(read(content))), np.eye(4)
    matrix[:3] = np.c_[Rotation.from_rotvec([1, 2, 0.5]).as_matrix(), [100, 50, -20]]
    (tmp_path / "fitted.cif").write_text(moved_mmcif(model, matrix))
    written = read_model(tmp_path / "fitted.cif")
    expected = model.positions @ matrix[:3, :3].T + matrix[:3, 3]
    assert np.allclose(written.positions, expected, atol=0.002)
    chains = written.structure[0]
    assert len({chain.name for chain in chains}) == len({c[0].subchain for c in chains}) == 2
    assert [residue.label_seq for residue in chains[1]] == list(range(1, 13))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (bytes(range(256)) * 9, "not a text file"),
        ("<html>404 Not Found</html>", "holds no atoms"),
        ("data_sf\n_cell.length_a 10\n", "holds no atoms"),
        (as_mmcif(DIMER)[:-20], "Cannot read"),
        (gzip.compress(DIMER.encode())[:-40], "copied in full"),
        (peptide(residues=2), "fewer than 20 atoms"),
        ("".join(atom("O", "HOH", n, (n, 0, 0)) for n in range(30)), "fewer than 20 atoms"),
        ("".join(atom("CA", "ALA", n, (0, 0, 0)) for n in range(30)), "coordinates"),
        (DIMER.replace("  10.000", "     nan", 1), "coordinates"),
        (as_mmcif(DIMER).replace("1,2", "(1-999999999)"), "the limit is"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(GraphwireError, match=cause):
        read(content)


def test_a_file_that_unpacks_to_too_much_is_refused(read, monkeypatch):
    monkeypatch.setattr(atomic_model, "_MOST_BYTES", 2_000_000)
    with pytest.raises(GraphwireError, match="more than 2 MB"):
        read(gzip.compress(peptide().encode() * 400) * 5000)


def test_too_large_an_assembly_is_refused_before_it_is_built(read):
    with pytest.raises(GraphwireError, match="2,700,000 atoms"):
        read(biomt([HALF_TURN] * 900) + peptide(residues=1000))


def test_model_files_are_known_by_name():
    assert all(map(is_model_file, ["a.pdb", "a.CIF.gz", "pdb1abc.ent.gz", "1abc.pdb1", "a.mmcif"]))
    assert not any(map(is_model_file, ["a.mrc", "a.star.gz", "pdb", "a.gz"]))


def test_a_deposited_capsid_has_sixty_copies(public_data):
    model = read_model(public_data / "models" / "satellite_virus_2buk.pdb.gz")
    assert len(model.trace) == 60 * 184


@pytest.mark.parametrize(("old", "new"), [("\n", "\r"), ("ATOM  ", "ATOM\xa0 ")])
def test_old_line_ends_and_pasted_spaces_lose_no_atom(protein, tmp_path, old, new):
    clean = protein(0)[0]
    (tmp_path / "pasted.pdb").write_bytes(clean.read_text().replace(old, new).encode())
    assert np.array_equal(
        read_model(tmp_path / "pasted.pdb").positions, read_model(clean).positions
    )
