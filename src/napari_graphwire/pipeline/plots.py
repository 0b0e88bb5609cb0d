"""Figures for HTML reports: inline SVG and PNG, drawn in milliseconds and without a display."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from napari_graphwire.pipeline.review.colors import VIRIDIS, ramp

COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
"""Okabe and Ito's colour-blind-safe palette."""

_WIDTH, _HEIGHT = 360, 235
_LEFT, _RIGHT, _TOP, _BOTTOM = 54, 346, 22, 197

Range = tuple[float, float]
Ticks = Sequence[tuple[float, str]]
Scale = Callable[[Any], Any]


def line_plot(
    title: str,
    x_label: str,
    y_label: str,
    series: Mapping[str, tuple[ArrayLike, ArrayLike]],
    *,
    y_range: Range | None = None,
    level: float | None = None,
    steps: bool = False,
    log_y: bool = False,
    x_ticks: Ticks = (),
    colors: Sequence[str] = COLORS,
    note: str = "",
) -> str:
    """Curves by label, with a dashed line at the height `level`.

    With `steps`, each curve is a histogram whose x values are the centres of equal bins.
    `log_y` is for counts; `x_ticks` are places with their labels.
    """
    curves = {label: _curve(x, y, steps) for label, (x, y) in series.items()}
    if log_y:
        curves = {k: np.array([x, np.log10(np.maximum(y, 0.5))]) for k, (x, y) in curves.items()}
    xs, ys = np.concatenate([np.empty((2, 0)), *curves.values()], axis=1)
    x_range = (xs.min(), xs.max()) if len(xs) else (0, 1)
    y_range = y_range or (ys.min(initial=0), 1.05 * ys.max(initial=0))
    decades = [(n, _short(10.0**n)) for n in range(int(y_range[1]) + 1)] if log_y else ()
    axes, to_x, to_y = _axes(x_label, y_label, x_range, y_range, x_ticks, decades)
    marks = [axes]
    if level is not None:
        marks.append(
            f'<path d="M{_LEFT} {to_y(level):.1f}H{_RIGHT}" stroke="#777" stroke-dasharray="4 3"/>'
        )
    legend = []
    for index, (label, (x, y)) in enumerate(curves.items()):
        color = escape(colors[index % len(colors)])
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(to_x(x), to_y(y), strict=True))
        marks.append(
            f'<polyline points="{points}" stroke="{color}" stroke-width="1.6" '
            f'fill="{color if steps else "none"}" fill-opacity="0.15"/>'
        )
        legend.append(f'<tspan dx="10" fill="{color}">&#9632;</tspan> {escape(label)}')
    if len(legend) > 1:
        marks.append(f'<text x="{_RIGHT}" y="14" text-anchor="end">{"".join(legend)}</text>')
    return _svg(title, "".join(marks), note)


def heat_map(
    title: str,
    x_label: str,
    y_label: str,
    counts: np.ndarray,
    x_range: Range,
    y_range: Range,
    note: str = "",
) -> str:
    """(rows, columns) values from dark for zero to bright, with row 0 at the bottom."""
    rgb = 255 * ramp(counts[::-1] / (counts.max(initial=0) or 1), VIRIDIS)[..., :3]
    image = (
        f'<image x="{_LEFT}" y="{_TOP}" width="{_RIGHT - _LEFT}" height="{_BOTTOM - _TOP}" '
        'preserveAspectRatio="none" style="image-rendering:pixelated" '
        f'href="{_png(rgb.astype(np.uint8))}"/>'
    )
    return _svg(title, _axes(x_label, y_label, x_range, y_range)[0] + image, note)


def graph_plot(
    title: str,
    xy: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    colors: Sequence[str] | np.ndarray | str = COLORS[0],
) -> str:
    """Nodes at (n, 2) positions, and edges in one CSS colour or one each."""
    low, high = xy.min(axis=0), xy.max(axis=0)
    size = np.array([_WIDTH, _HEIGHT])
    scale = np.min((size - 16) / np.maximum(high - low, 1e-9))
    spots = [f"{x:.1f} {y:.1f}" for x, y in (xy - (low + high) / 2) * [scale, -scale] + size / 2]
    colors = np.broadcast_to(colors, source.shape)
    marks = []
    for color in dict.fromkeys(colors.tolist()):
        ends = zip(source[colors == color], target[colors == color], strict=True)
        lines = "".join(f"M{spots[a]}L{spots[b]}" for a, b in ends)
        marks.append(f'<path d="{lines}" stroke="{escape(color)}" stroke-width="0.5"/>')
    dots = "".join(f"M{spot}h0" for spot in spots)
    marks.append(f'<path d="{dots}" stroke="#1c2530" stroke-width="2" stroke-linecap="round"/>')
    return _svg(title, "".join(marks))


