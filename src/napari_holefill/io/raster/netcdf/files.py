"""What reading and writing a NetCDF file share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from napari_holefill.core.extras import require
from napari_holefill.records import Raster

SOURCE, GLOBAL, OTHERS = "_netcdf", "global attributes", "file's other variables"
HISTORY_GROUP = "holefill"
REFERENCES = ("coordinates", "bounds", "climatology", "grid_mapping")


@dataclass(frozen=True)
class Source:
    """The variable that a record was read from. `order` gives the axes as the record has them."""

    path: Path
    stamp: tuple[int, int]
    name: str
    order: tuple[int, ...]
    description: tuple[Any, ...]
    markers: tuple[float, ...]

    def fits(self, record: Raster) -> bool:
        """Tell whether the file is unchanged, and the record still is that variable."""
        is_unchanged = self.path.is_file() and stamp_of(self.path) == self.stamp
        return is_unchanged and description_of(record) == self.description


def library() -> Any:
    """Return the lock of the NetCDF library, which two threads must not enter at once.

    It is xarray's, whose threads may be reading another file. It cannot be taken twice.
    """
    for module in ("netCDF4", "xarray"):
        require(module, "netcdf", "This format")
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def dataset(path: Path, mode: Literal["r", "a", "w"]) -> Any:
    """Open a file so that it gives and takes values as they are stored. Hold `library()`."""
    import netCDF4

    file = netCDF4.Dataset(path.absolute(), mode)
    file.set_auto_maskandscale(False)
    return file


def attrs_of(holder: Any) -> dict[str, Any]:
    """Return the attributes of a variable or a group."""
    return {key: holder.getncattr(key) for key in holder.ncattrs()}


def description_of(record: Raster) -> tuple[Any, ...]:
    """Return what must stay the same for a record to go back into its variable."""
    return record.data.shape, record.data.dtype, record.transform, record.crs


def stamp_of(path: Path) -> tuple[int, int]:
    """Return what changes when a file does."""
    return path.stat().st_size, path.stat().st_mtime_ns
