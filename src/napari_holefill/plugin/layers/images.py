"""Convert between records and napari layers."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pint

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import (
    as_dask,
    is_large_shape,
    is_lazy,
    load,
    sample_of,
    whole_pixels,
)
from napari_holefill.core.missing import as_measured, stored_nodata
from napari_holefill.plugin.layers.axes import LABELS, stated_letters, with_layer_axes
from napari_holefill.plugin.layers.large import pyramid
from napari_holefill.plugin.layers.looks import colour_limits, palette_looks, value_looks
from napari_holefill.plugin.quantities import ValueUnit
from napari_holefill.raster.request.suggestions import suspect_marker
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters, stack_letters
from napari_holefill.records.raster import looks_like_colour

LayerData = tuple[Any, dict[str, Any], str]

STORED_KEY = "holefill"
NODATA_KEY = "holefill no-data values"
UNIT_KEY = "holefill value unit"
PATH_KEY = "holefill path"
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


@dataclass(frozen=True)
class Stored:
    """How a layer's values were stored, kept in its metadata so that they can be written back.

    `record` has an empty array of the stored type. `shape` and `scale` are the layer's, as made.
    `lazy` has the stored values of a lazy layer, under the name of the array that shows them.
    """

    record: Raster
    shape: tuple[int, ...]
    scale: tuple[float, ...]
    lazy: Mapping[str, Any] = field(default_factory=dict)


def image_layer(raster: Raster, name: str, rgb: bool | None = None) -> LayerData:
    """Describe an Image layer whose holes are NaN, and show in a colour of their own.

    A lazy image stays lazy only if it is large. `rgb` overrules the record's word on colours.
    """
    if is_lazy(raster.data) and not is_large_shape(raster.data.shape):
        raster = replace(raster, data=load(raster.data))
    shape, axis = raster.data.shape, raster.channel_axis
    is_colour = raster.is_colour if rgb is None else rgb
    if axis is None and is_colour and looks_like_colour(shape):
        axis, raster = -1, replace(raster, channel_axis=len(shape) - 1, spacing=None)
    is_last = axis is not None and axis % len(shape) == len(shape) - 1
    rgb = is_colour and is_last and shape[-1] in (3, 4)
    data = _shown(raster, rgb)
    drawn = data
    if is_lazy(data):
        levels = raster.attributes.get("_levels", {}).get(as_dask(raster.data).name, ())
        drawn = pyramid(data, rgb, [_shown(replace(raster, data=level), rgb) for level in levels])
    measured = np.ma.getdata(sample_of(drawn[-1] if isinstance(drawn, list) else data))
    measured = measured[np.isfinite(measured)]
    scale, units = _scale_and_units(raster, data.ndim - rgb, _slider_axis(axis, data.ndim, rgb))
    empty = replace(raster, data=np.empty((0,) * data.ndim, raster.data.dtype))
    options = {"name": name, "rgb": rgb, "scale": scale, "units": units}
    if stack_letters(raster):
        shown = _in_layer_order(letters(raster) or "", rgb)
        options["axis_labels"] = tuple(LABELS[letter] for letter in shown)
        is_length = (letter in "ZYX" for letter in shown)
        options["units"] = tuple(
            u if keep else "pixel" for u, keep in zip(units, is_length, strict=True)
        )
    lazy = {data.name: raster.data} if is_lazy(data) else {}
    options["metadata"] = {STORED_KEY: Stored(empty, data.shape, scale, lazy)}
    if not rgb:
        suspect = suspect_marker(raster)
        options |= value_looks(measured, "gray", () if suspect is None else (suspect.value,))
        options |= palette_looks(raster.palette) if raster.palette else {}
    elif raster.data.dtype != data.dtype or data.dtype != np.uint8:
        options["contrast_limits"] = colour_limits(measured)
    return drawn, options | {"multiscale": isinstance(drawn, list)}, "image"


def _in_layer_order(axes: str, rgb: bool) -> str:
    return axes if not axes.endswith("C") else axes[:-1] if rgb else "C" + axes[:-1]


def _shown(raster: Raster, rgb: bool) -> Any:
    """Return the values in a native type, with NaN in the holes and any channel slider first."""
    data: Any = raster.data
    bare = replace(raster, data=np.empty(0))
    is_marked = bool(raster.markers or raster.colour_key) or raster.alpha is not None
    if is_lazy(data):
        data = whole_pixels(data, raster.channel_axis)
        has_holes = is_marked or np.ma.isMaskedArray(data._meta)
    else:
        has_holes = bool(raster.missing.any())
    # A colour picture that has its own way to mark holes keeps its type.
    as_nan = has_holes and not (rgb and is_marked)
    dtype = (np.promote_types(data.dtype, np.float32) if as_nan else data.dtype).newbyteorder("=")

    def convert(block: Array) -> Array:
        values = np.ma.getdata(block).astype(dtype, copy=as_nan)
        if as_nan:
            values[replace(bare, data=block).missing] = np.nan
        return values

    shown = data.map_blocks(convert, meta=np.empty(0, dtype)) if is_lazy(data) else convert(data)
    is_last = raster.channel_axis is not None and raster.channel_axis % data.ndim == data.ndim - 1
    return np.moveaxis(shown, -1, 0) if is_last and not rgb else shown


def layer_record(data: Any, state: Mapping[str, Any], lazy: bool = False) -> Raster:
    """Return a layer's values as their file stored them; see `Layer.as_layer_data_tuple`.

    This undoes `image_layer`, and works on layers from any other source too. With `lazy`, a large
    dask or zarr layer is not loaded.
    """
    values = data[0] if state.get("multiscale") else data
    name = getattr(values, "name", "") if is_lazy(values) else ""
    values = values if is_lazy(values) else np.asanyarray(values)
    keep = as_dask if lazy and is_lazy(values) and is_large_shape(values.shape) else load
    rgb = bool(state.get("rgb"))
    scale = tuple(abs(float(step)) for step in state.get("scale", ()))
    stored = state.get("metadata", {}).get(STORED_KEY)
    if isinstance(stored, Stored) and stored.shape != values.shape:
        if stored.record.transform is not None:
            warnings.warn(
                f"Layer {state.get('name')!r} no longer has its file's shape, so its position on "
                "the map is not kept.",
                stacklevel=2,
            )
        stored = None
    if not isinstance(stored, Stored):
        record = Raster(keep(values), channel_axis=values.ndim - 1 if rgb else None)
        record = _with_scale(record, scale, state) if set(scale) - {1.0} else record
        return with_layer_axes(record, state, None, is_ours=False)
    record, axis = stored.record, stored.record.channel_axis
    slider = _slider_axis(axis, values.ndim, rgb)
    if scale and scale != stored.scale and record.transform is None:
        record = _with_scale(record, tuple(s for i, s in enumerate(scale) if i != slider), state)
    if name in stored.lazy:
        values = keep(stored.lazy[name])
    else:
        values = keep(values)
        if slider is not None and axis is not None and axis % values.ndim != slider:
            values = np.moveaxis(values, slider, axis)
        values = values if is_lazy(values) else _as_stored(values, record)
    return with_layer_axes(replace(record, data=values), state, slider, is_ours=True)


def is_rgb(layer: Any) -> bool:
    """Tell whether a layer shows its last axis as colours, which a Labels layer never does."""
    return bool(getattr(layer, "rgb", False))


def state_of(layer: Any) -> dict[str, Any]:
    """Return the state of an Image or Labels layer, with the key "rgb" in either case."""
    return {"rgb": False, **layer.as_layer_data_tuple()[1]}


def channel_slider(image: Any) -> int | None:
    """Return the axis of an Image layer that holds its channels, unless they are its colours."""
    if (stored := _stored_of(image)) is not None:
        return _slider_axis(stored.record.channel_axis, len(stored.shape), is_rgb(image))
    stated = stated_letters(_axes_state(image), is_ours=False)
    return stated.index("C") if "C" in stated and not is_rgb(image) else None


def stack_meanings(image: Any) -> str:
    """Return T, Z or I for each of the `stack_axes` of an Image layer. This reads no pixel."""
    stored, shape = _stored_of(image), tuple(image.level_shapes[0])
    record = (
        stored.record
        if stored
        else Raster(np.empty((0,) * len(shape)), channel_axis=-1 if is_rgb(image) else None)
    )
    slider = channel_slider(image) if stored else None
    found = letters(with_layer_axes(record, _axes_state(image), slider, stored is not None))
    return found.replace("C", "")[:-2] if found else "I" * len(stack_axes(image))


def _stored_of(image: Any) -> Stored | None:
    stored = image.metadata.get(STORED_KEY)
    fits = isinstance(stored, Stored) and stored.shape == tuple(image.level_shapes[0])
    return stored if fits else None


def _axes_state(image: Any) -> dict[str, Any]:
    return {name: getattr(image, name) for name in ("axis_labels", "units", "scale")}


def stack_axes(image: Any) -> list[int]:
    """Return the axes of an Image layer that are neither a frame's nor its channels."""
    return [axis for axis in range(image.ndim) if axis != channel_slider(image)][:-2]


