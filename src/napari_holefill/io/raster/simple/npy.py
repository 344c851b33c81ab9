"""NumPy's .npy arrays."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from napari_holefill.core.missing import with_marker
from napari_holefill.io.checks import check_size
from napari_holefill.records import Raster, Record


def read(path: Path, columns: Any = None, decimal: str | None = None) -> Record:
    """Read an image, or with `columns` a table of points. Pickled objects are refused."""
    # Mapping checks the header against the file's length without allocating.
    mapped = np.lib.format.open_memmap(path, mode="r")
    if mapped.ndim < 2 or mapped.dtype.kind not in "biuf":
        raise ValueError(f"it holds {mapped.dtype} of shape {mapped.shape}, which is no image")
    check_size(mapped.shape, mapped.dtype)
    if columns in (None, "grid"):
        return Raster(np.array(mapped))
    from napari_holefill.io.cloud.text_cloud import cloud_from_table
    from napari_holefill.io.text.table import Table  # pandas is slow to load.

    if mapped.ndim != 2:
        raise ValueError(f"an array of shape {mapped.shape} has no columns")
    return cloud_from_table(Table(list(np.array(mapped).T), None, []), columns)


def write(path: Path, record: Raster) -> None:
    """Write the values alone."""
    masked = np.ma.getmaskarray(record.data)
    with path.open("wb") as stream:
        # Given a real file, NumPy does not raise if the last bytes cannot be written.
        plain = SimpleNamespace(write=stream.write)
        np.save(plain, with_marker(record.data, masked, record.nodata), allow_pickle=False)
