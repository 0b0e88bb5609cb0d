"""Atomic models in PDB and mmCIF files, with the biological assembly built."""

import re
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod
from pathlib import Path

import gemmi
import numpy as np
from scipy.spatial import KDTree

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import as_text, format_suffix, read_bytes, text_start

MODEL_SUFFIXES = (".pdb", ".ent", ".cif", ".mmcif")
_MOST_BYTES = 150_000_000  # unpacked; enough for the most atoms
_MOST_ATOMS = 1_500_000  # in the assembly
_MOST_CHAINS = 10_000  # likewise; gemmi's time to name them grows with the square
_LEAST_ATOMS = 20
_WIDEST_ANGSTROM = 10_000
# Of two copies in an assembly, less than this share of the atoms lie so near the other's.
_OVERLAP, _TOUCHING_ANGSTROM = 0.3, 2.5
_LONGEST_LINK_ANGSTROM = {"CA": 4.5, "P": 8.5}  # between neighbours in an unbroken chain
_RESIDUE_ELECTRONS = {"CA": 52, "P": 155}  # without hydrogen, in a typical residue
_WRITTEN = (
    "block_name", "entry", "entity", "entity_poly", "entity_poly_seq", "struct_asym", "chem_comp",
    "atom_type", "atoms", "group_pdb", "auth_all",
)  # fmt: skip
_SMALLER = "Keep only the particle's CA and P atoms, or fewer chains."
_FETCH = "Choose a PDB or mmCIF file of coordinates, or download it again."


@dataclass(frozen=True, eq=False)
class AtomicModel:
    """A particle's atoms, without waters, hydrogens or second conformers.

    Attributes:
        positions: (atoms, 3) x, y, z in angstroms, for the whole assembly.
        electrons: (atoms,) A CA or P that stands for a whole residue has the residue's.
        trace: (residues,) the CA and P atoms, as indices, in the order of their chains.
        is_linked: (residues,) whether each of those is joined to the one before it.
        structure: The file's own atoms, and the one assembly that is built from them.
        warnings: On the models and chains of the file that are left out.
    """

    positions: np.ndarray
    electrons: np.ndarray
    trace: np.ndarray
    is_linked: np.ndarray
    structure: gemmi.Structure
    warnings: tuple[str, ...] = ()


def is_model_file(path: str | Path) -> bool:
    """By its name alone. The PDB numbers its assemblies `.pdb1`, `.pdb2` and so on."""
    suffix = format_suffix(Path(path))
    return suffix in MODEL_SUFFIXES or bool(re.fullmatch(r"\.pdb\d+", suffix))


def read_model(path: str | Path) -> AtomicModel:
    """A file's first assembly. The content tells the format, not the name."""
    path = Path(path)
    structure, warnings = _parsed(path), []
    if len(structure) > 1 and _models_lie_apart(structure):
        _join_models(structure, path)
    elif len(structure) > 1:
        warnings.append(
            f"The {len(structure):,} models in {path.name} lie on each other, as those of an "
            "ensemble do. Only the first is fitted."
        )
    del structure[1:]
    _require_size(path, structure[0].count_atom_sites(), len(structure[0]))
    structure.merge_chain_parts()
    structure.setup_entities()
    # By their labels alone: copies that share a chain's name and numbering are not conformers.
    gemmi.Selection("//*/*/*:,A,1").remove_not_selected(structure)
    structure.remove_hydrogens()
    structure.remove_waters()
    structure.remove_empty_chains()
    atoms = _atom_table(structure[0])
    structure.assemblies = gemmi.AssemblyList([_assembly(structure, atoms)])

    generators = structure.assemblies[0].generators
    is_used = np.any([_is_in(generator, atoms) for generator in generators], axis=0)
    if len(others := np.setdiff1d(atoms["chain"], atoms["chain"][is_used])):
        warnings.append(
            f"{len(others):,} of the chains in {path.name}, such as {others[0]}, are not in its "
            "first assembly, and are left out."
        )
    parts = [atoms[_is_in(generator, atoms)] for generator in generators]
    copies = [len(generator.operators) for generator in generators]
    chains = [len(np.unique(part["chain"])) for part in parts]
    count = np.dot(copies, [len(part) for part in parts])
    _require_size(path, count, np.dot(copies, chains))
    if count < _LEAST_ATOMS:
        raise GraphwireError(
            f"{path} has fewer than {_LEAST_ATOMS} atoms besides water and hydrogen. "
            "Choose a model of the whole particle."
        )
    positions = np.concatenate(
        [
            part["position"] @ np.array(each.transform.mat.tolist()).T + each.transform.vec.tolist()
            for generator, part in zip(generators, parts, strict=True)
            for each in generator.operators
        ]
    )
    if not np.isfinite(positions).all() or not 1 < np.ptp(positions, 0).max() < _WIDEST_ANGSTROM:
        raise GraphwireError(
            f"The coordinates in {path} are missing, or are not those of one particle in "
            f"angstroms. {_FETCH}"
        )
    electrons, is_trace, is_linked = (
        np.concatenate([np.tile(part[name], n) for part, n in zip(parts, copies, strict=True)])
        for name in ("electrons", "is_trace", "is_linked")
    )
    return AtomicModel(
        positions,
        electrons,
        np.flatnonzero(is_trace),
        is_linked[is_trace],
        structure,
        tuple(warnings),
    )


