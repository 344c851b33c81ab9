"""`read`, which chooses a format by extension."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari_holefill.core.chunked.lazy import is_large_shape
from napari_holefill.io import frames
from napari_holefill.io.channels import (
    Contents,
    channel_labels,
    choose,
    listed_contents,
    one_channel,
)
from napari_holefill.io.errors import explained
from napari_holefill.io.formats import ZARR, Format, format_of
from napari_holefill.io.history import read_beside
from napari_holefill.io.overrides import with_overrides
from napari_holefill.io.quiet import quiet
from napari_holefill.io.stores import is_store, store_of
from napari_holefill.records import Raster


def read(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | str | None = None,
    decimal: str | None = None,
    nodata: float | Sequence[float] | None = None,
    depth_scale: float | None = None,
    channel: int | str | None = None,
    series: int | str | None = None,
    lazy: bool | None = None,
) -> Any:
    """Read a file as a Raster, a PointCloud, a Mesh or an ImageMesh; see docs/formats.md.

    The options settle what a file cannot say.

    Parameters
    ----------
    path
        The file, the folder of a Zarr, or a folder whose images are the frames of one stack.
    columns
        The names of a table's columns, such as "id,y,x,z"; or "grid" for a matrix of heights.
    decimal : {".", ","}
        A table's decimal mark, if its numbers do not prove it.
    nodata
        The value of missing pixels, or the z of rows that are no point. It can be several values.
    depth_scale
        The length of one count. An image's values, or a cloud's z, are multiplied by it.
    channel
        The one channel or band to read, by its name or by its number from 0. When the record is
        written, the file's other channels are written with it where the format can hold them.
    series
        The image to read from a file that holds several, by its name or by its number from 0.
    lazy
        Whether the `data` of a TIFF, a Zarr, a NetCDF file, a map, a microscope's file or a folder
        is a dask array, which reads parts on demand. By default, that of a Zarr is.

    Returns
    -------
    Raster, PointCloud, Mesh or ImageMesh
        The values as they are stored, with all that the file says about them.

    Raises
    ------
    ValueError
        If the file is absent, damaged or ambiguous. The message names the cause.

    Examples
    --------
    >>> import tempfile, numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/depth.npy", [[0, 812], [790, 805]])
    ...     read(f"{folder}/depth.npy", nodata=0).missing.tolist()
    [[True, False], [False, False]]
    """
    if frames.is_folder(Path(path)):
        one = partial(read, columns=columns, decimal=decimal, nodata=nodata)
        one = partial(one, depth_scale=depth_scale, channel=channel, series=series)
        return frames.read_folder(Path(path), one, bool(lazy))
    path, format_ = _located(path)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not format_.is_table and (columns or decimal):
        raise ValueError(f"{path.name} is no table, so it takes neither columns nor decimal.")
    with explained(f"Cannot read {path} as {format_.name}"):
        if path.is_file() and path.stat().st_size == 0:
            raise ValueError("the file is empty")
        chosen = choose(format_, path, series, channel)
        if format_.streams and (format_ is ZARR if lazy is None else lazy):
            record = format_.module.read_lazily(path, **chosen)
        else:
            table = (columns, decimal) if format_.is_table else ()
            record = format_.module.read(path, *table, **chosen)
        if isinstance(record, Raster):
            record = read_beside(path, record)
        if channel is not None and "channel" not in chosen:
            record = one_channel(record, channel, format_)
    return with_overrides(record, nodata, depth_scale)


def contents(
    path: str | os.PathLike[str], series: int | str | None = None, *, quickly: bool = False
) -> Contents:
    """List what `read` can choose from in a file: its series, and the channels of one of them.

    With `quickly`, channels are listed only if that does not take reading the image.
    """
    path, format_ = _located(path)
    with explained(f"Cannot read {path} as {format_.name}"):
        listed = listed_contents(format_, path, series)
    if (
        quickly
        or listed.channels
        or not format_.module_name.startswith("raster.")
        or format_.is_table
    ):
        return listed
    with quiet():  # The warnings come when the file is read.
        record = read(path, series=series, lazy=True)
    return Contents(listed.series, channel_labels(record))


def _located(given: str | os.PathLike[str]) -> tuple[Path, Format]:
    path = store_of(Path(given))
    if (path / "hdr.adf").is_file():  # An ArcInfo grid is a folder.
        path /= "hdr.adf"
    if not path.is_file() and not is_store(path):
        raise ValueError(
            f"{path} {'is a folder, and no Zarr' if path.is_dir() else 'does not exist'}."
        )
    return path, format_of(path)


def is_large(path: Path) -> bool:
    """Tell from its header whether a file is an image that is better not loaded whole."""
    with suppress(Exception):  # Reading it will say what is wrong.
        if (format_ := format_of(store_of(path))).streams:
            return is_large_shape(format_.module.shape(store_of(path)))
    return False
