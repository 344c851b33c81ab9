"""ASTM E57, through pye57."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.extras import require
from napari_holefill.io.checks import check_size
from napari_holefill.io.cloud.common import assemble
from napari_holefill.records import PointCloud

_NAMES = {"cartesianX": "x", "cartesianY": "y", "cartesianZ": "z", "intensity": "intensity"}
_NAMES |= {"colorRed": "red", "colorGreen": "green", "colorBlue": "blue"}


def read(path: Path) -> PointCloud:
    """Read the valid points of all scans into their common frame."""
    require("pye57", extra="scans", purpose="E57")
    import pye57

    with pye57.E57(str(path)) as file:
        scans = [_read_scan(file, number) for number in range(file.scan_count)]
        pose = (
            file.get_header(0).translation
            if len(scans) == 1 and file.get_header(0).has_pose()
            else 0
        )
    if not scans:
        raise ValueError("it holds no scan")
    shared = {old: new for old, new in _NAMES.items() if all(old in scan for scan in scans)}
    fields = {new: np.concatenate([scan[old] for scan in scans]) for old, new in shared.items()}
    cloud = assemble(fields, unit="m", attributes={"_scanner": pose})
    if len(scans) > 1 or "rowIndex" not in scans[0] or len(cloud.xyz) < len(fields["x"]):
        return cloud
    rows, columns = (scans[0][key].astype(int) for key in ("rowIndex", "columnIndex"))
    shape = np.ptp(rows) + 1, np.ptp(columns) + 1
    if min(shape) < 2 or shape[0] * shape[1] > 100 * len(rows):
        return cloud
    grid = np.full(shape, -1)
    grid[rows - rows.min(), columns - columns.min()] = np.arange(len(rows))
    # Several returns in one cell make no grid.
    return replace(cloud, grid=grid) if (grid >= 0).sum() == len(rows) else cloud


def _read_scan(file: Any, number: int) -> dict[str, Array]:
    check_size((file.get_header(number).point_count, 3), np.float64)
    wanted = {"intensity": True, "colors": True, "row_column": True, "ignore_missing_fields": True}
    return dict(file.read_scan(number, transform=True, **wanted))
