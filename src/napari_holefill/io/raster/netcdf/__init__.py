"""NetCDF files that follow the CF conventions. Each gridded variable is a channel."""

from napari_holefill.io.raster.netcdf.reading import channel_names, read, read_lazily, shape
from napari_holefill.io.raster.netcdf.writing import write, writer

__all__ = ["channel_names", "read", "read_lazily", "shape", "write", "writer"]
