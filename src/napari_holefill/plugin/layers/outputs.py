"""Put the result of a fill into the viewer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, DirectLabelColormap, ensure_colormap

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.plugin.layers.images import (
    STORED_KEY,
    LayerData,
    image_layer,
    placement,
    with_hole_colour,
)
from napari_holefill.raster.in_memory import FillResult
from napari_holefill.records import Raster

_OUTPUT_KEY = "holefill output"
REPORT_KEY = "holefill report"
_LOOKS = ("contrast_limits", "gamma", "blending", "opacity", "interpolation2d")


def result_layers(
    result: FillResult, state: Mapping[str, Any], with_uncertainty: bool
) -> dict[str, LayerData]:
    """Describe the output layers by role, given the source layer's state. No Qt is touched."""
    record = result.record
    report = result.report.to_dict() if with_uncertainty else result.report.summary()
    layers = {"image": changed_layer(record, state, "filled")}
    layers["image"][1]["metadata"][REPORT_KEY] = report
    if with_uncertainty and result.uncertainty is not None:
        sigma, extra = _overlay(record, result.uncertainty, state, "uncertainty")
        top = _high_uncertainty(result)
        extra |= {"colormap": _uncertainty_colours(), "contrast_limits": (0.0, top or 1.0)}
        layers["uncertainty"] = (sigma, extra | {"visible": False, "rgb": False}, "image")
    layers["mask"] = mask_layer(record, result.filled, state, "filled pixels", "orange")
    return layers


def _high_uncertainty(result: Any) -> float:
    if is_lazy(result.filled):
        return 2.5 * (result.report.expected_rmse or 0.0)
    made_up = result.uncertainty[result.filled]
    return float(np.quantile(made_up, 0.98)) if made_up.size else 0.0


def changed_layer(record: Raster, state: Mapping[str, Any], suffix: str) -> LayerData:
    """Describe an Image layer that lies on the source, and looks like it."""
    values, options, _ = image_layer(record, f"{state['name']} {suffix}")
    options["metadata"] = {**state["metadata"], **options["metadata"]}
    options |= {key: state[key] for key in _LOOKS}
    if not options["rgb"]:
        options["colormap"] = with_hole_colour(state["colormap"])
    return values, _on_source(options, state), "image"


def mask_layer(
    record: Raster, mask: Array, state: Mapping[str, Any], suffix: str, colour: str
) -> LayerData:
    """Describe a Labels layer of one colour that lies on the source."""
    labels, options = _overlay(record, mask.astype(np.uint8), state, suffix)
    colours = DirectLabelColormap(color_dict={None: colour, 0: "transparent"})
    return labels, options | {"colormap": colours, "opacity": 0.3}, "labels"


def _overlay(
    record: Raster, data: Array, state: Mapping[str, Any], suffix: str
) -> tuple[Array, dict[str, Any]]:
    shown, described, _ = image_layer(record.overlay(data), "")
    if described["rgb"]:
        flat = replace(record.overlay(data.max(axis=-1)), channel_axis=None)
        shown, described, _ = image_layer(flat, "")
    options = {"name": f"{state['name']} {suffix}", "metadata": described["metadata"]}
    options["multiscale"] = isinstance(shown, list)
    return shown, _on_source(options, state)


def _on_source(options: dict[str, Any], state: Mapping[str, Any]) -> dict[str, Any]:
    if "scale" in state:
        scale = tuple(abs(float(step)) for step in state["scale"])
        options["metadata"][STORED_KEY] = replace(options["metadata"][STORED_KEY], scale=scale)
    return options | placement(state)


def show_results(viewer: Any, source_id: Any, layers: Mapping[str, LayerData]) -> None:
    """Add the layers, or update those of an earlier run on the same source."""
    if "uncertainty" not in layers:
        remove_output(viewer, source_id, "uncertainty")
    for role, (data, options, kind) in layers.items():
        options["metadata"][_OUTPUT_KEY] = (source_id, role)
        layer = find_output(viewer, source_id, role)
        if layer is not None and (
            layer.multiscale or layer.data.shape != getattr(data, "shape", None)
        ):
            viewer.layers.remove(layer)
            layer = None
        if layer is None:
            layer = getattr(viewer, f"add_{kind}")(data, **options)
        else:
            layer.data = data
            for key, value in placement(options).items():
                setattr(layer, key, value)
            layer.metadata = options["metadata"]
            if role == "uncertainty":
                layer.contrast_limits = options["contrast_limits"]
        # A duplicate copies the metadata, and is the user's to keep.
        layer.metadata[_OUTPUT_KEY] = (source_id, role, layer.unique_id)
    viewer.layers.selection.active = find_output(viewer, source_id, "image")


def replace_output(viewer: Any, source_id: Any, role: str, described: LayerData) -> Any:
    """Add a layer in place of the one that had this role, and return it."""
    remove_output(viewer, source_id, role)
    data, options, kind = described
    layer = getattr(viewer, f"add_{kind}")(data, **options)
    layer.metadata[_OUTPUT_KEY] = (source_id, role, layer.unique_id)
    return layer


def remove_output(viewer: Any, source_id: Any, role: str) -> None:
    """Remove the layer that has this role, if there is one."""
    if (layer := find_output(viewer, source_id, role)) is not None:
        viewer.layers.remove(layer)


def output_of(layer: Any) -> tuple[Any, str] | None:
    """Return the id of the layer that `layer` was filled from, and its role, if it is an output."""
    source_id, role, *own_id = layer.metadata.get(_OUTPUT_KEY, (None, ""))
    return (source_id, role) if own_id == [layer.unique_id] else None


def find_output(viewer: Any, source_id: Any, role: str) -> Any:
    """Return the layer that has this role among a source's outputs, or None."""
    return next((layer for layer in viewer.layers if output_of(layer) == (source_id, role)), None)


def _uncertainty_colours() -> Colormap:
    """Return inferno, clear at zero so that the measured pixels show through."""
    colours = ensure_colormap("inferno").colors[40:]
    return Colormap(colours, name="uncertainty", low_color=(0, 0, 0, 0))
