"""Each source image has one repair, which lasts as long as the source or its result is open."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_holefill.plugin.background import Steps
from napari_holefill.plugin.display.image_view import ImageView
from napari_holefill.plugin.display.marks import Chosen
from napari_holefill.plugin.layers.channels import channels_with
from napari_holefill.plugin.layers.images import (
    UNIT_KEY,
    channel_slider,
    choose_nodata,
    chosen_nodata,
    state_of,
    value_unit_of,
)
from napari_holefill.plugin.layers.outputs import (
    Outputs,
    output_of,
)
from napari_holefill.plugin.repair.described import Described
from napari_holefill.plugin.repair.history import History
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.result import whole_result
from napari_holefill.plugin.repair.state import Assembly, State
from napari_holefill.raster.in_memory import FillResult

# Undo keeps about this many bytes of fills of the whole image, and at least three of them.
_UNDO_BYTES, _BYTES_PER_VALUE = 2**30, 12
# The roles of the Image layers that show a repair, and so are no sources.
_SHOWING = ("image", "uncertainty", "shade", "levelled", "difference")

_repairs: dict[Any, "Repair"] = {}


class Repair:
    """The state of the work on one image, and the layers that show it.

    Attributes
    ----------
    now
        The present state's images. None before any fill, and after the source's data was replaced.
    holes
        The holes as they were last listed, whose numbers are to last.
    version
        Counts the changes, so that work which began on an older state can be told.
    """

    changed = Signal()

    def __init__(self, viewer: Any, sources: Sequence[Any]) -> None:
        """Begin with nothing filled."""
        self._viewer, self.sources = viewer, list(sources)
        self.outputs = Outputs(viewer, sources)
        self.view = ImageView(viewer, self.outputs)
        self.history: History[State] | None = None
        self.now: Assembly | None = None
        self.holes: Holes | None = None
        self.version = self._channel = 0
        self.is_closed = False
        self._removed, self._tidying = set[str](), QTimer()
        self._tidying.setSingleShot(True)
        self._tidying.timeout.connect(self._tidy)
        for source in self.sources:
            _repairs[source.unique_id] = self
            source.events.data.connect(self._start_afresh)
        viewer.layers.events.removed.connect(self._follow_removal)

    @property
    def image(self) -> Any:
        """The source as `fill_layer` takes it: a layer, or a list of channels."""
        return self.sources[0] if len(self.sources) == 1 else self.sources

    @property
    def is_busy(self) -> bool:
        """Whether what is shown is about to change."""
        return self._tidying.isActive() or self.view.is_drawing

    def by_channel(self) -> list[tuple[Any, Any]]:
        """Return each source with its result, or with None."""
        return [(one, self.outputs.find("image", at)) for at, one in enumerate(self.sources)]

    @property
    def selected_channel(self) -> int:
        """The channel whose layer is selected, or was when this was last asked."""
        active = self._viewer.layers.selection.active
        for at, pair in enumerate(self.by_channel()):
            if active is not None and active in pair:
                self._channel = at
        return self._channel

    def hole(self, id_: int, holes: Holes | None = None) -> Chosen | None:
        """Return a hole of the list, or of other `holes`, in the axes of the source's layer."""
        holes = self.holes if holes is None else holes
        if holes is None or id_ not in holes.ids:
            return None
        window, mask = holes.cut_out([id_])
        if (axis := channel_slider(self.sources[0])) is None:
            return Chosen(window, mask)
        count = int(self.sources[0].level_shapes[0][axis])
        mask = np.broadcast_to(np.expand_dims(mask, axis), np.insert(mask.shape, axis, count))
        return Chosen((*window[:axis], slice(0, count), *window[axis:]), mask)

    def choose(self, nodata: tuple[float, ...], unit: str) -> None:
        """Give the image no-data values and a unit of its values, which hold in every widget."""
        before = [(chosen_nodata(x.metadata), x.metadata.get(UNIT_KEY, "")) for x in self.sources]
        if before == [(nodata, unit)] * len(before):
            return
        for source, result in self.by_channel():
            choose_nodata(source, nodata)
            for layer in (source, source if result is None else result):
                layer.metadata[UNIT_KEY] = unit
        if self.now is not None and unit != before[0][1]:
            self.now.set_unit(unit or value_unit_of(self.sources[0].metadata).name)
        self.view.refresh()

    def layer_states(self) -> list[dict[str, Any]]:
        """Return the looks and the place that each source's result is to have."""
        return [state_of(source) for source in self.sources]

    def adopt(self, opened: Assembly, layers: Described) -> None:
        """Start from the fills that the source's file tells of, and outline them."""
        if self.now is None:
            self.history, self.now = self.history or History(opened.state), opened
            self.outputs.put("mask", layers["mask", 0])
            self.show_uncertainty(layers)
            self.view.refresh()

    def show(self, now: Assembly, layers: Described, marks: Sequence[Any] = ()) -> Steps:
        """Make `now` the present state, show it, and hide the sources and the layers of `marks`."""
        state = now.state
        self.history = self.history or History(State.of(state.source))
        is_whole = bool(state.steps) and not state.steps[-1].by_hand
        most = max(_UNDO_BYTES // (_BYTES_PER_VALUE * state.source.data.size), 3)
        self.history.go_to(state, min(most, 100) if is_whole else 100)
        self.now, self.version = now, self.version + 1
        for (role, channel), (data, options, kind) in layers.items():
            is_new = self.outputs.find(role, channel) is None
            if role == "image" and is_new:
                options["visible"] = False  # It takes over from its source in the next step.
            if role != "uncertainty" or not is_new:
                self.outputs.put(role, (data, options, kind), channel=channel)
                yield
        if not any(layer.visible for pair in self.outputs.pairs() for layer in pair):
            for source in self.sources * (not self.view.in_3d):
                source.visible = True
        self.view.show_before(False)
        for layer in marks:
            layer.visible = False
        if any(layer in self._viewer.layers.selection for layer in marks):
            self._viewer.layers.selection.active = self.outputs.find("image", self.selected_channel)
        self.view.refresh()
        self.changed.emit()

    def show_uncertainty(self, layers: Described) -> None:
        """Show the uncertainty of the present state, which follows its values."""
        for (role, channel), described in layers.items():
            if role == "uncertainty":
                self.outputs.put(role, described, ("contrast_limits",), channel)
        self.changed.emit()

    def close(self) -> None:
        """Forget it all."""
        self.is_closed = True
        self.view.close()
        self._tidying.stop()
        self._viewer.layers.events.removed.disconnect(self._follow_removal)
        for source in self.sources:
            source.events.data.disconnect(self._start_afresh)
            if _repairs.get(source.unique_id) is self:
                del _repairs[source.unique_id]

    def _start_afresh(self, _event: Any) -> None:
        """Set aside the fills, which belong to other values. Undo still leads back to them."""
        self.now, self.holes, self.version = None, None, self.version + 1
        self.view.refresh()
        self.changed.emit()

    def _follow_removal(self, event: Any) -> None:
        if not self.outputs.pairs() and not any(x in self._viewer.layers for x in self.sources):
            self.close()
            return
        source_id, role = output_of(event.value) or (event.value.unique_id, "source")
        if any(source.unique_id == source_id for source in self.sources):
            self._removed.add(role)
            self._tidying.start(0)  # More may go, or the layer may be about to be replaced.

    def _tidy(self) -> None:
        """Take the deletion of a layer as the wish to do without what it showed."""
        gone = {role for role in self._removed if self.outputs.find(role) is None}
        self._removed.clear()
        if "image" in gone and not self.outputs.pairs() and self.history and self.now:
            self.history.go_to(State.of(self.now.state.source))  # Undo brings the result back.
            self.now, self.version = None, self.version + 1
            for channel, source in enumerate(self.sources):
                source.visible = True
                for role in ("mask", "uncertainty"):
                    self.outputs.remove(role, channel)
            self._removed.clear()
        self.view.do_without(gone)
        self.changed.emit()


def repair_of(viewer: Any, layer: Any) -> Repair:
    """Return the repair that an Image layer is the source or the result of. It may be new."""
    repair = known_repair(layer)
    if repair is not None and (repair.history is not None or layer not in repair.sources):
        return repair
    channels = [x for x in channels_with(layer, viewer.layers) if x is layer or not _has_work(x)]
    if repair is not None and repair.sources == channels:
        return repair
    for other in {known_repair(channel) for channel in channels} - {None}:
        assert other is not None
        other.close()
    return Repair(viewer, channels)


def known_repair(layer: Any) -> Repair | None:
    """Return the repair that any layer belongs to, if there is one."""
    output = output_of(layer)
    return _repairs.get(layer.unique_id if output is None or is_source(layer) else output[0])


def is_source(layer: Any) -> bool:
    """Tell whether a layer is an image to repair. A result whose repair is gone is one too."""
    if not isinstance(layer, Image):
        return False
    source_id, role = output_of(layer) or (None, "")
    return role not in _SHOWING or (role == "image" and source_id not in _repairs)


def is_segmentation(layer: Any) -> bool:
    """Tell whether a layer holds the user's own labels, which can be repaired like an image."""
    return isinstance(layer, Labels) and output_of(layer) is None


def current_result(layer: Any) -> FillResult | None:
    """Return all that is filled in an image as one result, given its source or an output."""
    repair = known_repair(layer)
    return whole_result(repair.now) if repair and repair.now and repair.now.state.steps else None


def _has_work(layer: Any) -> bool:
    repair = known_repair(layer)
    return repair is not None and repair.history is not None
