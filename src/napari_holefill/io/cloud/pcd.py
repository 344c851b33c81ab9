"""The Point Cloud Library's PCD, through pypcd4."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.extras import require
from napari_holefill.io.checks import check_promise, check_size, warn_not_kept
from napari_holefill.io.cloud.common import SCANNER, assemble, binary_columns, colours_as
from napari_holefill.io.inventory import GRID, carry, keep, unread
from napari_holefill.records import PointCloud
from napari_holefill.records.cloud import COLOURS, EMPTY_CELLS, blank

_MOST_VALUES, _LZF_AT_BEST = 10_000, 100
_NO_VIEWPOINT = (0, 0, 0, 1, 0, 0, 0)
_SHIFTS = {"blue": 0, "green": 8, "red": 16, "alpha": 24}


def read(path: Path) -> PointCloud:
    """Read any of the three encodings, and unpack the colour."""
    require("pypcd4", extra="scans", purpose="PCD")
    from pypcd4 import MetaData
    from pypcd4 import PointCloud as Pcd

    raw = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if (end := re.search(rb"(?im)^DATA[ \t]+\w+[ \t]*\r?\n", raw[:100_000])) is None:
        raise ValueError("its header has no DATA line")
    lines = [line.strip() for line in raw[: end.end()].decode("latin-1").splitlines()]
    keys = {line.split()[0].upper(): line.split()[1:] for line in lines if line}
    keys.setdefault("COUNT", ["1"] * len(keys.get("FIELDS", ())))
    if not all(count.isdecimal() for count in keys["COUNT"]):
        raise ValueError("its COUNT line must hold whole numbers")
    if sum(map(int, keys["COUNT"])) > _MOST_VALUES:
        raise ValueError(f"its header gives a point more than {_MOST_VALUES:,} values")
    header = MetaData.parse_header([" ".join([k, *v]) for k, v in keys.items() if k != "VERSION"])
    check_size((header.points, header.build_dtype().itemsize), np.uint8)
    body = raw[end.end() :]
    if header.data.value != "ascii":
        size = header.points * header.build_dtype().itemsize
        check_promise(path, size, 1 if header.data.value == "binary" else _LZF_AT_BEST)
    if header.data.value.startswith("binary_") and body[4:8] != size.to_bytes(8, "little")[:4]:
        raise ValueError("its compressed data is not of the size that its header promises")
    if header.data.value == "ascii":
        rows = _read_text(body, header.build_dtype())
    else:
        rows = Pcd.from_fileobj(io.BytesIO(header.compose_header().encode() + body)).pc_data
    if not len(rows) == header.points == header.width * header.height:
        raise ValueError(
            f"its header promises {header.width * header.height:,} points, not {len(rows):,}"
        )
    fields = {
        re.sub(r"__(\d{4})$", lambda found: f"[{int(found[1])}]", name): rows[name]
        for name in rows.dtype.names or ()
        if not name.startswith("#")  # padding
    }
    for name in {"rgb", "rgba"} & set(fields):
        packed = np.ascontiguousarray(fields.pop(name)).view(np.uint32)
        for channel in (*COLOURS, "alpha")[: len(name)]:
            fields[channel] = (packed >> _SHIFTS[channel]).astype(np.uint8)
    attributes = {
        "_pcd viewpoint": header.viewpoint,
        "_float32": fields.get("x", np.empty(0)).itemsize == 4,
    }
    attributes |= unread([SCANNER] * (tuple(header.viewpoint) != _NO_VIEWPOINT))
    cloud = assemble(fields, (header.height, header.width), attributes=attributes)
    if cloud.grid is None:
        return cloud
    # A colour camera sees the cells that have no depth too.
    empty = cloud.grid.ravel() < 0
    seen = {n: v for n, v in fields.items() if n in cloud.features and _varies(v[empty])}
    return replace(cloud, attributes=attributes | {EMPTY_CELLS: seen}) if seen else cloud


def _varies(values: Array) -> bool:
    return len(np.unique(values)) > 1


def write(path: Path, cloud: PointCloud) -> None:
    """Write binary, in rows and columns if the cloud is organised."""
    require("pypcd4", extra="scans", purpose="PCD")
    from pypcd4 import Encoding
    from pypcd4 import PointCloud as Pcd

    height, width = 1, len(cloud.xyz)
    # Points that are in no cell would be lost.
    if cloud.grid is not None and len(cloud.grid) > 1 and (cloud.grid >= 0).sum() >= len(cloud.xyz):
        (height, width), cells = cloud.grid.shape, cloud.grid.ravel()
        stored, cloud = carry(cloud, EMPTY_CELLS, {}), cloud.take(cells)
        for name, values in cloud.features.items():
            fits = name in stored and stored[name].shape == values.shape
            values[cells < 0] = stored[name][cells < 0] if fits else blank(values, 1)
        cloud.xyz[cells < 0] = cloud.xyz[cells.argmax()]
    elif cloud.grid is not None:
        warn_not_kept(path, [GRID])
    columns = {}
    for name, values in binary_columns(path, cloud).items():
        word = re.sub(r"\W", "_", name)
        while word in columns:
            word += "_"
        columns[word] = values
    if channels := colours_as(cloud, 8):
        stored_colours, colours = np.transpose([*channels.values()]) / 255, cloud.colours()
        if colours is not None and not np.allclose(stored_colours, colours):
            warn_not_kept(path, ["16 bits of the colours"])
        channels |= {"alpha": columns["alpha"]} if "alpha" in columns else {}
        packed = np.zeros(len(cloud.xyz), np.uint32)
        for name, values in channels.items():
            packed |= values.astype(np.uint32) << _SHIFTS[name]
            del columns[name]
        columns |= {"rgba": packed} if "alpha" in channels else {"rgb": packed.view(np.float32)}
    if height > 1:
        columns |= {axis: np.where(cells >= 0, columns[axis], np.nan) for axis in "xyz"}
    pcd = Pcd.from_points(
        list(columns.values()), list(columns), [v.dtype.type for v in columns.values()]
    )
    viewpoint = cloud.attributes.get("_pcd viewpoint", _NO_VIEWPOINT)
    if np.shape(scanner := cloud.attributes.get("_scanner", viewpoint[:3])) == (3,):
        keep(SCANNER)
        viewpoint = (*map(float, scanner), *viewpoint[3:])
    pcd.metadata = pcd.metadata.derive(width=width, height=height, viewpoint=viewpoint)
    pcd.save(path, Encoding.BINARY)


def _read_text(body: bytes, dtype: np.dtype[np.void]) -> Array:
    """Read with any spacing. PCL writes a float `rgb` as the integer of the same bits."""
    names = dtype.names or ()
    table = np.loadtxt(io.BytesIO(body), ndmin=2)
    if table.shape[1] != len(names):
        raise ValueError(f"its header promises {len(names)} values in a line, not {table.shape[1]}")
    rows = np.empty(len(table), dtype)
    for name, column in zip(names, table.T, strict=True):
        is_bits = (
            name in ("rgb", "rgba")
            and (column % 1 == 0).all()
            and 0 <= column.min() <= column.max() < 2**32
        )
        rows[name] = column.astype(np.uint32).view(dtype[name]) if is_bits else column
    return rows
