"""The interface of a view: its layers, its panels, its mouse and keys, and its figure."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.review.colors import Legend
from napari_graphwire.ui.scene.layers import Role
from napari_graphwire.ui.scene.scene import Scene

Writer = Callable[[Path, Progress], object]
"""Writes a file, off the UI thread."""
DRAG_PIXELS = 4


class View:
    """By itself it is the start, where the viewer's layers are the user's own affair."""

    NAME = "start"
    GROUP = ""
    """Its button on the switch. The panels of all views of a group are that button's tabs."""
    ROLES: tuple[Role, ...] = ()
    """The layers that show."""
    UNUSED_AXES: tuple[int, ...] = ()
    """Whose sliders are hidden: -4 goes through the particles, and -3 through z."""
    BAR = ""
    """A panel that stands under every one of its tabs."""
    OF_POINTS = False
    HAS_MOVIE = False

    def __init__(self, scene: Scene) -> None:
        self.scene, self.viewer, self.layers = scene, scene.viewer, scene.layers
        self.state, self.session = scene.state, scene.state.session
        self.scheduler = self.session.scheduler

    @property
    def is_shown(self) -> bool:
        return self.scene.view is self

    def has_reached(self, step: str) -> bool:
        data = self.session.particles
        return data is not None and data.run is not None and step in data.reached

    def is_offered(self) -> bool:
        """Whether it has something to show."""
        return True

    def panels(self) -> tuple[str, ...]:
        """The titles of its tabs. "Plots" stands for `PlotsPanel` in `panels/plots_panel.py`."""
        return ("Start",)

    def main_layer(self) -> Any:
        """One that shows beside those of `ROLES`, or that one of them whose controls matter."""

    def ndisplay(self) -> int:
        return 2

    def enter(self) -> None:
        """It has been chosen, perhaps again. The layers of the whole run come back with it."""
        if self.ROLES:
            self.state.graph.reload()
            self.scene.results.redraw()

    def leave(self) -> None:
        """Another one has been chosen."""

    def follow_results(self) -> None:
        """It is on show, and a step has finished."""

    def clear(self) -> None:
        """Other particles have been chosen."""

    def frame(self, turn: bool) -> None:
        """Set the camera."""

    def go_home(self) -> None:
        """Forget any camera of its own."""

    def legend(self) -> Legend:
        return []

    def shortcuts(self) -> dict[str, Callable[[], object]]:
        return {}

    def press(self, event: Any) -> Iterator[None]:
        """Yields for each move of the mouse until its release. Drags are left to the camera."""
        pressed = np.array(event.pos)
        while event.type != "mouse_release":
            yield
            if np.linalg.norm(event.pos - pressed) > DRAG_PIXELS:
                return
        self.click(event)

    def click(self, event: Any) -> None:
        """The left button was pressed and released in one place."""

    def figure(self) -> Writer:
        """Of what is on the screen now."""
        from napari_graphwire.report.figure_files import write_figure
        from napari_graphwire.report.publication import screen_figure

        picture, legend = self.viewer.screenshot(flash=False)[..., :3], self.legend()
        return lambda path, progress: write_figure(path, screen_figure(picture, legend))

    def movie(self) -> Writer:
        """Only with `HAS_MOVIE`. By default the figure's writer takes a movie's name too."""
        return self.figure()
