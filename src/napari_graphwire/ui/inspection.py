"""What is being looked at. Each part has an owner in `state`, and this ties them together."""

from napari_graphwire.review.placed_graph import INPUT_SUPPORT, PlacedGraph
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.state.display import DisplayOptions
from napari_graphwire.ui.state.edits import Edits
from napari_graphwire.ui.state.evidence import Evidence
from napari_graphwire.ui.state.graph import ShownGraph, Source
from napari_graphwire.ui.state.map import MapState
from napari_graphwire.ui.state.mask import MaskState
from napari_graphwire.ui.state.micrographs import MicrographState
from napari_graphwire.ui.state.motion import Explorer
from napari_graphwire.ui.state.points import PointGraph
from napari_graphwire.ui.state.selection import Selection


class Inspection:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.points = PointGraph(session.jobs)
        self.graph = ShownGraph(session, self.points, self._on_new_graph)
        self.display = DisplayOptions(self.graph)
        self.selection = Selection(session, self.graph)
        self.edits = Edits(session, self.graph, self.selection, self._on_edit)
        self.evidence = Evidence(session, self.graph, self.edits)
        self.map = MapState(session)
        self.explorer = Explorer(session)
        self.mask = MaskState(session)
        self.micrographs = MicrographState(session, self.selection)
        self.selection.lit_changed.connect(self.display.colors_changed)

    def show_audit(self) -> None:
        """The particles at their given poses, by support, with the edges that contradict them."""
        self.graph.set_kind("input", "reference")
        self.display.set_colors(edges="length", points=INPUT_SUPPORT)

    def _on_new_graph(self, last: PlacedGraph | None, source: Source | None) -> None:
        self.selection.carry_over(last, source)
        self.display.follow_new_graph()
        self._announce()

    def _on_edit(self) -> None:
        self.graph.follow_decisions()
        self.display.apply_filter()
        self._announce()

    def _announce(self) -> None:
        """Only once every part is up to date."""
        self.graph.changed.emit()
        self.display.filter_changed.emit()
        self.selection.selected.emit()
        self.selection.region_changed.emit()
