"""Files of other programs that are not read, and the way on from each."""

from pathlib import Path

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.io.files import format_suffix

_EMAN = "an EMAN2 file. Convert it: e2proc2d.py {name} particles.mrcs"
_XMIPP = "an Xmipp or Scipion table. Export the particles from Scipion in RELION's format"
_IMAGIC = "an IMAGIC stack. Convert it with EMAN2: e2proc2d.py {name} particles.mrcs"
FOREIGN = {
    ".par": "a Frealign table. Convert it with pyem's par2star.py, "
    "or export it from cisTEM for RELION",
    ".csg": "a cryoSPARC group file. Open the .cs file beside it, which is usually {stem}.cs",
    ".xmd": _XMIPP,
    ".sqlite": _XMIPP,
    ".hdf": _EMAN,
    ".lst": _EMAN,
    ".hed": _IMAGIC,
    ".img": _IMAGIC,
}


def refuse_foreign(path: Path) -> None:
    if advice := FOREIGN.get(format_suffix(path)):
        raise GraphwireError(f"{path} is {advice.format(name=path.name, stem=path.stem)}.")
