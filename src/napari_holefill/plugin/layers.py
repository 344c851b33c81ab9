"""Convert between records and napari layers."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pint
from napari.utils.colormaps import Colormap, ensure_colormap

from napari_holefill.core.arrays import Array
from napari_holefill.core.missing import as_measured, stored_nodata
from napari_holefill.io.records import Raster
from napari_holefill.raster.hints import sample_of, suspect_zero_share

LayerData = tuple[Any, dict[str, Any], str]

STORED_KEY = "holefill"
HOLE_COLOUR = (1.0, 0.2, 0.7, 1.0)
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


@dataclass(frozen=True)
class Stored:
    """How a layer's values were stored, kept in its metadata so that they can be written back.

    `record` has an empty array of the stored type. `shape` and `scale` are the layer's, as made.
    """

    record: Raster
    shape: tuple[int, ...]
    scale: tuple[float, ...]


def image_layer(raster: Raster, name: str) -> LayerData:
    """Describe an Image layer whose holes are NaN, and show in a colour of their own."""
    data, axis = np.ma.getdata(raster.data), raster.channel_axis
    if axis is None and data.ndim > 2 and data.shape[-1] in (3, 4) and data.shape[-2] > 8:
        axis, raster = -1, replace(raster, channel_axis=data.ndim - 1, spacing=None)
    is_last = axis is not None and axis % data.ndim == data.ndim - 1
    rgb = is_last and data.shape[-1] in (3, 4)
    missing = raster.missing
    measured = sample_of(data)[~sample_of(missing)]
    # Black stands for a hole in a colour picture; it keeps its type.
    if missing.any() and not (rgb and raster.nodata is not None):
        data = data.astype(np.promote_types(data.dtype, np.float32).newbyteorder("="))
        data[missing] = np.nan
    elif not data.dtype.isnative:
        data = data.astype(data.dtype.newbyteorder("="))
    if is_last and not rgb:
        data = np.moveaxis(data, -1, 0)
    scale, units = _scale_and_units(raster, data.ndim - rgb, _slider_axis(axis, data.ndim, rgb))
    empty = replace(raster, data=np.empty((0,) * data.ndim, raster.data.dtype))
    options = {"name": name, "rgb": rgb, "scale": scale, "units": units}
    options["metadata"] = {STORED_KEY: Stored(empty, data.shape, scale)}
    if not rgb:
        zeros_are_holes = bool(suspect_zero_share(raster)) and measured.min() == 0
        shown = measured[measured != 0] if zeros_are_holes else measured
        options["contrast_limits"] = _contrast_limits(shown, zeros_are_holes)
        options["colormap"] = with_hole_colour("gray", zeros_are_holes)
    elif raster.data.dtype != data.dtype or data.dtype != np.uint8:
        options["contrast_limits"] = _contrast_limits(np.append(measured, 0), False)
    return data, options, "image"


def layer_record(data: Any, state: Mapping[str, Any]) -> Raster:
    """Return a layer's values as their file stored them; see `Layer.as_layer_data_tuple`.

    This undoes `image_layer`, and works on layers from any other source too.
    """
    values = np.asanyarray(data[0] if state.get("multiscale") else data)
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
        record = Raster(values, channel_axis=values.ndim - 1 if rgb else None)
        return _with_scale(record, scale, state) if set(scale) - {1.0} else record
    record, axis = stored.record, stored.record.channel_axis
    slider = _slider_axis(axis, values.ndim, rgb)
    if slider is not None and axis is not None and axis % values.ndim != slider:
        values = np.moveaxis(values, slider, axis)
    if scale and scale != stored.scale and record.transform is None:
        record = _with_scale(record, tuple(s for i, s in enumerate(scale) if i != slider), state)
    return replace(record, data=_as_stored(values, record))


def placement(state: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that put a new layer exactly on the one that has this `state`."""
    return {key: state[key] for key in _PLACEMENT if key in state}


def with_hole_colour(colormap: Any, below_range: bool = False) -> Colormap:
    """Return `colormap` with NaN, and if asked all values below its range, in the holes' colour."""
    base = ensure_colormap(colormap)
    name = base.name.split(" with ")[0] + (" with zeros" if below_range else " with holes")
    return Colormap(
        base.colors,
        name=name,
        controls=base.controls,
        interpolation=base.interpolation,
        nan_color=HOLE_COLOUR,
        low_color=HOLE_COLOUR if below_range else None,
    )


def pint_unit(name: str | None) -> str:
    """Return a unit as napari takes it, or "pixel" if it is unknown."""
    try:
        return str(pint.get_application_registry().Unit(name or "pixel"))
    except Exception:  # pint has several kinds of error for a name that it does not know.
        return "pixel"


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
    name = None if units[-1].dimensionless or "pixel" in str(units[-1]) else f"{units[-1]:~}"
    return replace(record, spacing=tuple(steps), unit=name and name.replace("μ", "µ"))


def _as_stored(values: Array, record: Raster) -> Array:
    """Give NaN its marker again and the values their type, unless an edit makes that lossy."""
    dtype = record.data.dtype
    if values.dtype.kind != "f" or (values.dtype == dtype and record.nodata is None):
        return values
    missing = ~np.isfinite(values)
    restored = as_measured(np.where(missing, 0, values), dtype)
    if (restored != values)[~missing].any():
        return values
    marker = stored_nodata(record.nodata, dtype)
    if marker is None and dtype.kind != "f":
        return np.ma.MaskedArray(restored, missing) if missing.any() else restored
    if marker is None:
        marker = np.nan if record.nodata is None else record.nodata
    restored[missing] = marker
    return restored


def _contrast_limits(measured: Array, room_below: bool) -> tuple[float, float]:
    if not measured.size:
        return 0.0, 1.0
    low, high = float(measured.min()), float(measured.max())
    if room_below:
        low = max(low - 0.02 * (high - low), low / 2)
    return low, high if high > low else low + max(abs(low) * 1e-3, 1.0)
