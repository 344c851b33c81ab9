"""Leica's PTX: scans in columns and rows, each with its pose."""

from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.io.cloud.common import assemble, scanner_attributes
from napari_holefill.io.text.decoding import read_text
from napari_holefill.io.text.endings import check_ending
from napari_holefill.records import PointCloud

_HEADER_LINES = 10
_NAMES = ("x", "y", "z", "intensity", "red", "green", "blue")


def read(path: Path) -> PointCloud:
    """Read all scans into their common frame. A single scan keeps its rows and columns."""
    check_ending(text := read_text(path).replace(",", "."), path, "table")
    lines = [line for line in text.split("\n") if line.strip()]
    scans, positions, at = [], [], 0
    while at < len(lines):
        if len(lines) < at + _HEADER_LINES or not all(
            n.strip().isdecimal() for n in lines[at : at + 2]
        ):
            raise ValueError("a scan does not start with its numbers of columns and rows")
        columns, rows = int(lines[at]), int(lines[at + 1])
        pose = np.loadtxt(lines[at + 6 : at + _HEADER_LINES], ndmin=2)
        first, at = at + _HEADER_LINES, at + _HEADER_LINES + columns * rows
        if not first < at <= len(lines) or pose.shape != (4, 4):
            raise ValueError(
                f"it is cut short: a scan promises a pose and {columns * rows:,} points"
            )
        # A file whose points are already in place has the position in its third line alone.
        stated = np.loadtxt(lines[first - 8 : first - 7], ndmin=1)[:3]
        positions.append(pose[3, :3] if pose[3, :3].any() or len(stated) < 3 else stated)
        table = _table(lines[first:at])
        returned = table[:, :3].any(axis=1, keepdims=True)
        table[:, :3] = np.where(returned, table[:, :3] @ pose[:3, :3] + pose[3, :3], np.nan)
        scans.append(table.reshape(columns, rows, -1).transpose(1, 0, 2).reshape(len(table), -1))
    if len(scans) > 1 or min(rows, columns) == 1:
        scans = [scan[np.isfinite(scan[:, 0])] for scan in scans]
    width = max(scan.shape[1] for scan in scans)
    table = np.concatenate([np.pad(scan, [(0, 0), (0, width - scan.shape[1])]) for scan in scans])
    fields = dict(zip(_NAMES, table.T, strict=False))
    fields |= {name: fields[name].astype(np.uint8) for name in _NAMES[4:] if name in fields}
    if len(scans) > 1:
        fields["scan"] = np.repeat(np.arange(len(scans), dtype="u2"), [len(s) for s in scans])
    attributes = scanner_attributes(np.array(positions))
    return assemble(fields, (rows, columns) if len(scans) == 1 else None, attributes=attributes)


def _table(lines: list[str]) -> Floats:
    """Read rows of 4 or 7 numbers. In a colour scan, a missing point may have only 4."""
    widths = {len(line.split()) for line in lines}
    if not widths <= {4, 7}:
        raise ValueError(f"a point has {min(widths - {4, 7})} values, not 4 or 7")
    padded = (f"{line} 0 0 0" for line in lines) if len(widths) > 1 else lines
    return np.loadtxt(padded, usecols=range(max(widths)), ndmin=2)
