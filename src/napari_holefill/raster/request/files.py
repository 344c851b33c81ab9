"""Images that are read beside the one to be filled: masks, bounds and guides."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_holefill.io.frames import is_folder, partners, stack_of
from napari_holefill.io.polygons import is_polygon_file, rasterise
from napari_holefill.io.reading import is_large, read
from napari_holefill.raster.request.alignment import mask_on
from napari_holefill.records import Raster


def read_image(path: Path | str, nodata: float | None = None, lazy: bool = False) -> Raster:
    """Read a file that must be an image."""
    if not isinstance(raster := read(path, nodata=nodata, lazy=lazy), Raster):
        raise ValueError(f"{path} must be an image.")
    return raster


def read_companion(path: Path | str, frame_names: Sequence[str] | None = None) -> Raster:
    """Read an image that belongs to another; lazily if it is large.

    If the other's frames came from files, a folder's images are paired with them by name.
    """
    if frame_names and is_folder(Path(path)):
        return stack_of(partners(Path(path), frame_names), read, lazy=True)
    return read_image(path, lazy=is_large(Path(path)))


def read_mask(path: Path, image: Raster, invert: bool = False) -> Any:
    """Read an image as True where it is not 0, or polygons as True inside, on `image`'s pixels."""
    if is_polygon_file(path):
        return rasterise(path, image) ^ invert
    return mask_on(f"mask {path.name}", read_companion(path), image, invert)
