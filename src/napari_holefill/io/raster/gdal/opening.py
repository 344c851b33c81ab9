"""Open a file with GDAL in such a way that nothing but local files is ever read.

Some formats only name their data, and GDAL would fetch a web address that they give. Such files
are refused before GDAL sees them, and GDAL's own ways to the network are shut as well.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError

from napari_holefill.io.quiet import quiet

_NO_PROXY = "none://none"
_SETTINGS = {
    "GDAL_TIFF_INTERNAL_MASK": True,
    "GTIFF_REPORT_COMPD_CS": True,
    "GDAL_CACHEMAX": 128 * 2**20,
    "GDAL_PAM_ENABLED": True,
    "GDAL_ONE_BIG_READ": False,  # One big read gives zeros for what a file of bare values lacks.
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
    "GDAL_VRT_ENABLE_PYTHON": False,
    "VRT_NUM_THREADS": 1,  # Other threads would not have these settings.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    # curl gives up on a proxy of an unknown kind before it connects to anything.
    "GDAL_HTTP_PROXY": _NO_PROXY,
    "GDAL_HTTPS_PROXY": _NO_PROXY,
}
# These drivers take their pixels from a server, or from an index whose entries we cannot check.
_REMOTE = {"DAAS", "EEDA", "EEDAI", "GTI", "HTTP", "KMLSUPEROVERLAY", "NGW", "OGCAPI", "PLMOSAIC"}
_REMOTE |= {"PostGISRaster", "STACIT", "STACTA", "WCS", "WMS", "WMTS", "DERIVED", "MEM"}
_SOURCE_TAGS = ("sourcefilename", "sourcedataset")
_SUBDATASET = re.compile(r'[A-Za-z]\w+:(?:"(?P<quoted>[^"]+)"|(?P<plain>(?:\w:)?[^:]+))(?::[^"]*)?')
_ADDRESS = re.compile(r"^[/\\]vsi|^[/\\]{2}|\w\w://|<", re.IGNORECASE)
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextmanager
def environment() -> Iterator[None]:
    """Set GDAL up for our use."""
    try:
        with rasterio.Env(**_SETTINGS):
            yield
    except Exception as error:
        if _NO_PROXY not in str(error):
            raise
        raise ValueError(
            "it, or a file beside it, names a web address, and only local files are read"
        ) from error


@contextmanager
def opened(source: Path | str, mode: str = "r", **options: Any) -> Iterator[Any]:
    """Open a file, or a part of one by GDAL's name for it. Only a `driver` given is tried."""
    name = str(source.absolute()) if isinstance(source, Path) else source
    with environment():
        with quiet(NotGeoreferencedWarning):
            if "driver" in options:
                dataset = rasterio.open(name, mode, **options)
            else:
                dataset = rasterio.DatasetReader(name, driver=list(_local_drivers()), **options)
        with dataset:
            yield dataset


def is_readable(path: Path) -> bool:
    """Tell whether GDAL takes a file for a raster."""
    if _is_mosaic(path):
        return True
    try:
        with opened(path) as dataset:
            return bool(dataset.count or dataset.subdatasets)
    except RasterioIOError:
        return False


def check_sources(path: Path, within: tuple[Path, ...] = ()) -> None:
    """Refuse a VRT that names anything but rasters in local files, at any depth."""
    if not _is_mosaic(path):
        return
    if path.resolve() in within:
        raise ValueError(f"{path.name} is named among its own sources")
    for name, is_relative, is_raw in dict.fromkeys(_sources(ElementTree.parse(path).getroot())):
        if _ADDRESS.search(name):
            raise ValueError(
                f"it takes data from {name[:120]}, and only plain local files are read; "
                "download or unpack the data, and make the VRT again"
            )
        part = _SUBDATASET.fullmatch(name)
        file = Path(part["quoted"] or part["plain"]) if part else Path(name)
        file = path.parent / file if is_relative else file
        if not file.is_file():
            raise ValueError(f"its source {file} does not exist")
        if _is_mosaic(file):
            check_sources(file, (*within, path.resolve()))
        elif not (is_raw or _start(file).startswith(_TIFF_STARTS) or is_readable(file)):
            raise ValueError(f"its source {file} is no raster in a local file")


def _sources(root: ElementTree.Element) -> Iterator[tuple[str, bool, bool]]:
    """Yield each name, whether it is relative to the VRT, and whether it holds bare numbers."""
    for parent in root.iter():
        is_raw = "vrtrawrasterband" in map(str.lower, parent.attrib.values())
        for key, name in parent.attrib.items():
            if key.lower() in _SOURCE_TAGS:
                yield name, False, is_raw
        for element in parent:
            if element.tag.rpartition("}")[2].lower() in _SOURCE_TAGS:
                flags = {key.lower(): value for key, value in element.attrib.items()}
                is_relative = flags.get("relativetovrt", "1" if is_raw else "0") != "0"
                yield (element.text or "").strip(), is_relative, is_raw


def _is_mosaic(path: Path) -> bool:
    return b"<VRTDataset" in _start(path)


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(1024)


@cache
def _local_drivers() -> tuple[str, ...]:
    with rasterio.Env() as env:
        return tuple(name for name in env.drivers() if name not in _REMOTE)
