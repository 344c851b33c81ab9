"""Find the images in a Zarr store, and copy all else that it holds."""

import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from napari_holefill.core.threads import checkpoint
from napari_holefill.io.stores import MARKERS, is_store

LABELS, GLOBAL = "OME-Zarr labels", "global attributes"
_CONSOLIDATED = ".zmetadata"
_REFERENCES = ("coordinates", "bounds", "grid_mapping")


@dataclass(frozen=True)
class Surroundings:
    """The store `root` that an image lies in, and the inventory's names for the rest of it."""

    root: Path
    image: str
    arrays: tuple[str, ...]
    items: tuple[str, ...]
    is_consolidated: bool


def open_node(path: Path) -> Any:
    """Open an array or a group. A summary of its metadata may be out of date, and is not used."""
    import zarr

    node = zarr.open(path.absolute(), mode="r")
    if isinstance(node, zarr.Array):
        return node
    return zarr.open_group(path.absolute(), mode="r", use_consolidated=False)


def is_array(node: Any) -> bool:
    """Tell an array from a group."""
    return hasattr(node, "shape")


def dimension_names(array: Any) -> list[str] | None:
    """Return the names of an array's axes, as format 3 or xarray states them."""
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    return list(names) if names and len(names) == array.ndim and all(names) else None


def referenced(node: Any) -> list[str]:
    """Name the variables that describe this one, by the CF conventions."""
    texts = [text for key in _REFERENCES if isinstance(text := node.attrs.get(key), str)]
    return " ".join(texts).replace(":", " ").split()


def members(folder: Path) -> dict[str, Any]:
    """Open what a group holds, with numbered names in their order."""

    def order(path: Path) -> list[Any]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]

    return {p.name: open_node(p) for p in sorted(filter(is_store, folder.iterdir()), key=order)}


def find_images(path: Path) -> dict[str, Any]:
    """Return the arrays and the OME-Zarr images of a store, by their paths in it."""
    if not (images := dict(_images(path, open_node(path), PurePosixPath()))):
        raise ValueError("it is a group that holds no image")
    return images


def surroundings(root: Path, image: str, levels: Sequence[str]) -> Surroundings:
    """List what a store holds besides the arrays `levels` of its `image`."""
    arrays = tuple(str(PurePosixPath(image, level)) for level in levels)
    on_the_way = {str(parent) for array in arrays for parent in PurePosixPath(array).parents}
    items = []
    for folder in sorted(on_the_way - set(arrays)):
        for path in sorted((root / folder).iterdir()):
            name = path.relative_to(root).as_posix()
            if (
                name not in (*on_the_way, *arrays)
                and path.name not in MARKERS
                and path.name[0] != "."
            ):
                is_labels = path.name == "labels" and folder == image
                items.append(LABELS if is_labels else f"member {name}")
    top = open_node(root)
    if image != "." and top.attrs:
        items.append(GLOBAL)
    summary = (root / "zarr.json").read_bytes() if (root / "zarr.json").is_file() else b""
    is_consolidated = (root / _CONSOLIDATED).is_file() or b'"inline"' in summary
    return Surroundings(root.absolute(), image, arrays, tuple(items), is_consolidated)


def copy_around(source: Surroundings, path: Path) -> bool:
    """Copy the store but for the image's arrays. Return False if it is no longer there."""
    if not all(is_store(source.root / array) for array in source.arrays):
        return False
    skipped = {source.root / name for name in (*source.arrays, _CONSOLIDATED)} | {
        path.absolute().parent
    }

    def ignored(folder: str, names: list[str]) -> list[str]:
        checkpoint(0.0)
        return [name for name in names if Path(folder, name) in skipped]

    if source.arrays != (".",):
        # Only the contents are copied: the source may be read-only, and the copy must not be.
        shutil.copytree(source.root, path, ignore=ignored, copy_function=shutil.copyfile)
        for folder in (path, *filter(Path.is_dir, path.rglob("*"))):
            folder.chmod(folder.stat().st_mode | 0o700)
    return True


def _images(path: Path, node: Any, name: PurePosixPath) -> Iterator[tuple[str, Any]]:
    if is_array(node) or "multiscales" in node.attrs.get("ome", node.attrs):
        yield str(name), node
        return
    inside = members(path)
    describing = {word for member in (node, *inside.values()) for word in referenced(member)}
    for key, member in inside.items():
        is_image = not is_array(member) or (member.ndim > 1 and member.dtype.kind in "biuf")
        if is_image and key not in ("OME", "tables", *describing):
            yield from _images(path / key, member, name / key)
