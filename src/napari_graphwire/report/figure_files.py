"""Write a figure as PNG or SVG, and frames as a movie. No setting of the process is changed."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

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
        if path.suffix.lower() == ".svg":
            _write_svg(partial, figure)
        else:
            figure.savefig(partial, format="png", dpi=DPI)


def write_movie(path: Path, frames: Iterable[np.ndarray], frames_per_second: int = 20) -> None:
    """One or more (height, width, 3) uint8 frames as a GIF or, if `path` says so, as an MP4."""
    write = _write_mp4 if path.suffix.lower() == ".mp4" else write_gif
    with atomic_path(path) as partial, partial.open("wb") as file:
        write(file, frames, frames_per_second)


def write_gif(file: BinaryIO, frames: Iterable[np.ndarray], frames_per_second: int) -> None:
    """It loops."""
    pictures = (
        Image.fromarray(frame).quantize(255, Image.Quantize.MAXCOVERAGE) for frame in frames
    )
    options = {"duration": round(1000 / frames_per_second), "loop": 0, "optimize": False}
    next(pictures).save(file, "GIF", save_all=True, append_images=pictures, **options)


def _write_mp4(file: BinaryIO, frames: Iterable[np.ndarray], frames_per_second: int) -> None:
    """In H.264, which slides and browsers play. Both sides must be even."""
    import av

    with av.open(file, "w", format="mp4") as movie:
        stream = movie.add_stream("h264", rate=frames_per_second, options={"crf": "18"})
        for index, frame in enumerate(frames):
            if not index:
                stream.height, stream.width = frame.shape[:2]
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        movie.mux(stream.encode(None))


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
