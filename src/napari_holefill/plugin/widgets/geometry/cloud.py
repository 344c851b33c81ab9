"""The "Find holes in a point cloud" widget, and a form for each point-cloud method."""

from typing import Any

from magicgui.widgets import CheckBox

from napari_holefill.plugin import warm_up
from napari_holefill.plugin.layers.points import layer_cloud, merged_clouds, new_points_layer
from napari_holefill.plugin.widgets.common.options import form_of
from napari_holefill.plugin.widgets.geometry.cloud_source import CloudForm
from napari_holefill.plugin.widgets.geometry.hole_list import HoleListWidget, Kind
from napari_holefill.points.detection.search import search_cloud
from napari_holefill.points.fill import fill_found
from napari_holefill.points.methods import METHODS
from napari_holefill.records import PointCloud

_CLOUDS = Kind(
    PointCloud,
    ".laz",
    METHODS,
    read=layer_cloud,
    deciding=lambda c: [c.xyz, *(c.features.get(k, ()) for k in ("classification", "withheld"))],
    search=search_cloud,
    fill=fill_found,
    added=lambda result, state: new_points_layer(result, state) if len(result.new_points) else None,
    merged=merged_clouds,
)


class CloudWidget(HoleListWidget):
    """Find and fill the holes of a Points layer."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self.source = CloudForm(napari_viewer)
        self.water = CheckBox(text="also those with water", tooltip="Holes that hold class 9.")
        super().__init__(napari_viewer, _CLOUDS, self.source.points, self.source, self.water)
        self.runner.prepare_for(warm_up.for_clouds)

    def search_keywords(self) -> dict[str, Any]:
        """Return the settings of the search."""
        return self.source.keywords()

    def fill_keywords(self) -> dict[str, Any]:
        """Return the settings of the fill, but for the choice of holes."""
        return super().fill_keywords() | {"fill_water": self.water.value}


def __getattr__(name: str) -> type:
    return form_of(CloudWidget, METHODS, name)
