"""How one cloud or mesh and its fills are shown. All widgets that work on it share this."""

from collections.abc import Collection
from typing import Any

import numpy as np
from psygnal import Signal

from napari_holefill.core.arrays import Bools
from napari_holefill.plugin.background import Steps
from napari_holefill.plugin.display.camera import face, frame_points
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.outlines import Rims
from napari_holefill.plugin.layers.outputs import Outputs, draw_vectors


class GeometryView:
    """The switches Before, Outlines, Numbers and Ground, and the chosen hole."""

    changed = Signal()

    def __init__(self, viewer: Any, outputs: Outputs) -> None:
        """Show the layer as it is."""
        self._viewer, self._outputs, self._source = viewer, outputs, outputs.sources[0]
        self.before, self.outlines, self.numbers = False, True, True
        self.chosen: int | None = None
        self.ground: Bools | None = None
        self._size_limits: Any = getattr(self._source, "canvas_size_limits", None)
        self._rims: Rims | None = None
        self._hides_source, self._replaced, self._is_masked = False, list[int](), False

    @property
    def can_switch(self) -> bool:
        """Whether there is a fill to show or to hide."""
        return self._outputs.find("added") is not None

    def show(
        self,
        added: LayerData | None,
        rims: Rims | None,
        hides_source: bool,
        replaced: Collection[int],
    ) -> Steps:
        """Show the fills and the holes. The source's points in the `replaced` holes are hidden."""
        if self._hides_source and not hides_source:
            self._source.visible = True
        self._rims, self._hides_source, self._replaced = rims, hides_source, list(replaced)
        self._viewer.dims.ndisplay = 3
        # Points and vertices bring their colours, which napari cannot change in the same step.
        was_selected = self._outputs.find("added") in self._viewer.layers.selection
        if was_selected and self._source in self._viewer.layers:
            self._viewer.layers.selection.active = self._source
        self._outputs.remove("added")
        if added is not None:
            self._outputs.put("added", added)
        yield
        if rims is None:
            self._outputs.remove("holes")
            self._outputs.remove("numbers")
        else:
            self._outputs.put("holes", rims.outline_layer(), ("edge_width",))
            yield
        if rims is None or self.chosen not in rims.ids:
            self.chosen = None
        self._highlight()
        self.switch(before=False)

    def switch(self, **switches: Any) -> None:
        """Set `before`, `outlines`, `numbers` or `ground`, a mask of the points to show."""
        vars(self).update(switches)
        for role, visible in (
            ("added", not self.before),
            ("holes", self.outlines),
            ("numbers", self.numbers),
        ):
            if (layer := self._outputs.find(role)) is not None:
                layer.visible = visible
        if self._hides_source:
            self._source.visible = self.before
        self._mask_points()
        self.changed.emit()

    def go_to(self, id_: int) -> None:
        """Frame a hole, turn to face it, and highlight it."""
        if (rims := self._rims) is None or id_ not in rims.ids:
            return
        self.chosen, at, to_world = id_, int(np.argmax(rims.ids == id_)), self._source.data_to_world
        starts, centre = rims.edges[rims.owners == at, 0], rims.centres[at]
        corners = np.array([to_world(end) for end in (starts.min(axis=0), starts.max(axis=0))])
        self._viewer.dims.ndisplay = 3
        face(self._viewer, np.subtract(to_world(centre + rims.normals[at]), to_world(centre)))
        frame_points(self._viewer, corners)
        self._highlight()
        self.changed.emit()

    def _highlight(self) -> None:
        if self._rims is not None:
            if (layer := self._outputs.find("holes")) is not None:
                draw_vectors(layer, self._rims.edge_colours(self.chosen))
            self._outputs.put(
                "numbers", self._rims.number_layer(self.chosen), ("features",)
            ).visible = self.numbers

    def _mask_points(self) -> None:
        source, hides_old = self._source, bool(self._replaced) and not self.before
        if not (hides_old or self.ground is not None or self._is_masked):
            return
        shown = np.ones(len(source.data), bool)
        if self.ground is not None and len(self.ground) == len(shown):
            shown &= self.ground
        if hides_old and "hole_id" in source.features:
            shown &= ~np.isin(source.features["hole_id"], self._replaced)
        if not np.array_equal(shown, source.shown):
            # napari 0.9 draws all points in 3-D, unless they have no size and no least size.
            sizes = np.where(source.size > 0, source.size, source.size.max())
            source.shown, source.size = shown, np.where(shown, sizes, 0)
            source.canvas_size_limits = (
                self._size_limits if shown.all() else (0, self._size_limits[1])
            )
        self._is_masked = not shown.all()
