"""The map's surface: while it is being found, once it is finished, and in its motion."""

from typing import Any

import numpy as np

from napari_graphwire.compute.worker import in_process
from napari_graphwire.core.geometry import euler_from_poses, poses_from_euler
from napari_graphwire.review.colors import Legend
from napari_graphwire.review.landscape import telling_pose
from napari_graphwire.review.map_surface import settled
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.layers import Role
from napari_graphwire.ui.scene.scene import Scene
from napari_graphwire.ui.scene.stacks import Frame
from napari_graphwire.ui.views.base import View, Writer

_RADII = 2.5  # of the molecule, across the canvas


class MapView(View):
    NAME, GROUP, UNUSED_AXES = "map", "Map", (-4,)
    ROLES: tuple[Role, ...] = "surface", "model"
    HAS_MOVIE = True
    ROOM = 1.0

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        for name in ("angles", "zoom", "center"):
            getattr(self.viewer.scene.camera.events, name).connect(self._note_camera)

    def is_offered(self) -> bool:
        return self.has_reached("reconstruct") and self.session.jobs.live_map is None

    def panels(self) -> tuple[str, ...]:
        run = self.session.run
        grid = ("Grid",) * bool(run and run.settings.forecast and not run.picking)
        return "Surface", "Plots", *grid, *("History",) * bool(run and len(run.runs) > 1)

    def ndisplay(self) -> int:
        return 3

    def follow_results(self) -> None:
        self.scene.results.redraw()

    def frame(self, turn: bool) -> None:
        """As it was last seen."""
        if (run := self.session.run) is None:
            return
        frame, look = Frame.of(run), self.state.map.as_seen
        share = min(1.0, _RADII * run.prepared.radius_px / run.prepared.box) if run.prepared else 1
        camera.keep_hand(self.viewer)
        centre = frame.centre + np.array(look.centre or (0, 0, 0))[::-1]
        camera.frame_ball(self.viewer, centre, self.ROOM * (look.width or share * frame.width))
        if look.view is not None:
            camera.turn_to(self.viewer, poses_from_euler(np.array([look.view]))[0])
        elif turn:
            camera.look_from(self.viewer, camera.FRONT)

    def go_home(self) -> None:
        self.state.map.move({})

    def legend(self) -> Legend:
        is_small = self.state.map.run is None and self.session.jobs.is_idle()
        return [("", "There is no map to show.")] if is_small else self.scene.results.legend

    def _camera(self) -> dict[str, Any]:
        assert self.session.run is not None
        lens, pose = self.viewer.scene.camera, camera.pose_of(self.viewer)
        return {
            "view": tuple(euler_from_poses(pose[None])[0].tolist()),
            "centre": tuple((lens.center - Frame.of(self.session.run).centre)[::-1].tolist()),
            "width": min(self.viewer.canvas.size) / lens.zoom / self.ROOM,
        }

    def _note_camera(self, event: Any) -> None:
        is_turnable = self.viewer.dims.ndisplay == 3 and self.session.run is not None
        has_surface = self.layers.get("surface") is not None  # napari refits an emptied canvas.
        if self.is_shown and self.scene.is_settled and is_turnable and has_surface:
            self.state.map.move(self._camera())

    def figure(self) -> Writer:
        state, look = self.state.explorer.point, self.state.map.look.but(**self._camera())
        run, export = self.state.map.run or self.session.run, "results.figure_export:export_picture"
        look = settled(run, look) if run and run.reconstruction else look
        return lambda path, progress: in_process(export, run, path, look, state, True, progress)


class MotionView(MapView):
    NAME, GROUP = "motion", "Motion"

    def is_offered(self) -> bool:
        return super().is_offered() and self.state.explorer.landscape is not None

    def panels(self) -> tuple[str, ...]:
        return ("Motion",)

    def enter(self) -> None:
        """Unless the user has turned the map, its motion is laid into the screen."""
        run = self.state.explorer.run
        assert run is not None
        self.session.show_class(run.settings.motion_class)
        if not self.state.map.camera:
            self.state.map.move({"view": tuple(euler_from_poses(telling_pose(run)[None])[0])})
        super().enter()

    def leave(self) -> None:
        self.state.explorer.leave()

    def legend(self) -> Legend:
        point = self.state.explorer.point
        text = (
            "The map of all states."
            if point is None
            else "The state at {:.1f}, {:.1f}.".format(*point)
        )
        is_empty = self.state.explorer.is_empty_place
        return (
            [("", "There is no map of an empty place.")]
            if is_empty
            else [*super().legend(), ("", text)]
        )

    def movie(self) -> Writer:
        run, through = self.state.explorer.run, self.state.explorer.through
        assert self.state.map.run is not None
        look = settled(self.state.map.run, self.state.map.look.but(**self._camera()))
        export = "results.movie_export:export_movie"
        return lambda path, progress: in_process(export, run, path, through, True, progress, look)


class LiveView(View):
    """The map among its views, while a step is finding them."""

    NAME, GROUP, ROLES, UNUSED_AXES = "live", "Map", ("directions", "surface"), (-4,)

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.session.jobs.live_map_changed.connect(self.enter)

    def is_offered(self) -> bool:
        return self.session.run is not None and self.session.jobs.live_map is not None

    def panels(self) -> tuple[str, ...]:
        return ("Steps",)

    def ndisplay(self) -> int:
        return 3

    def enter(self) -> None:
        if self.is_shown:
            self.scheduler.later(self._draw_views, self._draw_surface)

    def leave(self) -> None:
        """The points are the graph's again."""
        self.scene.graph.redraw()

    def frame(self, turn: bool) -> None:
        if (run := self.session.run) is not None:
            camera.keep_hand(self.viewer)
            camera.frame_ball(self.viewer, Frame.of(run).centre, 1.06 * Frame.of(run).width)
            if turn:
                camera.look_from(self.viewer, camera.FRONT)

    def legend(self) -> Legend:
        live_map = self.session.jobs.live_map
        text = f"{live_map.text}. There is no verdict yet." if live_map else ""
        return [*self.scene.graph.point_legend, ("", text)]

    def _draw_views(self) -> None:
        if self.is_shown:
            self.scene.graph.draw_live_map()
            self.scene.legend_changed.emit()  # The next live map may be here already.

    def _draw_surface(self) -> None:
        if self.is_shown:
            self.scene.results.draw_live_map()
