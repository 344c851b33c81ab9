"""The layers that are made from a source. Each has a role, and there is one of each role."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.colormaps import Colormap, CyclicLabelColormap, ensure_colormap

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import load
from napari_holefill.plugin.layers.images import (
    NODATA_KEY,
    STORED_KEY,
    LayerData,
    image_layer,
    placement,
)
from napari_holefill.plugin.layers.looks import with_hole_colour
from napari_holefill.records import Raster

_OUTPUT_KEY = "holefill output"
REPORT_KEY = "holefill report"
_LOOKS = ("contrast_limits", "gamma", "blending", "opacity", "interpolation2d")
# From the bottom of the layer list to its top. Layers of other roles go above all.
_ORDER: tuple[str, ...] = ("image", "levelled", "shade", "difference", "uncertainty", "mask")
_ORDER += ("outlines", "surface", "added", "holes", "numbers", "marks")


def changed_layer(record: Raster, state: Mapping[str, Any], suffix: str) -> LayerData:
    """Describe a layer of the source's kind that lies on it, and looks like it."""
    values, options, _ = image_layer(record, f"{state['name']} {suffix}", rgb=state["rgb"])
    options["metadata"] = {**state["metadata"], **options["metadata"]}
    options["metadata"].pop(NODATA_KEY, None)  # The record has it now.
    if "gamma" not in state:  # The source is a Labels layer.
        if not options["multiscale"]:
            values = np.ma.getdata(load(record.data)).copy()  # The user may paint in it.
        own = {key: options[key] for key in ("name", "metadata", "multiscale")}
        looks = {key: state[key] for key in ("colormap", "opacity", "blending")}
        return values, _on_source(own | looks, state), "labels"
    options |= {key: state[key] for key in _LOOKS}
    if not options["rgb"]:
        options["colormap"] = with_hole_colour(state["colormap"])
    return values, _on_source(options, state), "image"


def mask_layer(
    record: Raster, mask: Array, state: Mapping[str, Any], suffix: str, colour: str
) -> LayerData:
    """Describe a Labels layer of one colour that lies on the source."""
    labels, options = _overlay(record, mask.astype(np.uint8), state, suffix)
    return labels, options | {"colormap": one_colour(colour), "opacity": 0.3}, "labels"


def one_colour(colour: str) -> CyclicLabelColormap:
    """Return the colour map of a Labels layer in which all labels look alike."""
    # A direct colour map would make napari compile for a second.
    return CyclicLabelColormap(["transparent", colour])


def uncertainty_layer(
    record: Raster, sigma: Array, state: Mapping[str, Any], top: float
) -> LayerData:
    """Describe a hidden layer that is clear at zero, so that the measured pixels show through."""
    values, options = _overlay(record, sigma, state, "uncertainty")
    colours = ensure_colormap("inferno").colors[40:]
    options["colormap"] = Colormap(colours, name="uncertainty", low_color=(0, 0, 0, 0))
    looks = {"contrast_limits": (0.0, top or 1.0), "visible": False, "rgb": False}
    return values, options | looks, "image"


def difference_layer(difference: Raster, state: Mapping[str, Any], top: float) -> LayerData:
    """Describe a layer that is red where the ground was cut, blue where filled, and else clear."""
    values, options = _overlay(difference, difference.data, state, "difference")
    colours = [(0.8, 0.1, 0.1, 1), (1, 0.6, 0.5, 0), (0.5, 0.7, 1, 0), (0.1, 0.3, 0.9, 1)]
    options["colormap"] = Colormap(colours, controls=(0, 0.499, 0.501, 1), name="cut and fill")
    return (
        values,
        options | {"contrast_limits": (-top, top), "visible": True, "rgb": False},
        "image",
    )


def _overlay(
    record: Raster, data: Array, state: Mapping[str, Any], suffix: str
) -> tuple[Array, dict[str, Any]]:
    if state["rgb"] and data.ndim == record.data.ndim:
        first, *others = np.moveaxis(data, -1, 0)
        for other in others:
            first = np.maximum(first, other)
        data = first
    overlay = record.overlay(data, in_units=data.dtype.kind == "f")
    shown, described, _ = image_layer(overlay, "", rgb=False)
    options = {"name": f"{state['name']} {suffix}", "metadata": described["metadata"]}
    options["multiscale"] = isinstance(shown, list)
    return shown, _on_source(options, state)


def _on_source(options: dict[str, Any], state: Mapping[str, Any]) -> dict[str, Any]:
    if "scale" in state:
        scale = tuple(abs(float(step)) for step in state["scale"])
        options["metadata"][STORED_KEY] = replace(options["metadata"][STORED_KEY], scale=scale)
    return options | placement(state)


