"""Lays out what the inspector shows for a particle or an edge."""

from dataclasses import dataclass, field

import numpy as np

from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.colors import COLORS, STATUS_COLORS, STATUS_MARKS, rgba
from napari_graphwire.review.pictures import (
    blurred,
    centred_images,
    edge_origins,
    neighbor_images,
    to_grey,
)
from napari_graphwire.review.placed_graph import PlacedGraph
from napari_graphwire.review.triangles import Triangles, subgraph_layout

CAPTION_HEIGHT, FRAME = 15, 2
_GAP = 4
_STRIP_TILE, _WIDEST_CAPTION = 56, 110
_SUBGRAPH_HEIGHT = 76


@dataclass(frozen=True, eq=False)
class Tile:
    """A square picture, in pixels from the top left.

    Attributes:
        grey: uint8 pixels to fill the frame, at the screen's density.
        row: The edge that a click on the tile selects.
    """

    left: int
    top: int
    size: int
    grey: np.ndarray
    frame: str
    caption: str
    row: int | None = None

    def holds(self, x: float, y: float) -> bool:
        return 0 <= x - self.left < self.size and 0 <= y - self.top < self.size + CAPTION_HEIGHT


@dataclass(eq=False)
class Page:
    """All that is drawn. Texts are centred on their place.

    Lines are (n, 2, 2), dots (n, 2), and their colours (n, 4).
    """

    tiles: list[Tile] = field(default_factory=list)
    texts: list[tuple[float, float, str]] = field(default_factory=list)
    lines: np.ndarray = field(default_factory=lambda: np.empty((0, 2, 2)))
    line_colors: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    dots: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    dot_colors: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    dot_sizes: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass(eq=False)
