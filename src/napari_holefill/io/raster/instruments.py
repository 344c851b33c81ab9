"""Height maps, by their extension."""

from pathlib import Path
from typing import Any

from napari_holefill.io.raster.metrology import gwy, instruments, x3p
from napari_holefill.records import Raster


def _module(path: Path) -> Any:
    return {".x3p": x3p, ".gwy": gwy}.get(path.suffix.lower(), instruments)


def read(path: Path) -> Any:
    """Read the file's main heights."""
    return _module(path).read(path)


def write(path: Path, record: Raster) -> None:
    """Write .x3p or .gwy."""
    _module(path).write(path, record)