def picture(title: str, image: np.ndarray) -> str:
    """A (height, width) array in grey, stretched to its range, or (height, width, 3) uint8."""
    if image.ndim == 2:
        image = (255 * _stretched(image)).astype(np.uint8)
    return _figure(title, f'<img alt="{escape(title)}" src="{_png(image)}">')


def mosaic(images: np.ndarray, columns: int) -> np.ndarray:
    """(n, height, width) images on a white grid, each stretched to 0 to 1, for `picture`."""
    count, height, width = images.shape
    rows = -(-count // columns)
    tiles = np.ones((rows * columns, height + 1, width + 1), np.float32)
    tiles[:count, :height, :width] = [_stretched(image) for image in images]
    grid = tiles.reshape(rows, columns, height + 1, width + 1).swapaxes(1, 2)
    return grid.reshape(rows * (height + 1), -1)[:-1, :-1]


def _stretched(image: np.ndarray) -> np.ndarray:
    image = np.nan_to_num(image.astype(np.float32))
    low, high = np.percentile(image, [0.2, 99.8])
    return np.clip((image - low) / (high - low or 1), 0, 1)


def _curve(x: ArrayLike, y: ArrayLike, steps: bool) -> np.ndarray:
    points = np.array([x, y], float)
    points = points[:, np.isfinite(points).all(axis=0)]
    if not steps or not points.size:
        return points
    centres, heights = points
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    borders = np.append(centres - half, centres[-1] + half)
    return np.array([borders.repeat(2), np.pad(heights.repeat(2), 1)])


def _axes(
    x_label: str,
    y_label: str,
    x_range: Range,
    y_range: Range,
    x_ticks: Ticks = (),
    y_ticks: Ticks = (),
) -> tuple[str, Scale, Scale]:
    """The grid and labels, and the maps from data to drawing coordinates."""
    x_range, y_range = ((a, b if b > a else a + 1) for a, b in (x_range, y_range))

    def to_x(values: Any) -> Any:
        return np.interp(values, x_range, [_LEFT, _RIGHT])

    def to_y(values: Any) -> Any:
        return np.interp(values, y_range, [_BOTTOM, _TOP])

    marks = [
        f'<path d="M{_LEFT} {to_y(tick):.1f}H{_RIGHT}" stroke="#e6e9ed"/>'
        f'<text x="{_LEFT - 5}" y="{to_y(tick) + 4:.1f}" text-anchor="end">{escape(text)}</text>'
        for tick, text in y_ticks or _ticks(*y_range)
    ]
    marks += [
        f'<path d="M{to_x(tick):.1f} {_BOTTOM}v4" stroke="#777"/>'
        f'<text x="{to_x(tick):.1f}" y="{_BOTTOM + 16}" text-anchor="middle">{escape(text)}</text>'
        for tick, text in x_ticks or _ticks(*x_range)
    ]
    marks.append(
        f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" stroke="#777" fill="none"/>'
        f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_HEIGHT - 5}" text-anchor="middle">'
        f'{escape(x_label)}</text><text transform="rotate(-90)" x="{-(_TOP + _BOTTOM) / 2}" '
        f'y="12" text-anchor="middle">{escape(y_label)}</text>'
    )
    return "".join(marks), to_x, to_y


def _ticks(low: float, high: float) -> Ticks:
    """At most seven round values from `low` to `high`."""
    decade = 10 ** np.floor(np.log10((high - low) / 6))
    step = next(decade * m for m in (1, 2, 5, 10) if (high - low) / (decade * m) <= 6)
    values = np.arange(np.ceil(low / step - 1e-6), np.floor(high / step + 1e-6) + 1) * step + 0.0
    return [(value, _short(value)) for value in values]


def _short(value: float) -> str:
    if abs(value) >= 1e6:
        return f"{value / 1e6:g}M"
    return f"{value / 1000:g}k" if abs(value) >= 1000 else f"{value:g}"


def _png(pixels: np.ndarray) -> str:
    data = io.BytesIO()
    Image.fromarray(pixels).save(data, "PNG")
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()


def _svg(title: str, marks: str, note: str = "") -> str:
    size = f'viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    return _figure(
        title, f'<svg role="img" aria-label="{escape(title)}" {size}>{marks}</svg>', note
    )


def _figure(title: str, content: str, note: str = "") -> str:
    content += f"<small>{escape(note)}</small>" if note else ""
    return f"<figure><figcaption>{escape(title)}</figcaption>{content}</figure>"
