"""Refuse a LAS file whose header promises more than the file holds."""

import os
import struct
from pathlib import Path
from typing import Any, BinaryIO

from napari_holefill.io.checks import check_promise

_LAZ_AT_BEST = 10_000


def check_point_count(path: Path, header: Any) -> None:
    """Refuse a number of points that the file cannot hold."""
    needed = header.offset_to_point_data + header.point_count * header.point_format.size
    if not header.are_points_compressed and path.stat().st_size < needed:
        raise ValueError(f"it is cut short: its header promises {header.point_count:,} points")
    check_promise(path, needed, _LAZ_AT_BEST)


def check_record_counts(path: Path) -> None:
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
