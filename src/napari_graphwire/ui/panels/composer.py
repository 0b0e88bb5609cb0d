"""Lays out what the inspector shows for a particle or an edge."""

from dataclasses import dataclass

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
from napari_graphwire.ui.panels.sheet import CAPTION_HEIGHT, FRAME, Page, Tile
from napari_graphwire.ui.theme import Palette

_GAP = 4
_STRIP_TILE = 56
_LARGEST = 200
_SUBGRAPH_HEIGHT = 120


@dataclass(eq=False)
class Composer:
    """Fills a page from the top down. `status` is the (edges,) status to show."""

    placed: PlacedGraph
    status: np.ndarray
    run: Run | None
    palette: Palette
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
        self._tiles(np.array(images), len(images), [self.palette.line] * 2, ["raw", "denoised"])

    def pair(self, node: int, row: int, averages: np.ndarray | None) -> None:
        """Both ends of an edge, the second laid onto the first, under any `averages` of them."""
        assert self.run is not None
        rows, largest = np.array([row]), self.height // 5
        other = int(self.placed.other_ends(rows, node)[0])
        frames = [self.palette.line, STATUS_COLORS[self.status[row]], self.palette.line]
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
        self.page.dot_colors = np.concatenate([colors, rgba((self.palette.text,) * 2)])
        self.page.dot_sizes = np.r_[np.full(len(nodes), 4.0), 11, 11]
        self.page.dot_sizes[:shared][~triangles.agreeing] = 7.5
        self._top += height
        captions = (-1.75, f"only near {ends[0]}"), (0, "shared"), (1.75, f"only near {ends[1]}")
        self.page.texts += [(middle[0] + x * scale[0], self._top + 8, text) for x, text in captions]
        self._top += CAPTION_HEIGHT + 2 * _GAP

    def strip(
        self, node: int, rows: np.ndarray, first: int, denoised: bool, chosen: int | None
    ) -> slice:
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
            frames = [
                self.palette.text if row == chosen else STATUS_COLORS[self.status[row]]
                for row in shown
            ]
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
        largest: int = _LARGEST,
        together: bool = False,
    ) -> None:
        size = max(min((self.width + _GAP) // across - _GAP, largest), 4 * FRAME)
        margin = (self.width + _GAP - across * (size + _GAP)) // 2
        pitch = size + CAPTION_HEIGHT + _GAP
        for index, grey in enumerate(to_grey(images, self.density * (size - 2 * FRAME), together)):
            line, place = divmod(index, across)
            left, top = max(margin, 0) + place * (size + _GAP), self._top + line * pitch
            row = None if rows is None else int(rows[index])
            self.page.tiles.append(Tile(left, top, size, grey, frames[index], captions[index], row))
        self._top += -(-len(images) // across) * pitch
