"""Each cloud or mesh has one repair, which lasts as long as its layer is open."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from psygnal import Signal

from napari_holefill.plugin.background import Steps
from napari_holefill.plugin.display.geometry_view import GeometryView
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.outlines import Rims
from napari_holefill.plugin.layers.outputs import Outputs
from napari_holefill.plugin.repair.geometry import account
from napari_holefill.plugin.repair.geometry.state import Kind, State
from napari_holefill.plugin.repair.history import History

_repairs: dict[Any, "GeometryRepair"] = {}


@dataclass(frozen=True)
class Shown:
    """All that the viewer shows of a state. It is made off the GUI thread."""

    state: State
    added: LayerData | None
    rims: Rims | None
    labels: list[str]
    report: str

    @classmethod
    def of(cls, kind: Kind, state: State, source: Mapping[str, Any]) -> "Shown":
        """Describe a state, on the layer that has the state `source`."""
        filled = [kind.is_filled(hole) for hole in state.holes]
        left = [
            bool(hole.id in state.done or kind.is_unasked(hole, {})) for hole in state.search.holes
        ]
        left += [True] * (len(filled) - len(left))
        rims = Rims.of(state.holes, filled, left, source) if state.holes else None
        labels, report = account.labels(kind, state), account.in_words(kind, state)
        return cls(state, kind.added(state, source), rims, labels, report)


class GeometryRepair:
    """The state of the work on one cloud or mesh, and the layers that show it.

    `version` counts the changes, so that work which began on an older state can be told.
    """

    changed = Signal()

    def __init__(self, viewer: Any, kind: Kind, source: Any) -> None:
        """Begin with nothing found."""
        self._viewer, self.kind, self.source = viewer, kind, source
        self.outputs = Outputs(viewer, [source])
        self.view = GeometryView(viewer, self.outputs)
        self.history: History[State] | None = None
        self.shown: Shown | None = None
        self.version, self.is_closed = 0, False
        _repairs[source.unique_id] = self
        viewer.layers.events.removed.connect(self._close_if_gone)

    def current(self) -> State | None:
        """Return the state, with what the user has since done to the layer of the fills."""
        if self.shown is None or self.shown.added is None:
            return self.shown.state if self.shown else None
        state, layer = self.shown.state, self.outputs.find("added")
        if layer is None or not len(layer.data):  # To delete that layer is to discard the fills.
            return State(state.source, None, (), ())
        return self.kind.as_edited(state, *layer.as_layer_data_tuple()[:2])

    def show(self, shown: Shown, found: State | None = None) -> Steps:
        """Make a state the present one. Undo leads back to `found`, if that is a new search."""
        if self.history is None or not (self.history.beside(-1) or self.history.beside(1)):
            self.history = History(found or (self.shown or shown).state)
        self.history.go_to(shown.state)
        self.shown, self.version = shown, self.version + 1
        replaced = getattr(shown.state.product, "replaced", ())
        yield from self.view.show(
            shown.added, shown.rims, self.kind.hides_source(shown.state), replaced
        )
        self.changed.emit()

    def _close_if_gone(self, event: Any) -> None:
        if event.value is self.source:
            self._viewer.layers.events.removed.disconnect(self._close_if_gone)
            self.is_closed = True
            del _repairs[self.source.unique_id]


def geometry_repair(viewer: Any, kind: Kind, layer: Any) -> GeometryRepair:
    """Return the repair of a layer. It may be new."""
    return _repairs.get(layer.unique_id) or GeometryRepair(viewer, kind, layer)