def moved_mmcif(model: AtomicModel, matrix: np.ndarray) -> str:
    """The whole assembly as mmCIF text, moved by a (4, 4) matrix in angstroms."""
    moved = model.structure.clone()
    moved.name = "fitted_model"
    moved.assign_label_seq_id(force=True)
    naming = gemmi.HowToNameCopiedChain.Short
    moved.transform_to_assembly(moved.assemblies[0].name, naming, merge_dist=0)
    moved[0].transform_pos_and_adp(
        gemmi.Transform(gemmi.Mat33(matrix[:3, :3].tolist()), gemmi.Vec3(*matrix[:3, 3]))
    )
    # The cell and the operators hold only in the old frame, so they are left out.
    groups = gemmi.MmcifOutputGroups(False, **dict.fromkeys(_WRITTEN, True))
    return moved.make_mmcif_document(groups).as_string()


def backbone(model: AtomicModel, most_points: int = 20_000) -> tuple[np.ndarray, np.ndarray]:
    """(n, 3) x, y, z of the CA and P atoms in angstroms, and (links, 2) the pairs that are joined.

    A large assembly keeps every second, third or later residue.
    """
    kept = slice(None, None, max(1, -(-len(model.trace) // most_points)))
    stretch = np.cumsum(~model.is_linked)[kept]
    first = np.flatnonzero(stretch[1:] == stretch[:-1])
    return model.positions[model.trace[kept]], np.stack([first, first + 1], axis=1)


def _parsed(path: Path) -> gemmi.Structure:
    start = text_start(path)
    if not start.strip():
        raise GraphwireError(f"{path} is empty. {_FETCH}")
    if "\0" in start:
        raise GraphwireError(f"{path} is not a text file. {_FETCH}")
    content = read_bytes(path, _MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise GraphwireError(f"{path} holds more than {_MOST_BYTES // 10**6} MB. {_SMALLER}")
    # gemmi counts a PDB file's columns in bytes, and knows only plain spaces and line feeds.
    text = as_text(content).replace("\xa0", " ").replace("\r", "\n").encode("ascii", "replace")
    try:
        if re.search(r"(?im)^[ \t]*data_", start):
            block = gemmi.cif.read_string(text)[0]
            _require_few_operators(block, path)
            structure = gemmi.make_structure_from_block(block)
            _multiply_operators(structure, block, path)
        else:
            structure = gemmi.read_pdb_string(text)
    except (RuntimeError, ValueError, IndexError) as error:
        cause = " ".join(str(error).split())[:200].rstrip(".")
        raise GraphwireError(f"Cannot read {path} as a model: {cause}. {_FETCH}") from error
    if not len(structure) or not structure[0].count_atom_sites():
        raise GraphwireError(f"{path} holds no atoms. {_FETCH}")
    return structure


def _require_few_operators(block: gemmi.cif.Block, path: Path) -> None:
    """gemmi spells out a range such as (1-60) as it reads, however long it is."""
    expressions = " ".join(block.find_values("_pdbx_struct_assembly_gen.oper_expression"))
    ranges = re.findall(r"(\d+)\s*-\s*(\d+)", expressions)
    _require_size(path, 0, max((int(last) - int(first) for first, last in ranges), default=0))


def _multiply_operators(structure: gemmi.Structure, block: gemmi.cif.Block, path: Path) -> None:
    """gemmi reads only one factor of a product of operators, such as (1-60)(61-88)."""
    if not len(structure.assemblies):
        return
    first = structure.assemblies[0]
    rows = block.find("_pdbx_struct_assembly_gen.", ["assembly_id", "oper_expression"])
    expressions = [row.str(1) for row in rows if row.str(0) == first.name]
    for generator, expression in zip(first.generators, expressions, strict=False):
        factors = [_operator_names(each) for each in re.findall(r"\(([^()]*)\)", expression)]
        if len(factors) < 2:
            continue
        _require_size(path, 0, prod(map(len, factors)))
        known = _listed_operators(block)
        if lacking := {name for names in factors for name in names} - known.keys():
            raise ValueError(f"its assembly names the operator {min(lacking)}, which it lacks")
        generator.operators.clear()
        for names in product(*factors):
            operator = gemmi.Assembly.Operator()
            operator.transform = reduce(gemmi.Transform.combine, map(known.__getitem__, names))
            generator.operators.append(operator)


def _operator_names(factor: str) -> list[str]:
    """Such as 1, 2, 3 and X0 for "1-3,X0"."""
    names: list[str] = []
    for item in "".join(factor.split()).split(","):
        span = re.fullmatch(r"(\d+)-(\d+)", item)
        names += map(str, range(int(span[1]), int(span[2]) + 1)) if span else [item]
    return names


def _listed_operators(block: gemmi.cif.Block) -> dict[str, gemmi.Transform]:
    labels = [f"matrix[{i}][{j}]" for i, j in product("123", repeat=2)]
    rows = block.find("_pdbx_struct_oper_list.", ["id", *labels, *(f"vector[{i}]" for i in "123")])
    values = {row.str(0): [gemmi.cif.as_number(cell) for cell in list(row)[1:]] for row in rows}
    return {
        name: gemmi.Transform(gemmi.Mat33([v[:3], v[3:6], v[6:9]]), gemmi.Vec3(*v[9:]))
        for name, v in values.items()
    }


def _require_size(path: Path, atoms: int, chains: int) -> None:
    for count, most, name in ((atoms, _MOST_ATOMS, "atoms"), (chains, _MOST_CHAINS, "chains")):
        if count > most:
            raise GraphwireError(
                f"The model in {path} has {count:,} {name}, and the limit is {most:,}. {_SMALLER}"
            )


def _models_lie_apart(structure: gemmi.Structure) -> bool:
    """As an assembly's copies do. The members of an NMR ensemble lie on each other."""
    first, second = (
        np.reshape([each.atom.pos.tolist() for each in structure[number].all()], (-1, 3))
        for number in (0, 1)
    )
    if not len(second) or not np.isfinite(np.vstack([first, second])).all():
        return False
    return bool(np.mean(KDTree(first).query(second)[0] < _TOUCHING_ANGSTROM) < _OVERLAP)


def _join_models(structure: gemmi.Structure, path: Path) -> None:
    """The PDB's assembly files hold each copy as a model of its own."""
    _require_size(path, 0, sum(map(len, structure)))
    for number in range(1, len(structure)):
        for chain in structure[number]:
            chain.name += str(number + 1)
            structure[0].add_chain(chain)
    structure.assemblies.clear()
    structure.ncs.clear()


def _atom_table(model: gemmi.Model) -> np.ndarray:
    rows = []
    for chain in model:
        last = None
        for residue in chain:
            names = (chain.name, residue.subchain)
            guide = _guide_atom(residue)
            for atom in residue:
                electrons, is_linked = atom.element.atomic_number or 6, False
                if is_trace := atom.name == guide:
                    place = atom.pos
                    is_linked = bool(last and place.dist(last) < _LONGEST_LINK_ANGSTROM[atom.name])
                    last = place
                    if len(residue) == 1:
                        electrons = _RESIDUE_ELECTRONS[atom.name]
                rows.append((atom.pos.tolist(), electrons, is_trace, is_linked, *names))
    columns = [("position", "f8", 3), ("electrons", "f4"), ("is_trace", "?"), ("is_linked", "?")]
    return np.array(rows, [*columns, ("chain", "U8"), ("subchain", "U12")])


def _guide_atom(residue: gemmi.Residue) -> str | None:
    """The atom that the backbone is drawn through. A calcium ion's is also named CA."""
    if residue.entity_type != gemmi.EntityType.Polymer or residue.name == "CA":
        return None
    return "CA" if residue.find_atom("CA", "*") else "P"


def _assembly(structure: gemmi.Structure, atoms: np.ndarray) -> gemmi.Assembly:
    """The first assembly; or, where that makes no copies, those of strict NCS; or the file's atoms.

    It names no chain that is gone, as those of the waters are.
    """
    chains, subchains = [chain.name for chain in structure[0]], []
    if len(structure.assemblies):
        first = structure.assemblies[0]
        used = [g for g in first.generators if len(g.operators) and _is_in(g, atoms).any()]
        present = set(chains), set(atoms["subchain"].tolist())
        for each in used:
            each.chains = [name for name in each.chains if name in present[0]]
            each.subchains = [name for name in each.subchains if name in present[1]]
        if any(not each.transform.is_identity() for g in used for each in g.operators):
            return _assembly_of(used)
        if used:
            chains = [name for generator in used for name in generator.chains]
            subchains = [name for generator in used for name in generator.subchains]
    generator = gemmi.Assembly.Gen()
    generator.chains, generator.subchains = chains, subchains
    for transform in [gemmi.Transform(), *(each.tr for each in structure.ncs if not each.given)]:
        operator = gemmi.Assembly.Operator()
        operator.transform = transform
        generator.operators.append(operator)
    return _assembly_of([generator])


def _assembly_of(generators: list[gemmi.Assembly.Gen]) -> gemmi.Assembly:
    assembly = gemmi.Assembly("1")
    for generator in generators:
        assembly.generators.append(generator)
    return assembly


def _is_in(generator: gemmi.Assembly.Gen, atoms: np.ndarray) -> np.ndarray:
    """PDB files name an assembly's chains, and mmCIF files its subchains."""
    named = np.isin(atoms["chain"], list(generator.chains))
    return named | np.isin(atoms["subchain"], list(generator.subchains))
