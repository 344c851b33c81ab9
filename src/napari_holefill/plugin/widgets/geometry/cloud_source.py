"""The part of a widget that says which cloud to use, and what its surface is."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container
from napari.layers import Points
from napari.utils.notifications import show_error

from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.layers.points import COLOURINGS, point_colours, shown_cloud
from napari_holefill.plugin.widgets.common.controls import (
    Fold,
    LayerChoice,
    form,
    narrow,
    optional_field,
    optional_number,
)
from napari_holefill.points.detection.search import SURFACES


class CloudForm(Container):
    """Choose a Points layer, its colours, and how its holes are found."""

    def __init__(self, viewer: Any) -> None:
        """Start on the selected layer."""
        self.points = LayerChoice(viewer, is_cloud, label="points", tooltip="The cloud to repair.")
        self.colouring = ComboBox(
            label="colour by",
            choices=COLOURINGS,
            nullable=True,
            value=None,
            tooltip="Only the view.",
        )
        self.classes = optional_field(
            "classes", "The classes that make the surface, such as 2, 11.", "ground, or else all"
        )
        self.ground_filter = CheckBox(
            text="find the ground first", tooltip="For lidar without classes: a cloth simulation."
        )
        self.surface = ComboBox(
            label="surface",
            choices=SURFACES,
            tooltip="terrain: one layer from above. sheet: one layer, such as a wall. object: any.",
        )
        self.max_edge = optional_field(
            "longest edge", "A triangle with a longer edge spans a hole.", "by the local spacing"
        )
        self.more = Fold(self.classes, self.ground_filter, narrow(self.surface), self.max_edge)
        fields = form(self.points, narrow(self.colouring))
        super().__init__(widgets=[fields, self.more], labels=False)
        self.margins = (0, 0, 0, 0)
        self.points.choose(viewer.layers.selection.active)
        self.points.changed.connect(lambda: setattr(self.colouring, "value", None))
        self.colouring.changed.connect(self._colour)

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of the search."""
        classes = self.classes.value.replace(",", " ").split()
        if not all(label.isdecimal() for label in classes):
            raise ValueError(
                f"Classes are whole numbers such as 2, 11, not {self.classes.value!r}."
            )
        return {
            "classes": [int(label) for label in classes] or None,
            "ground_filter": self.ground_filter.value,
            "surface": self.surface.value,
            "max_edge": optional_number(self.max_edge),
        }

    def _colour(self) -> None:
        if (layer := self.points.layer) is not None and self.colouring.value and len(layer.data):
            try:
                cloud = shown_cloud(*layer.as_layer_data_tuple()[:2])
                layer.face_color = layer.border_color = point_colours(cloud, self.colouring.value)
            except ValueError as error:
                show_error(str(error))


def is_cloud(layer: Any) -> bool:
    """Tell whether a layer is a 3-D cloud, other than the new points of a fill."""
    return isinstance(layer, Points) and layer.ndim == 3 and output_of(layer) is None
