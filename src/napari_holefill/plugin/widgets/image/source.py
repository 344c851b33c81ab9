"""The choice of the image to repair."""

from typing import Any

from psygnal import Signal

from napari_holefill.plugin.repair.registry import (
    Repair,
    is_segmentation,
    is_source,
    known_repair,
    repair_of,
)
from napari_holefill.plugin.widgets.common.controls import LayerChoice, follow


class SourceChoice(LayerChoice):
    """Offers each image once, whatever layers were made from it, and passes on its repair's news.

    `turned` is sent with the old and the new repair, either of which may be None.
    """

    turned = Signal(object, object)
    repair_changed = Signal()
    view_changed = Signal()

    def __init__(self, viewer: Any, with_labels: bool = False) -> None:
        """Start on the first image. Labels layers are on offer only `with_labels`."""
        self.repair: Repair | None = None

        def accepts(layer: Any) -> bool:
            if is_source(layer) or (with_labels and is_segmentation(layer)):
                return True
            # A result stands in for a source that was deleted.
            repair = known_repair(layer)
            pair = repair.by_channel()[0] if repair else (None, None)
            return pair[1] is layer and pair[0] not in viewer.layers

        super().__init__(viewer, accepts, label="image", tooltip="It follows the selected layer.")
        self.choose(next(filter(is_source, viewer.layers), None))
        self.changed.connect(self._turn)
        # More channels may have come, or some have gone.
        follow(self, viewer.layers.events.inserted, self._turn)
        follow(self, viewer.layers.events.removed, self._turn)
        self.native.destroyed.connect(lambda: self._listen(False))
        self._turn()

    def source_of(self, layer: Any) -> Any:
        """Return the layer to choose when `layer` is selected."""
        repair = known_repair(layer)
        # Labels beside an image mostly mark its damage, so they are repaired only when chosen.
        if is_segmentation(layer) and not (repair and repair.history) and self.layer is not None:
            return self.layer
        if repair is None or layer in repair.sources:
            return layer
        source, result = repair.by_channel()[repair.selected_channel]
        return source if source in self._viewer.layers else result

    def _turn(self) -> None:
        old, layer = self.repair, self.layer
        new = None if layer is None else repair_of(self._viewer, layer)
        if new is not old:
            self._listen(False)
            self.repair = new
            self._listen(True)
            self.turned.emit(old, new)

    def _listen(self, on: bool) -> None:
        if self.repair is not None:
            for signal, own in (
                (self.repair.changed, self.repair_changed),
                (self.repair.view.changed, self.view_changed),
            ):
                (signal.connect if on else signal.disconnect)(own)
