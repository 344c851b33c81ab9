"""The "Denoise" widget."""

from collections.abc import Mapping
from typing import Any

from napari_holefill.plugin.layers.outputs import changed_layer, mask_layer
from napari_holefill.plugin.widgets.common.options import option_control
from napari_holefill.plugin.widgets.restoration.image_tool import ImageTool, Outcome
from napari_holefill.records import Raster
from napari_holefill.restoration.denoise.fuzzy_kriging import WINDOW, denoise


class DenoiseWidget(ImageTool):
    """Denoise an Image layer, and show which pixels were kriged."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        button = "Denoise", "Add a denoised copy, and the map of the pixels that were kriged."
        controls = {"window": option_control(napari_viewer, WINDOW)}
        super().__init__(napari_viewer, button, _denoised, controls)


def _denoised(record: Raster, state: Mapping[str, Any], window: int) -> Outcome:
    result = denoise(record, window)
    kriged = mask_layer(record, result.kriged, state, "kriged pixels", "yellow")
    kriged[1]["visible"] = False
    return {"denoised": changed_layer(result.record, state, "denoised"), "kriged": kriged}, str(
        result
    )
