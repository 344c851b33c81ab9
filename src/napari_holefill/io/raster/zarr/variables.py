"""Zarr arrays as xarray and GDAL write them: with named axes, coordinates and CF attributes."""

import base64
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.extras import require
from napari_holefill.core.missing import stored_nodata
from napari_holefill.io.inventory import carry
from napari_holefill.io.raster import labelled
from napari_holefill.io.raster.zarr import groups
from napari_holefill.io.stores import is_store
from napari_holefill.records import Raster

_FILL, _DIMENSIONS = "_FillValue", "_ARRAY_DIMENSIONS"
_CF_KEYS = {_FILL, "missing_value", "nodata", "valid_range", "valid_min", "valid_max", "units"}
_CF_KEYS |= {"scale_factor", "add_offset", "flag_values"}
_REFERENCES = ("coordinates", "grid_mapping")


def is_variable(array: Any) -> bool:
    """Tell whether an array says anything by these conventions."""
    return bool(groups.dimension_names(array) or _CF_KEYS & set(array.attrs))


def describe(data: Any, array: Any, folder: Path, attrs: dict[str, Any]) -> Raster:
    """Return the record of an array with these attributes, and with the coordinates beside it."""
    require("xarray", "large", "This Zarr")
    import xarray as xr

    dims = groups.dimension_names(array)
    coords = _coordinates(array, folder.absolute().parent, dims) if dims else {}
    attrs = {key: value for key, value in attrs.items() if key != _DIMENSIONS}
    if isinstance(text := attrs.get(_FILL), str) and len(text) == 12 and text.endswith("="):
        attrs[_FILL] = struct.unpack("<d", base64.b64decode(text))[0]
    # Elsewhere the fill value only stands for chunks that were not written, and 0 is the default.
    fill = array.metadata.fill_value
    if _DIMENSIONS in array.attrs and fill is not None and (fill or coords):
        attrs.setdefault(_FILL, fill)
    like = xr.DataArray(data, coords, dims, folder.name, attrs)
    raster = labelled.describe(data, like, attrs, {})
    if coords:
        return raster
    return replace(
        raster, attributes={k: v for k, v in raster.attributes.items() if k != labelled.LABELS}
    )


def has_labels(record: Raster) -> bool:
    """Tell whether the record's axes came with names and coordinates."""
    return labelled.LABELS in record.attributes


def attributes_of(record: Raster, source: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the attributes for a record whose array had the `source` ones."""
    attrs = labelled.cf_attributes(record)
    attrs |= {key: source[key] for key in (*_REFERENCES, _DIMENSIONS) if key in source}
    if _FILL in attrs and _DIMENSIONS in source and _FILL not in source:
        del attrs[_FILL]  # It is the array's fill value.
    elif (
        _FILL in attrs
        and version == 3
        and record.data.dtype.kind == "f"
        and not isinstance(source.get(_FILL), float | int)
    ):
        attrs[_FILL] = base64.b64encode(struct.pack("<d", attrs[_FILL])).decode()
    return _plain(attrs)


def _plain(attrs: dict[str, Any]) -> dict[str, Any]:
    return {
        key: np.asarray(v).tolist() if isinstance(v, np.generic | np.ndarray) else v
        for key, v in attrs.items()
    }


def create_dataset(path: Path, record: Raster, version: int) -> tuple[str, dict[str, Any], Any]:
    """Write the record's coordinates. Return its variable's name, references and axes."""
    require("xarray", "large", "This Zarr")
    import xarray as xr

    dims, coords, mapping = labelled.axes_of(record)
    dataset = xr.Dataset(
        coords=coords, attrs=_plain(carry(record, groups.GLOBAL) or {})
    ).drop_encoding()
    others = [str(name) for name in dataset.coords if name not in dims]
    dataset.reset_coords().to_zarr(path, zarr_format=version, consolidated=False)
    references = {"coordinates": " ".join(others), "grid_mapping": mapping}
    references |= {_DIMENSIONS: dims} if version == 2 else {}  # type: ignore[dict-item]
    name = str(record.attributes.get(labelled.VARIABLE, [None])[0] or "image").replace("/", "_")
    return name, {key: value for key, value in references.items() if value}, dims


def fill_value(record: Raster, source: Any, is_labelled: bool) -> Any:
    """Return the value of chunks that are not stored. To xarray, it marks holes in format 2."""
    dtype = record.data.dtype
    if (marker := stored_nodata(record.nodata, dtype)) is not None:
        return marker
    if is_labelled:
        return np.nan if dtype.kind == "f" else None
    return (
        source
        if source is None or dtype.kind == "f" or stored_nodata(float(source), dtype) is not None
        else 0
    )


def _coordinates(array: Any, group: Path, dims: list[str]) -> dict[str, Any]:
    if not is_store(group):
        return {}
    found, sizes = {}, dict(zip(dims, array.shape, strict=True))
    for name in dict.fromkeys(
        [*dims, *groups.referenced(array), *groups.referenced(groups.open_node(group))]
    ):
        if Path(name).name == name and is_store(group / name):
            node = groups.open_node(group / name)
            own = groups.dimension_names(node) or [] if groups.is_array(node) else None
            if own is not None and tuple(map(sizes.get, own)) == node.shape:
                attrs = {k: v for k, v in node.attrs.items() if k not in (_FILL, _DIMENSIONS)}
                values = np.asarray(node[...])
                found[name] = (
                    own,
                    values.astype(object) if values.dtype.kind == "T" else values,
                    attrs,
                )
    return found