def chosen_nodata(metadata: Mapping[str, Any]) -> tuple[float, ...]:
    """Return the no-data values that the user gave a layer, besides its file's."""
    return tuple(metadata.get(NODATA_KEY, ()))


def choose_nodata(image: Any, values: tuple[float, ...]) -> None:
    """Give a layer no-data values that hold in every widget, and show those pixels as holes."""
    if values == chosen_nodata(image.metadata):
        return
    image.metadata[NODATA_KEY] = values
    if hasattr(image, "gamma") and not image.rgb and image.blending != "additive":
        sample = np.ma.getdata(sample_of(image.data[-1] if image.multiscale else image.data))
        for name, look in value_looks(sample[np.isfinite(sample)], image.colormap, values).items():
            setattr(image, name, look)


def value_unit_of(metadata: Mapping[str, Any]) -> ValueUnit:
    """Return what the values of a layer mean. A unit that the user gave overrules the file's."""
    stored = metadata.get(STORED_KEY)
    unit = ValueUnit.of(stored.record) if isinstance(stored, Stored) else ValueUnit()
    return replace(unit, name=metadata.get(UNIT_KEY) or unit.name)


def source_path(layer: Any) -> Path | None:
    """Return the file that a layer was opened from."""
    path = layer.metadata.get(PATH_KEY) or layer.source.path
    return Path(path) if path else None


