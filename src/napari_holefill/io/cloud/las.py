"""LAS and LAZ, through laspy."""

import copy
import os
import struct
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import laspy
import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.checks import check_promise, check_size, warn_not_kept
from napari_holefill.io.cloud.common import colours_as
from napari_holefill.io.georeference import coordinate_unit
from napari_holefill.records import PointCloud

HEADER_KEY = "LAS header records"
_LARGEST_COUNT = 2**31 - 1
_LAZ_AT_BEST = 10_000


def read(path: Path) -> PointCloud:
    """Read every dimension of every point. A broken CRS is kept, but not understood."""
    _check_record_counts(path)
    with laspy.open(path) as file:
        header = file.header
        if header.point_count == 0:
            raise ValueError("it holds no point")
        check_size((header.point_count, header.point_format.size), np.uint8)
        needed = header.offset_to_point_data + header.point_count * header.point_format.size
        if not header.are_points_compressed and path.stat().st_size < needed:
            raise ValueError(f"it is cut short: its header promises {header.point_count:,} points")
        check_promise(path, needed, _LAZ_AT_BEST)
        las = file.read()
    names = [name for name in las.point_format.dimension_names if name not in ("X", "Y", "Z")]
    crs = _read_crs(path, las.header)
    return PointCloud(
        np.column_stack([las.x, las.y, las.z]),
        features={name: np.array(las[name]) for name in names},
        crs=crs,
        unit=coordinate_unit(crs),
        attributes={HEADER_KEY: _without_index(las.header), "_las crs": crs},
    )


def write(path: Path, cloud: PointCloud) -> None:
    """Write with the header that was read, if any. Other features become extra dimensions."""
    features = dict(cloud.features)
    if HEADER_KEY in cloud.attributes:
        header = copy.deepcopy(cloud.attributes[HEADER_KEY])
    else:
        header, features = _new_header(cloud), features | colours_as(cloud, 16)
    if cloud.crs is not None and cloud.crs != cloud.attributes.get("_las crs"):
        import pyproj

        header.add_crs(pyproj.CRS.from_wkt(cloud.crs))
    if "hole_id" in features:
        features["synthetic"] = (features["hole_id"] > 0) | (features.get("synthetic", 0) != 0)
    standard = set(header.point_format.dimension_names)
    warn_not_kept(
        path, [f"text feature {n!r}" for n, v in features.items() if v.dtype.kind in "OU"]
    )
    features = {name: values for name, values in features.items() if values.dtype.kind not in "OU"}
    for name in list(features):
        if name not in standard or not _fits(
            features[name], header.point_format.dimension_by_name(name)
        ):
            _add_dimension(header, features, name)
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(cloud.xyz), header=header))
    counts = np.rint((cloud.xyz - header.offsets) / header.scales)
    if not (np.abs(counts) <= _LARGEST_COUNT).all():
        raise ValueError("some points are not finite, or too far away for the file's scale")
    las.X, las.Y, las.Z = counts.astype(np.int32).T
    for name, values in features.items():
        is_bits = header.point_format.dimension_by_name(name).kind == laspy.DimensionKind.BitField
        las[name] = values.astype(np.uint8) if is_bits else values
    with path.open("w+b") as stream:
        las.write(stream, do_compress=path.suffix.lower() == ".laz")
    if path.name.lower().endswith(".copc.laz"):
        warn_not_kept(path, ["COPC index, so it is a plain LAZ file"])


def _check_record_counts(path: Path) -> None:
    """Refuse counts and lengths of records that the file cannot hold; laspy would believe them."""
    with path.open("rb") as stream:
        head = stream.read(247)
        if len(head) < 227 or not head.startswith(b"LASF"):
            raise ValueError("it does not start as a LAS file does")
        points_at, records = struct.unpack_from("<II", head, 96)
        check_promise(path, max(points_at, 54 * records))
        at, extended = struct.unpack_from("<QI", head, 235) if head[25] >= 4 else (0, 0)
        for _ in range(extended):
            check_promise(path, at + 60)
            stream.seek(at + 20)
            at += 60 + int.from_bytes(stream.read(8), "little")
        check_promise(path, at if extended else 0)
        if head[104] & 0x80:  # LAZ. Its library ends the process if it cannot allocate.
            _check_chunks(path, stream, points_at)


def _check_chunks(path: Path, stream: BinaryIO, points_at: int) -> None:
    stream.seek(points_at)
    (table_at,) = struct.unpack("<q", stream.read(8).ljust(8, b"\x7f"))
    if table_at == -1:  # It was written as a stream, and the place is at the end.
        stream.seek(-8, os.SEEK_END)
        (table_at,) = struct.unpack("<q", stream.read(8))
    if table_at > points_at:
        check_promise(path, table_at + 8)
        stream.seek(table_at + 4)
        check_promise(path, int.from_bytes(stream.read(4), "little"))


def _read_crs(path: Path, header: Any) -> str | None:
    try:
        crs = header.parse_crs()
    except Exception:  # pyproj and laspy raise several kinds.
        warnings.warn(
            f"The CRS of {path.name} cannot be read; a LAS output keeps it.", stacklevel=4
        )
        return None
    return None if crs is None else str(crs.to_wkt())


def _without_index(header: Any) -> Any:
    """Drop COPC's records: they index chunks that a new file does not have."""
    for records in (header.vlrs, header.evlrs or []):
        records[:] = [record for record in records if record.user_id != "copc"]
    return header


def _new_header(cloud: PointCloud) -> Any:
    header = laspy.LasHeader(version="1.4", point_format=6 if cloud.colours() is None else 7)
    low, high = cloud.xyz.min(axis=0), cloud.xyz.max(axis=0)
    # The finest power of ten at which the extent fits in 32 bits with room to spare.
    scale = 10.0 ** np.ceil(np.log10(((high - low).max() or 1.0) / 1e9))
    header.scales, header.offsets = (
        np.full(3, scale),
        np.round((low + high) / 2 / (1e6 * scale)) * 1e6 * scale,
    )
    return header


def _fits(values: Array, dimension: Any) -> bool:
    if not dimension.is_standard or dimension.kind == laspy.DimensionKind.FloatingPoint:
        return True
    return bool(((values >= dimension.min) & (values <= dimension.max) & (values % 1 == 0)).all())


def _add_dimension(header: Any, features: dict[str, Array], name: str) -> None:
    """Store a feature as extra bytes, under a name that is short enough and free."""
    values = features.pop(name)
    values = values.astype(np.uint8) if values.dtype == bool else values
    label = name.encode("ascii", "replace").decode()[:28]
    while label in header.point_format.dimension_names or label in ("x", "y", "z", *features):
        label += "_"
    width = "" if values.ndim == 1 else values.shape[1]
    header.add_extra_dim(laspy.ExtraBytesParams(label, f"{width}{values.dtype.str[1:]}"))
    features[label] = values
