"""Write a figure as PNG or SVG, and frames as a movie. No setting of the process is changed."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from PIL import Image

from napari_graphwire.io.atomic import atomic_path

DPI = 300
_POINTS_PER_INCH = 72


def write_figure(path: Path, figure: Figure) -> None:
    """As a 300 dpi PNG or, if `path` ends in .svg, as an SVG whose text can be edited."""
    with atomic_path(path) as partial:
        if path.suffix == ".svg":
            _write_svg(partial, figure)
        else:
            figure.savefig(partial, format="png", dpi=DPI)


def write_movie(path: Path, frames: Iterable[np.ndarray], frames_per_second: float = 20) -> None:
    """One or more (height, width, 3) uint8 frames as a GIF that loops."""
    pictures = (
        Image.fromarray(frame).quantize(255, Image.Quantize.MAXCOVERAGE) for frame in frames
    )
    first, delay_ms = next(pictures), round(1000 / frames_per_second)
    with atomic_path(path) as partial:
        first.save(
            partial,
            "GIF",
            save_all=True,
            append_images=pictures,
            duration=delay_ms,
            loop=0,
            optimize=False,
        )


class _TextRenderer(RendererSVG):
    """matplotlib turns text into outlines unless `svg.fonttype` is set for the whole process."""

    def draw_text(self, *args: Any, **options: Any) -> None:
        self._draw_text_as_text(*args, **options)  # type: ignore[attr-defined]


def _write_svg(path: Path, figure: Figure) -> None:
    width, height = figure.get_size_inches()
    figure.set_dpi(_POINTS_PER_INCH)
    with path.open("w", encoding="utf-8") as file:
        vector = _TextRenderer(width * figure.dpi, height * figure.dpi, file, image_dpi=DPI)
        figure.draw(MixedModeRenderer(figure, width, height, DPI, vector))  # type: ignore[arg-type]
        vector.finalize()