def placement(state: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that put a new layer exactly on the one that has this `state`."""
    return {key: state[key] for key in _PLACEMENT if key in state}


def pint_unit(name: str | None) -> str:
    """Return a unit as napari takes it, or "pixel" if it is unknown."""
    try:
        return str(pint.get_application_registry().Unit(name or "pixel"))
    except Exception:  # pint has several kinds of error for a name that it does not know.
        return "pixel"


def unit_name(unit: Any) -> str | None:
    """Return the symbol of a layer's unit, or None for pixels."""
    return None if unit.dimensionless or "pixel" in str(unit) else f"{unit:~}".replace("μ", "µ")


def _slider_axis(channel_axis: int | None, ndim: int, rgb: bool) -> int | None:
    """Return the layer's axis that holds channels which are not shown as colours."""
    if channel_axis is None or rgb:
        return None
    return 0 if channel_axis % ndim == ndim - 1 else channel_axis % ndim


def _scale_and_units(
    raster: Raster, ndim: int, slider: int | None
) -> tuple[tuple[float, ...], tuple[str, ...]]:
    steps = list(map(float, raster.spacing or ()))
    axes = [(1.0, "pixel")] * ndim
    spatial = [axis for axis in range(ndim) if axis != slider]
    for axis, step in zip(reversed(spatial), reversed(steps), strict=False):
        axes[axis] = step, pint_unit(raster.unit)
    return tuple(step for step, _ in axes), tuple(unit for _, unit in axes)


def _with_scale(record: Raster, scale: tuple[float, ...], state: Mapping[str, Any]) -> Raster:
    units = [pint.get_application_registry().Unit(u) for u in state.get("units", ["pixel"])]
    steps = list(scale)
    for back, unit in enumerate(reversed(units[-len(steps) :]), 1):
        if unit != units[-1] and not unit.dimensionless and unit.is_compatible_with(units[-1]):
            steps[-back] = float((steps[-back] * unit).to(units[-1]).magnitude)
    return replace(record, spacing=tuple(steps), unit=unit_name(units[-1]))


def _as_stored(values: Array, record: Raster) -> Array:
    """Give NaN its marker again and the values their type, unless an edit makes that lossy."""
    dtype = record.data.dtype
    if values.dtype.kind != "f" or (values.dtype == dtype and record.nodata is None):
        return values
    missing = ~np.isfinite(values)
    restored = as_measured(np.where(missing, 0, values), dtype)
    if (restored != values)[~missing].any():
        return values
    marker = stored_nodata(next(iter(record.markers or record.colour_key or ()), None), dtype)
    if marker is None and dtype.kind != "f":
        return np.ma.MaskedArray(restored, missing) if missing.any() else restored
    if marker is None:
        marker = np.nan if record.nodata is None else record.nodata
    restored[missing] = marker
    return restored
