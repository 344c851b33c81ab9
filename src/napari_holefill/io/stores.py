"""Tell a Zarr store from other folders, without loading zarr."""

from pathlib import Path

MARKERS = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
# File managers leave these in any folder that they show.
_LITTER = (".ds_store", "._", "thumbs.db", "desktop.ini", ".directory")


def is_content(path: Path) -> bool:
    """Tell whether `path` is a file, and none that a file manager has left."""
    return path.is_file() and not path.name.lower().startswith(_LITTER)


def is_store(path: Path) -> bool:
    """Tell whether `path` is the folder of a Zarr array or group."""
    return any((path / name).is_file() for name in MARKERS) if path.is_dir() else False


def store_of(path: Path) -> Path:
    """Return the store if `path` is one of its metadata files, which file dialogs can choose."""
    return path.parent if path.name in MARKERS and path.is_file() else path
