"""Find the images in a TIFF and decode them, whole or in parts, and refuse a damaged file."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np
import tifffile

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.windows import Window
from napari_holefill.io.checks import check_extent, check_promise, check_size
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.io.raster.microscopy import ome_xml

# The numbers of a series and of one of its levels, as tifffile counts them.
Address = tuple[int, int]

_damage: ContextVar[list[str] | None] = ContextVar("damage", default=None)


@dataclass(frozen=True)
class OpenTiff:
    """An open file, with the OME-XML of its own images if it has any."""

    path: Path
    file: Any
    document: ome_xml.Document | None

    def at(self, address: Address) -> Any:
        """Return one level of one series."""
        return self.file.series[address[0]].levels[address[1]]

    def images(self) -> list[list[Address]]:
        """Return the levels of each image, the largest first."""
        images: list[list[Address]] = []
        for number, series in enumerate(self.file.series):
            images.append(pyramid := [(number, 0)])
            for level, part in enumerate(series.levels[1:], 1):
                # tifffile takes any page of half the size for a level, whatever it shows.
                if part.kind != "generic" or part.keyframe.is_reduced or part.keyframe.is_subifd:
                    pyramid.append((number, level))
                else:
                    images.append([(number, level)])
        return images

    def pixels(self, address: Address, lazy: bool) -> Any:
        """Return the values. tifffile reads parts through zarr; without it, all are read."""
        series = self.at(address)
        check_size(series.shape, series.dtype, lazy)
        _check_pieces(series.keyframe)
        if not (lazy and find_spec("zarr")):
            check_size(series.shape, series.dtype)
            if (data := series.asarray()).shape != series.shape:
                raise ValueError(f"it is damaged: it lacks data for its shape {series.shape}")
            return data
        last = series.pages[-1] or series.keyframe
        check_extent(last, Path(last.parent.filehandle.path))
        chunks = [{"Y": TILE, "X": TILE, "S": -1}.get(axis, 1) for axis in series.axes]
        fetch = partial(_decode, self.path, self.document, address)
        if not series.is_multifile and series.dataoffset is not None:
            dtype = series.dtype.newbyteorder(self.file.byteorder)
            fetch = partial(_map, self.path, (dtype, "r", series.dataoffset, series.shape))
        return lazy_array(self.path, fetch, series.shape, series.dtype, chunks)


@contextmanager
def opened(path: Path) -> Iterator[OpenTiff]:
    """Open a TIFF. Of a set of OME files, only the images that have pixels in this one are seen."""
    with damage_refused():
        with tifffile.TiffFile(path) as file:
            # Counting the pages finds a chain of them that is a circle; going through never ends.
            if not len(file.pages):
                raise ValueError("it holds no image")
            try:
                document = ome_xml.own_document(file.ome_metadata, path) if file.is_ome else None
            except ExpatError as error:
                raise ValueError(f"its OME-XML is damaged ({error})") from None
        with _open(path, document) as file:
            if not file.series:
                raise ValueError("it holds no image")
            yield OpenTiff(path.absolute(), file, document)


@contextmanager
def damage_refused() -> Iterator[None]:
    """Raise for damage that tifffile only logs, after which it drops pages or fills in zeros."""
    logging.getLogger("tifffile").addFilter(_intercept)  # It stays, since other threads need it.
    damage: list[str] = []
    token = _damage.set(damage)
    try:
        yield
    finally:
        _damage.reset(token)
    if damage:
        raise ValueError(f"it is damaged or cut short ({damage[0]})")


def _intercept(entry: logging.LogRecord) -> bool:
    if (damage := _damage.get()) is None:
        return True
    text = entry.getMessage().rpartition("> ")[2]
    serious = entry.levelno >= logging.ERROR or "missing" in text.lower()
    if serious and "TiffTag" not in entry.getMessage():
        damage.append(text.partition(", raised")[0].partition(". Missing")[0])
    return False


def _open(path: Path, document: ome_xml.Document | None) -> Any:
    if document is None:
        return tifffile.TiffFile(path, is_ome=False)
    # Micro-Manager's own index would join all positions into one image.
    return tifffile.TiffFile(path, omexml=document.xml, is_mmstack=False, is_shaped=False)


def _map(path: Path, layout: tuple[Any, ...], window: Window) -> Array:
    part = np.memmap(path, *layout)[window]
    return np.array(part, part.dtype.newbyteorder("="))


def _decode(
    path: Path, document: ome_xml.Document | None, address: Address, window: Window
) -> Array:
    import zarr

    with (
        damage_refused(),
        _open(path, document) as file,
        file.series[address[0]].aszarr(level=address[1]) as store,
    ):
        return zarr.open_array(store, mode="r")[window]


def _check_pieces(page: Any) -> None:
    """Refuse a shape that the page's strips or tiles do not add up to."""
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise ValueError(f"it is damaged: it lacks data for its shape {page.shape}")
    if page.compression == 1 and all(page.databytecounts):  # GDAL may leave empty tiles out.
        size = math.prod(page.shape) * int(np.min(page.bitspersample)) // 8
        check_promise(Path(page.parent.filehandle.path), size, 2)
