"""LAS and LAZ, through laspy."""

import copy
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import laspy
import numpy as np

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.io.checks import check_size, warn_not_kept
from napari_holefill.io.cloud.common import (
    colours_as,
    flat_features,
    stacked_features,
    stored_names,
)
from napari_holefill.io.cloud.las_checks import check_point_count, check_record_counts
from napari_holefill.io.georeference import coordinate_unit
from napari_holefill.io.inventory import keep_fields, unread
from napari_holefill.records import PointCloud

HEADER_KEY = "LAS header records"
_LARGEST_COUNT = 2**31 - 1
_LONGEST_NAME = 31
_POINTS_AT_ONCE = 500_000
_MARKS = {"hole_id": "u4", "fill_uncertainty": "f4"}


def read(path: Path) -> PointCloud:
    """Read every dimension of every point. A broken CRS is kept, but not understood."""
    with opened(path) as file:
        if file.header.point_count == 0:
            raise ValueError("it holds no point")
        check_size((file.header.point_count, file.header.point_format.size), np.uint8)
        las = file.read()
    names = [name for name in las.point_format.dimension_names if name not in ("X", "Y", "Z")]
    crs, encoding = read_crs(path, las.header), las.header.global_encoding
    waveforms = encoding.waveform_data_packets_internal or encoding.waveform_data_packets_external
    return PointCloud(
        np.column_stack([las.x, las.y, las.z]),
        features=stacked_features({name: np.array(las[name]) for name in names}),
        crs=crs,
        unit=coordinate_unit(crs),
        attributes={HEADER_KEY: _without_index(las.header), "_las crs": crs}
        | unread(["waveforms"] if waveforms and las.point_format.has_waveform_packet else []),
    )


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield laspy's reader of a file whose header has been checked."""
    check_record_counts(path)
    with laspy.open(path) as file:
        check_point_count(path, file.header)
        yield file


def write(path: Path, cloud: PointCloud) -> None:
    """Write with the header that was read, if any. Other features become extra dimensions."""
    features = {name: v for name, v in cloud.features.items() if v.dtype.kind not in "OU"}
    keep_fields(features)
    if HEADER_KEY in cloud.attributes:
        header = copy.deepcopy(cloud.attributes[HEADER_KEY])
    else:
        header, features = _new_header(cloud), features | colours_as(cloud, 16)
        # LAS counts returns from 1.
        for name in ("return_number", "number_of_returns"):
            features.setdefault(name, features.get("return_number", np.ones(len(cloud.xyz), "u1")))
    if cloud.crs is not None and cloud.crs != cloud.attributes.get("_las crs"):
        _set_crs(header, cloud.crs)
    standard = set(header.point_format.dimension_names)
    # An extra dimension has up to three values. Longer rows take one for each value.
    for name, values in list(features.items()):
        is_split = f"{name}[0]" in standard or values.shape[1:] not in ((), (2,), (3,))
        if is_split and name not in standard:
            features |= flat_features({name: features.pop(name)})
    extra = {
        name: features.pop(name)
        for name in list(features)
        if name not in standard
        or not _fits(features[name], header.point_format.dimension_by_name(name))
    }
    features |= _add_dimensions(path, header, extra)
    las = laspy.LasData(header, _records(header, cloud.xyz, features))
    with path.open("w+b") as stream:
        las.write(stream, do_compress=path.suffix.lower() == ".laz")
    if path.name.lower().endswith(".copc.laz"):
        warn_not_kept(path, ["COPC index, so it is a plain LAZ file"])


def write_extended(source: Path, path: Path, new: Iterable[PointCloud], only_new: bool) -> None:
    """Copy a file's records part by part, and add the `new` points with their marks."""
    with opened(source) as reader, path.open("w+b") as stream:
        header = _without_index(copy.deepcopy(reader.header))
        for name in sorted(_MARKS.keys() - set(header.point_format.dimension_names), reverse=True):
            _add_extra_bytes(header, name, _MARKS[name])
        compress = path.suffix.lower() == ".laz"
        with laspy.LasWriter(stream, header, do_compress=compress, closefd=False) as writer:
            for old in () if only_new else reader.chunk_iterator(_POINTS_AT_ONCE):
                records = laspy.ScaleAwarePointRecord.zeros(len(old), header=header)
                for name in old.array.dtype.names:
                    records.array[name] = old.array[name]
                writer.write_points(records)
            held = set(header.point_format.dimension_names)
            for cloud in new:
                features = {name: v for name, v in cloud.features.items() if name in held}
                ones = dict.fromkeys(
                    ("return_number", "number_of_returns"), np.ones(len(cloud.xyz))
                )
                writer.write_points(_records(header, cloud.xyz, features | ones))
            if header.evlrs:
                writer.write_evlrs(header.evlrs)


