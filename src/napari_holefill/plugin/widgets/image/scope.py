"""The choice of how much of a stack to fill, and whether as a volume."""

from typing import Any

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Labels

from napari_holefill.plugin.layers.images import stack_axes, stack_meanings
from napari_holefill.plugin.widgets.common.controls import narrow

_SLICES = [("all slices, one by one", "all"), ("this slice", "slice")]
_LINKED = [
    ("all slices, with their neighbours", "all"),
    ("all slices, one by one", "apart"),
    ("this slice alone", "slice"),
]
_ONE_VOLUME = [("the volume, in 3-D", "volumes")]
_VOLUMES = [("all volumes, in 3-D", "volumes"), ("this volume, in 3-D", "volume")]


class ScopeChoice(ComboBox):
    """All slices, the one on show, or the volume. It hides for an image that is one frame."""

    def __init__(self, viewer: Any) -> None:
        """Start with no image."""
        self._viewer, self._offered = viewer, _SLICES
        super().__init__(
            label="fill",
            choices=lambda _: self._offered,
            tooltip="In 3-D, a lost slice or a damaged block is filled from the slices around it.",
        )
        narrow(self)

    @property
    def follows_slider(self) -> bool:
        """Whether the choice depends on the slice that is on show."""
        return self.value in ("slice", "volume")

    def fit(self, image: Any) -> None:
        """Offer what suits this layer."""
        count = 0 if image is None else len(stack_axes(image))
        slices = _LINKED if count and stack_meanings(image).strip("I") else _SLICES
        self._offered = [slices[:1], slices + _ONE_VOLUME, slices + _VOLUMES][min(count, 2)]
        self.reset_choices()
        if count and isinstance(image, Labels):
            self.value = "volumes"
        self.visible = count > 0

    def keywords(self, image: Any) -> dict[str, Any]:
        """Return the keywords of `fill_layer` for the choice."""
        in_depth = self.value in ("volume", "volumes")
        keywords: dict[str, Any] = {"spatial_dims": 3} if in_depth else {}
        if self.value == "apart":
            return {"spatial_dims": 2}
        if not self.follows_slider:
            return keywords
        dims, axes = self._viewer.dims, stack_axes(image)[: -1 if in_depth else None]
        if any(axis + dims.ndim - image.ndim in dims.displayed for axis in axes):
            raise ValueError("No single slice is on show. Show the last two axes, or fill all.")
        point = np.rint(image.world_to_data(dims.point)).astype(int)
        return keywords | {"frame": tuple(int(point[axis]) for axis in axes)}