class Composer:
    """Fills a page from the top down. `status` is the (edges,) status to show."""

    placed: PlacedGraph
    status: np.ndarray
    run: Run | None
    line_color: str
    text_color: str
    width: int
    height: int
    density: int

    def __post_init__(self) -> None:
        self.page = Page()
        self._top = 0

    def particle(self, node: int) -> None:
        """The particle raw and denoised."""
        assert self.run is not None
        images = [self._own(node, kind) for kind in self._kinds()]
        frames, largest = [self.line_color] * 2, self.height // 3
        self._tiles(np.array(images), len(images), frames, ["raw", "denoised"], largest=largest)

    def pair(self, node: int, row: int, averages: np.ndarray | None) -> None:
        """Both ends of an edge, the second laid onto the first, under any `averages` of them."""
        assert self.run is not None
        rows, largest = np.array([row]), (self.height - _SUBGRAPH_HEIGHT) // 2 - 2 * CAPTION_HEIGHT
        other = int(self.placed.other_ends(rows, node)[0])
        frames = [self.line_color, STATUS_COLORS[self.status[row]], self.line_color]
        if averages is not None:
            captions = [f"{node} averaged", f"{other} averaged", "difference"]
            self._tiles(averages, 3, frames, captions, largest=largest, together=True)
        raw = self._own(node, False), neighbor_images(self.run, self.placed, node, rows, False)[0]
        captions = [f"{end} raw" for end in (node, other)]
        self._tiles(blurred(self.run, np.array(raw)), 3, frames, captions, largest=largest)

    def subgraph(self, triangles: Triangles, ends: tuple[int, int], row: int) -> None:
        """The edge between its two neighbourhoods. A triangle that fails is large and orange."""
        nodes, places = subgraph_layout(triangles)
        height = (
            _SUBGRAPH_HEIGHT
            if self.run
            else min(self.height - 2 * CAPTION_HEIGHT, self.width * 2 // 3)
        )
        scale, middle = (
            np.array([self.width / 4.8, height / 2.05]),
            [self.width / 2, self._top + height / 2],
        )
        places, (first, second) = (
            places * scale + middle,
            np.array([[-1, 0], [1, 0]]) * scale + middle,
        )
        order = np.argsort(nodes)
        links = places[order[np.searchsorted(nodes, triangles.links, sorter=order)]]
        shared, lone = len(triangles.shared), len(triangles.only_first)
        colors = np.repeat(rgba((COLORS["neutral"],)), len(nodes), axis=0)
        colors[:shared] = rgba((COLORS["removed"], COLORS["kept"]))[triangles.agreeing.astype(int)]
        index = np.arange(len(nodes))
        at_first, at_second = index < shared + lone, (index < shared) | (index >= shared + lone)
        spokes = [
            np.stack(np.broadcast_arrays(end, places[at]), axis=1)
            for end, at in ((first, at_first), (second, at_second))
        ]
        bold = np.array([first, second]) + np.array([-1, 0, 1])[:, None, None] * [0, 1]
        faint = np.clip(25 / max(len(links), 1), 0.05, 0.3)
        spoke_colors = colors * np.where(index < shared, 0.7, 0.3)[:, None] ** [0, 0, 0, 1]
        self.page.lines = np.concatenate([links, *spokes, bold])
        self.page.line_colors = np.concatenate(
            [
                np.repeat(rgba((COLORS["neutral"],)) * [1, 1, 1, faint], len(links), axis=0),
                spoke_colors[at_first],
                spoke_colors[at_second],
                rgba((STATUS_COLORS[self.status[row]],) * len(bold)),
            ]
        )
        self.page.dots = np.concatenate([places, [first, second]])
        self.page.dot_colors = np.concatenate([colors, rgba((self.text_color,) * 2)])
        self.page.dot_sizes = np.r_[np.full(len(nodes), 4.0), 11, 11]
        self.page.dot_sizes[:shared][~triangles.agreeing] = 7.5
        self._top += height
        captions = (-1.75, f"only near {ends[0]}"), (0, "shared"), (1.75, f"only near {ends[1]}")
        self.page.texts += [(middle[0] + x * scale[0], self._top + 8, text) for x, text in captions]
        self._top += CAPTION_HEIGHT + 2 * _GAP

    def strip(self, node: int, rows: np.ndarray, first: int, denoised: bool) -> slice:
        """The page of aligned neighbours that holds `rows[first]`. Returns its span."""
        assert self.run is not None
        across = max(2, self.width // _STRIP_TILE)
        self._top += CAPTION_HEIGHT + _GAP
        pitch = (self.width + _GAP) // across + CAPTION_HEIGHT
        room = across * max(1, (self.height - self._top + _GAP) // pitch)
        start = min(first, max(len(rows) - 1, 0)) // room * room
        shown = rows[start : start + room]
        title = f"Aligned neighbours {start + 1} to {start + len(shown)} of {len(rows)}, by score"
        self.page.texts.append(
            (
                self.width / 2,
                self._top - CAPTION_HEIGHT / 2 - _GAP,
                title if len(rows) else "No neighbours",
            )
        )
        if len(shown):
            images = neighbor_images(self.run, self.placed, node, shown, denoised)
            frames = [STATUS_COLORS[status] for status in self.status[shown]]
            scores = [
                STATUS_MARKS[status] + ("" if np.isnan(score) else f"{score:.2f}")
                for score, status in zip(
                    self.placed.edges.score[shown], self.status[shown], strict=True
                )
            ]
            self._tiles(images, across, frames, scores, shown)
        return slice(start, start + room)

    def _own(self, node: int, denoised: bool) -> np.ndarray:
        assert self.run is not None
        origins = edge_origins(self.run, self.placed)
        return centred_images(self.run, np.array([node]), denoised, origins=origins)[0]

    def _kinds(self) -> list[bool]:
        return [False, True] if self.run and self.run.denoised is not None else [False]

    def _tiles(
        self,
        images: np.ndarray,
        across: int,
        frames: list[str],
        captions: list[str],
        rows: np.ndarray | None = None,
        largest: int = 2 * _STRIP_TILE,
        together: bool = False,
    ) -> None:
        size = max(min((self.width + _GAP) // across - _GAP, largest), 4 * FRAME)
        step = min((self.width + _GAP) // across, max(size + _GAP, _WIDEST_CAPTION))
        margin = (self.width - (across - 1) * step - size) // 2
        pitch = size + CAPTION_HEIGHT + _GAP
        for index, grey in enumerate(to_grey(images, self.density * (size - 2 * FRAME), together)):
            line, place = divmod(index, across)
            left, top = max(margin, 0) + place * step, self._top + line * pitch
            row = None if rows is None else int(rows[index])
            self.page.tiles.append(Tile(left, top, size, grey, frames[index], captions[index], row))
            self.page.texts.append(
                (left + size / 2, top + size + CAPTION_HEIGHT / 2, captions[index])
            )
        self._top += -(-len(images) // across) * pitch