def read_crs(path: Path, header: Any) -> str | None:
    """Return the header's CRS as WKT, or None."""
    try:
        crs = header.parse_crs()
    except Exception:  # pyproj and laspy raise several kinds.
        warnings.warn(
            f"The CRS of {path.name} cannot be read; a LAS output keeps it.", stacklevel=4
        )
        return None
    return None if crs is None else str(crs.to_wkt())


def _records(header: Any, xyz: Floats, features: Mapping[str, Array]) -> Any:
    records = laspy.ScaleAwarePointRecord.zeros(len(xyz), header=header)
    counts = np.rint((xyz - header.offsets) / header.scales)
    if not (np.abs(counts) <= _LARGEST_COUNT).all():
        raise ValueError("some points are not finite, or too far away for the file's scale")
    records["X"], records["Y"], records["Z"] = counts.astype(np.int32).T
    made_up = features.get("hole_id", np.zeros(len(xyz))) > 0
    features = {**features, "synthetic": made_up | (features.get("synthetic", 0) != 0)}
    for name, values in features.items():
        dimension = header.point_format.dimension_by_name(name)
        if dimension.kind == laspy.DimensionKind.BitField:
            values = values.astype(np.uint8)
        elif dimension.is_scaled:  # The 0 of a new point may lie outside the range of its scale.
            values = values.copy()
            limits = (
                limit * dimension.scales + dimension.offsets
                for limit in _limits(records.array.dtype[name].base)
            )
            values[made_up] = np.clip(values[made_up], *np.sort(list(limits), axis=0))
        records[name] = values
    for extra in _extra_bytes(header):
        name = extra.format_name()
        if extra.data_type and extra.no_data is not None and name not in _MARKS:
            blank = ~np.any(np.reshape(features.get(name, 0 * made_up), (len(xyz), -1)), axis=1)
            records.array[name][made_up & blank] = extra.no_data
    return records


def _limits(dtype: np.dtype[Any]) -> tuple[float, float]:
    return (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)


def _set_crs(header: Any, wkt: str) -> None:
    """Store a CRS. LAS 1.4 asks for the first version of WKT, which not every CRS has."""
    import pyproj

    crs = pyproj.CRS.from_wkt(wkt)
    header.add_crs(crs)
    for record in header.vlrs.get("WktCoordinateSystemVlr"):
        with suppress(pyproj.exceptions.CRSError):
            record.string = crs.to_wkt("WKT1_GDAL") or record.string


def _without_index(header: Any) -> Any:
    """Drop COPC's records: they index chunks that a new file does not have."""
    for records in (header.vlrs, header.evlrs or []):
        records[:] = [record for record in records if record.user_id != "copc"]
    return header


def _new_header(cloud: PointCloud) -> Any:
    point_format = 6 if cloud.colours() is None else 8 if "nir" in cloud.features else 7
    header = laspy.LasHeader(version="1.4", point_format=point_format)
    header.global_encoding.wkt = True
    low, high = cloud.xyz.min(axis=0), cloud.xyz.max(axis=0)
    # The finest power of ten at which the extent fits in 32 bits with room to spare.
    scale = 10.0 ** np.ceil(np.log10(((high - low).max() or 1.0) / 1e9))
    header.scales, header.offsets = (
        np.full(3, scale),
        np.round((low + high) / 2 / (1e6 * scale)) * 1e6 * scale,
    )
    return header


def _fits(values: Array, dimension: Any) -> bool:
    if dimension.is_standard and values.ndim > 1:
        return False
    if not dimension.is_standard or dimension.kind == laspy.DimensionKind.FloatingPoint:
        return True
    return bool(((values >= dimension.min) & (values <= dimension.max) & (values % 1 == 0)).all())


def _add_dimensions(path: Path, header: Any, features: Mapping[str, Array]) -> dict[str, Array]:
    """Make room for features as extra bytes, and return them by the names that they get there."""
    taken, stored = [*header.point_format.dimension_names, "x", "y", "z"], {}
    for name, label in stored_names(path, features, taken, r"[^ -~]", _LONGEST_NAME).items():
        wide = {"bool": "uint8", "float16": "float32"}.get(features[name].dtype.name)
        values = stored[label] = features[name].astype(wide or features[name].dtype, copy=False)
        width = "" if values.ndim == 1 else values.shape[1]
        _add_extra_bytes(header, label, f"{width}{values.dtype.str[1:]}")
    return stored


def _add_extra_bytes(header: Any, name: str, dtype: str) -> None:
    """Add a dimension. laspy then describes the others anew, without their no-data values."""
    before = _extra_bytes(header)
    header.add_extra_dim(laspy.ExtraBytesParams(name, dtype))
    described = {extra.name: extra for extra in before}
    after = _extra_bytes(header)
    after[:] = [described.get(extra.name, extra) for extra in after]


def _extra_bytes(header: Any) -> list[Any]:
    """Return the list in which a header describes its extra dimensions."""
    records = header.vlrs.get("ExtraBytesVlr")
    return records[0].extra_bytes_structs if records else []
