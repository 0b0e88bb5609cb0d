"""The subcommands and their flags. Flags for settings are made from the settings models."""

import re
import shlex
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from napari_graphwire import __version__
from napari_graphwire.pipeline.settings import Settings, TrainingSettings
from napari_graphwire.review.look import MapLook
from napari_graphwire.simulate.options import SimulationSettings

_PARTICLES = "Particles: .star, .cs, .mrcs, .mrc, .stk, .npy or .txt files"
_INPUT = f"{_PARTICLES}. Or micrographs: .mrc or .tif files, a folder, or micrographs.star"
_METAVARS: dict[Any, str | tuple[str, ...]] = {
    int: "N",
    float: "X",
    Path: "FILE",
    "scheduler": "ADDRESS",
    "run": "DIR",
    "symmetry": "GROUP",
    "classes": "N|auto",
    "map_box": "N|full",
    "mask_ball": ("X", "Y", "Z", "RADIUS"),
    "mask_chains": "CHAINS",
    "clip": ("X", "Y", "Z", "D"),
    "view": ("ROT", "TILT", "PSI"),
    "centre": ("X", "Y", "Z"),
}
_LOOK = "pictures and movies of the map (lengths are in angstroms from its centre)"
_LONGEST_RANGE = 10_000_000


def build_parser() -> ArgumentParser:
    """Flags that are not given stay out of the result, so their defaults live in one place."""
    parser = ArgumentParser(
        "graphwire",
        description="From noisy cryo-EM particles to a first map, by rewiring their graph.",
        epilog="Try `graphwire view --sample`. `graphwire COMMAND --help` lists a command's flags.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"napari-graphwire {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, add_flags, text in (
        ("run", _run, "Take particles or micrographs to a map. The same command resumes."),
        ("view", _view, "Open napari on particles, micrographs, a result or the sample."),
        ("info", _info, "Check that particles or micrographs can be read, and describe them."),
        ("export", _export, "Write a saved run's map, a picture or movie, or some particles."),
        ("figures", _figures, "Draw a saved run's classes, FSC, views and map for a paper."),
        ("places", _places, "List the places where the particles differ most from the map."),
        ("compare", _compare, "Put the figures, classes and maps of several runs on one page."),
        ("simulate", _simulate, "Make noisy particles with known poses."),
        ("train", _train, "Train a scorer, or fine-tune one on a run or on a map."),
        ("rewire", _rewire, "Rewire any neighbourhood graph, given as a CSV file of edges."),
        ("reproduce", _reproduce, "Repeat the paper's experiment, and write a report."),
    ):
        add_flags(
            commands.add_parser(
                name, help=text, description=text, argument_default=SUPPRESS, allow_abbrev=False
            )
        )
    return parser


def _run(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT [INPUT ...] -o DIR [options]"
    _add_input(parser, f"{_INPUT}. Or a result folder, to go on from its settings and steps.")
    _add_output(parser, "DIR", "The result folder.")
    text = "First run with these flags, and keep that run's axes and hand. "
    text += "The command in summary.json has this where it is needed."
    parser.add_argument("--after", type=_earlier_flags, action="append", metavar="FLAGS", help=text)
    text = "Take the settings and decisions of this run in the history of the result folder INPUT."
    parser.add_argument("--back-to", type=int, metavar="RUN", help=text)
    _add_choices(parser)
    group = _add_optics(parser)
    text = "Go on taking the micrographs that come into the folder INPUT, until Ctrl-C."
    group.add_argument("--watch", action="store_true", help=text)
    text = "End the watch after so long with no new file."
    group.add_argument("--idle", type=float, metavar="SECONDS", help=text)
    text = "Let the particles correct the defocus that the table gives. A fitted one always is."
    group.add_argument("--refine-ctf", action="store_true", help=text)
    text = "Micrographs to leave out, by 0-based row, such as 0,4-6."
    group.add_argument(
        "--exclude-micrographs", type=_rows, action="extend", metavar="ROWS", help=text
    )
    for side, example in (("above", "ice=1.3,fit=8"), ("below", "trusted=0.5")):
        text = f"Leave out micrographs {side} a value in micrographs.csv, such as {example}. "
        text += "The value none lifts a cut-off."
        group.add_argument(
            f"--exclude-{side}", type=_cutoffs, action="extend", metavar="COLUMN=X", help=text
        )
    group = parser.add_argument_group(
        "2D classes (as numbered in the result folder given as INPUT)"
    )
    _add_classes(group, "--keep-2d", "Leave out the particles of all other classes")
    _add_classes(group, "--exclude-2d", "Leave out the particles of these classes")


def _earlier_flags(text: str) -> dict[str, Any]:
    parser = ArgumentParser(
        "--after", usage=SUPPRESS, argument_default=SUPPRESS, allow_abbrev=False
    )
    _add_choices(parser)
    return vars(parser.parse_args(shlex.split(text)))


def _add_choices(parser: ArgumentParser) -> None:
    _add_settings(parser, Settings)
    group = parser.add_argument_group("manual decisions (0-based input rows)")
    for name in ("keep", "cut"):
        text = f"Edges to {name}, such as 3:17,4:90."
        group.add_argument(f"--{name}", type=_edges, action="extend", metavar="EDGES", help=text)
    text = "Particles to leave out, such as 5,10-20."
    group.add_argument("--exclude", type=_rows, action="extend", metavar="ROWS", help=text)


def _view(parser: ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group()
    text = "Particles, micrographs or a result folder."
    what.add_argument("target", nargs="?", type=Path, default=None, metavar="INPUT", help=text)
    text = "Open the sample. Without a display, run it and say where the results are."
    what.add_argument("--sample", action="store_true", help=text)


def _info(parser: ArgumentParser) -> None:
    _add_input(parser, f"{_INPUT}. Or a result folder.")
    _add_optics(parser)
    text = "Angstroms per input pixel, in place of the file's."
    parser.add_argument("--pixel-size", type=float, metavar="X", help=text)
    parser.add_argument("--json", dest="as_json", action="store_true", help="Print JSON.")


def _export(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="A result folder.")
    text = "Particles as .star, or as .cs if the input was; a map as .mrc, or its picture as .png "
    text += "or .svg; motion as .gif or .mp4."
    _add_output(parser, "FILE", text)
    text = "ours: the run's poses, shifts and trust. input: the input's own rows, with their "
    text += "values unchanged. Default: ours."
    parser.add_argument("--poses", choices=("ours", "input"), help=text)
    text = "Which map a .mrc file gets, in the input's box and pixel size. Default: volume."
    parser.add_argument(
        "--map", dest="kind", choices=("volume", "sharpened", "mask", "region"), help=text
    )
    text = "Whose symmetry axes a map is put on; they differ for D3, D5 and so on. Default: relion."
    parser.add_argument("--axes", choices=("relion", "cryosparc"), help=text)
    parser.add_argument("--min-trust", type=float, metavar="X", help="Lowest trust, from 0 to 1.")
    text = "Lowest support for the input's pose, from 0 to 1, after a run with --poses input."
    parser.add_argument("--min-support", type=float, metavar="X", help=text)
    text = "Only views near this direction, in the frame of the map."
    parser.add_argument("--direction", type=float, nargs=3, metavar=("X", "Y", "Z"), help=text)
    text = "How near, in degrees. Default: 15."
    parser.add_argument("--radius", dest="radius_deg", type=float, metavar="DEG", help=text)
    text = "Only this class of a sorted mixture, or of the subunits under a mask."
    parser.add_argument("--class", dest="class_number", type=int, metavar="N", help=text)
    _add_classes(parser, "--classes-2d", "Only the particles of these 2D classes")
    group = parser.add_argument_group("motion (X and Y are graphwireMotion1 and graphwireMotion2)")
    text = "The map of the state at this place."
    group.add_argument("--state", type=float, nargs=2, metavar=("X", "Y"), help=text)
    for flag, text in (
        ("--within", "Only the particles in the region with these corners."),
        ("--through", "A movie along the line through these places. Default: the main path."),
    ):
        group.add_argument(flag, type=float, nargs="+", metavar="X Y", help=text)
    _add_settings(parser, MapLook, title=_LOOK)


def _figures(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="A result folder.")
    _add_output(parser, "DIR", "Where to write the figures, and a turning map as a GIF.")
    parser.add_argument("--format", choices=("png", "svg"), help="Default: png, at 300 dpi.")
    _add_settings(parser, MapLook, title=_LOOK)


def _places(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="A result folder.")


def _compare(parser: ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="Result folders.")
    text = "The page. Default: comparison.html."
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=text)
    parser.add_argument("--overwrite", action="store_true", help="Replace what is there.")


def _simulate(parser: ArgumentParser) -> None:
    text = "An MRC map, or an EMDB id such as EMD-2660; several make a mixture. "
    text += "Default: the sample's molecule."
    parser.add_argument("sources", nargs="*", default=[], metavar="MAP", help=text)
    text = "The share of each map in a mixture, such as 5 3 2. Default: equal."
    parser.add_argument("--shares", type=float, nargs="+", metavar="X", help=text)
    _add_output(parser, "DIR", "Where to write particles.star, particles.mrcs and truth/.")
    _add_settings(parser, SimulationSettings)


def _train(parser: ArgumentParser) -> None:
    _add_output(parser, "FILE", "The scorer file (.safetensors).")
    _add_settings(parser, TrainingSettings)


def _rewire(parser: ArgumentParser) -> None:
    text = "A CSV file with the columns source and target."
    parser.add_argument("source", type=Path, metavar="EDGES", help=text)
    _add_output(parser, "FILE", "A CSV file of source, target, score and status.")
    parser.add_argument(
        "--prior",
        required=True,
        metavar="NAME",
        help="circle, sphere, projective-plane, torus, triangle-grid, square-grid, moebius, or "
        "the CSV file of a clean example graph.",
    )
    _add_settings(parser, Settings, only=("threshold", "seed"))


def _reproduce(parser: ArgumentParser) -> None:
    parser.add_argument("map_path", type=Path, metavar="MAP", help="The MRC map to simulate from.")
    _add_output(parser, "DIR", "Where to write the runs and report.html.")
    parser.add_argument("--quick", action="store_true", help="A small version, done in minutes.")
    text = "Images given to common lines. Default: 300, or fewer with --quick."
    parser.add_argument("--trusted", type=int, metavar="N", help=text)
    _add_settings(parser, Settings, only=("seed",))


def _add_classes(parser: Any, flag: str, text: str) -> None:
    text += ", such as 1-20,24."
    parser.add_argument(flag, type=_rows, action="extend", metavar="CLASSES", help=text)


def _add_input(parser: ArgumentParser, text: str) -> None:
    parser.add_argument("source", nargs="+", type=Path, metavar="INPUT", help=text)
    text = "Where the stacks or micrographs lie, if not near the file that names them."
    parser.add_argument("--datadir", type=Path, metavar="DIR", help=text)


def _add_optics(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("micrographs")
    for flag, text in (
        ("--voltage", "In kV, in place of the table's."),
        ("--cs", "Spherical aberration in mm, in place of the table's."),
        ("--amplitude-contrast", "From 0 to 1, in place of the table's; else 0.1."),
    ):
        group.add_argument(flag, type=float, metavar="X", help=text)
    text = "Your own picks, in place of the picker's: STAR or .box files, or a folder of them."
    group.add_argument(
        "--coordinates", nargs="+", type=Path, action="extend", metavar="FILE", help=text
    )
    return group


def _add_output(parser: ArgumentParser, metavar: str, text: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=text)
    parser.add_argument("--overwrite", action="store_true", help="Replace what is there.")


def _add_settings(
    parser: ArgumentParser,
    model: type[BaseModel],
    only: tuple[str, ...] | None = None,
    title: str = "settings",
) -> None:
    """A flag for each field, or for `only` some. The model checks the values later."""
    usual, rare = (parser.add_argument_group(name) for name in (title, "rare settings"))
    for name in only or model.model_fields:
        field = model.model_fields[name]
        kind, extra = field.annotation, field.json_schema_extra
        text = (field.description or "").replace("%", "%%")
        options: dict[str, Any] = {}
        if kind in (bool, bool | None):
            options["action"] = BooleanOptionalAction
            text += " Default: on." * bool(field.default)
        else:
            text += f" Default: {field.default}." * (field.default is not None)
            if get_origin(kind) is Literal:
                options["choices"] = get_args(kind)
            else:
                plain: Any = next(iter(get_args(kind)), kind)
                options["metavar"] = _METAVARS.get(name) or _METAVARS.get(plain)
                options["type"] = str if name in ("classes", "map_box") else plain
                if get_origin(plain) is tuple:
                    options |= {"type": float, "nargs": len(get_args(plain))}
        group = rare if not only and isinstance(extra, dict) and extra.get("rare") else usual
        group.add_argument(f"--{name.replace('_', '-')}", help=text, **options)


def _edges(text: str) -> list[tuple[int, int]]:
    matches = [re.fullmatch(r"\s*([0-9]+):([0-9]+)\s*", item) for item in text.split(",")]
    if not all(matches):
        raise ArgumentTypeError(f"{text!r} is not a list of edges such as 3:17,4:90")
    return [(int(match[1]), int(match[2])) for match in matches if match]


def _cutoffs(text: str) -> list[tuple[str, float | None]]:
    items = [item.lower().partition("=") for item in text.split(",")]
    try:
        return [(k.strip(), None if v.strip() == "none" else float(v)) for k, _, v in items]
    except ValueError:
        raise ArgumentTypeError(
            f"{text!r} is not a list of cut-offs such as ice=1.3,fit=8"
        ) from None


def _rows(text: str) -> list[int]:
    rows: list[int] = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*([0-9]+)(?:-([0-9]+))?\s*", item)
        if not match or not 0 <= int(match[2] or match[1]) - int(match[1]) < _LONGEST_RANGE:
            raise ArgumentTypeError(f"{item!r} is not a number such as 5, or a range such as 10-20")
        rows += range(int(match[1]), int(match[2] or match[1]) + 1)
    return rows
