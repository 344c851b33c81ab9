"""NumPy's .npy arrays."""

from pathlib import Path

import numpy as np

from napari_holefill.core.missing import with_marker
from napari_holefill.io.checks import check_size
from napari_holefill.io.records import Raster


def read(path: Path) -> Raster:
    """Read an array of numbers. Pickled objects are refused."""
    # Mapping checks the header against the file's length without allocating.
    mapped = np.lib.format.open_memmap(path, mode="r")
    if mapped.ndim < 2 or mapped.dtype.kind not in "biuf":
        raise ValueError(f"it holds {mapped.dtype} of shape {mapped.shape}, which is no image")
    check_size(mapped.shape, mapped.dtype)
    return Raster(np.array(mapped))


def write(path: Path, record: Raster) -> None:
    """Write the values alone."""
    masked = np.ma.getmaskarray(record.data)
    with path.open("wb") as stream:
        np.save(stream, with_marker(record.data, masked, record.nodata), allow_pickle=False)