class Outputs:
    """The output layers of a source, or of the channels of one picture."""

    def __init__(self, viewer: Any, sources: Sequence[Any]) -> None:
        """Add no layer yet."""
        self._viewer, self.sources = viewer, list(sources)

    @property
    def name(self) -> str:
        """What the names of the layers that all channels share begin with."""
        return str(self.sources[0].name)

    def find(self, role: str, channel: int = 0) -> Any:
        """Return the layer that has this role, or None."""
        return find_output(self._viewer, self.sources[channel].unique_id, role)

    def pairs(self) -> list[tuple[Any, Any]]:
        """Return each source that has a result, with that result."""
        pairs = [(source, self.find("image", at)) for at, source in enumerate(self.sources)]
        return [(source, result) for source, result in pairs if result is not None]

    def layers(self) -> list[Any]:
        """Return the sources and the outputs that are in the viewer."""
        ids = [source.unique_id for source in self.sources]
        return [x for x in self._viewer.layers if (output_of(x) or [x.unique_id])[0] in ids]

    def put(
        self, role: str, described: LayerData, updated: Iterable[str] = (), channel: int = 0
    ) -> Any:
        """Add a layer, or give the one of this role its data, its place and the `updated` options.

        The user's selection stays, and so do the name and the looks that they gave the layer.
        """
        (data, options, kind), layer = described, self.find(role, channel)
        is_grid = layer is not None and kind in ("image", "labels")
        if layer is None or (is_grid and (layer.multiscale or isinstance(data, list))):
            self.remove(role, channel)
            layer = Layer.create(data, options, kind)
            self._own(layer, role, channel)
            self._insert(layer, role)
            return layer
        layer.data, now = data, layer.as_layer_data_tuple()[1]
        moved = [key for key in placement(options) if not np.array_equal(options[key], now[key])]
        for key in (*moved, *updated):
            setattr(layer, key, options[key])
        layer.metadata = options.get("metadata", {})
        self._own(layer, role, channel)
        return layer

    def put_in_steps(
        self, role: str, described: LayerData, updated: Iterable[str] = (), channel: int = 0
    ) -> Generator[None, None, Any]:
        """Do as `put`, but add the layer and draw it in two steps: each takes napari a while."""
        data, options, kind = described
        layer = self.put(role, (data, options | {"visible": False}, kind), updated, channel)
        yield
        if options.get("visible", True):
            layer.visible = True
        return layer

    def remove(self, role: str, channel: int = 0) -> None:
        """Remove the layer that has this role, if there is one."""
        remove_output(self._viewer, self.sources[channel].unique_id, role)

    def _own(self, layer: Any, role: str, channel: int) -> None:
        # A duplicate copies the metadata, and is the user's to keep.
        layer.metadata[_OUTPUT_KEY] = (self.sources[channel].unique_id, role, layer.unique_id)

    def _insert(self, layer: Any, role: str) -> None:
        layers = self._viewer.layers
        below = _ORDER[: _ORDER.index(role) + 1] if role in _ORDER else ()
        lower = [
            x for x in self.layers() if x in self.sources or (output_of(x) or ("", ""))[1] in below
        ]
        at = layers.index(lower[-1]) + 1 if lower and below else len(layers)
        selected, activates = set(layers.selection), getattr(layers, "_activate_on_insert", True)
        # To select the layer, and then the old ones again, would take a third of the time.
        layers._activate_on_insert = activates and not selected
        try:
            layers.insert(at, layer)
        finally:
            layers._activate_on_insert = activates
        if selected and selected != set(layers.selection):
            layers.selection = selected


def draw_vectors(layer: Any, colours: Any, vectors: Any = None) -> None:
    """Give a Vectors layer new colours, and perhaps new data.

    napari does not slice a hidden layer, and would then look up the colours of the old vectors.
    """
    was_visible = layer.visible
    if not was_visible:
        layer.visible = True
    if vectors is not None:
        layer.data = vectors
    layer.edge_color = colours
    if not was_visible:
        layer.visible = False


def remove_output(viewer: Any, source_id: Any, role: str) -> None:
    """Remove the layer that has this role, if there is one."""
    if (layer := find_output(viewer, source_id, role)) is not None:
        viewer.layers.remove(layer)


def output_of(layer: Any) -> tuple[Any, str] | None:
    """Return the id of the layer that `layer` was made from, and its role, if it is an output."""
    source_id, role, *own_id = layer.metadata.get(_OUTPUT_KEY, (None, ""))
    return (source_id, role) if own_id == [layer.unique_id] else None


def find_output(viewer: Any, source_id: Any, role: str) -> Any:
    """Return the layer that has this role among a source's outputs, or None."""
    return next((layer for layer in viewer.layers if output_of(layer) == (source_id, role)), None)
