"""The side files that belong to a file, and the check that no output destroys an input."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from napari_holefill.core.notes import NoteKind
from napari_holefill.io.writing import check_folder

_ADDED = (".holefill", ".aux.xml", ".ovr", ".msk", ".vat.dbf", ".hdr", ".xml")
# By a file's extension, those that take its place in the names of its side files.
_REPLACING = {
    suffix: sides.split()
    for suffixes, sides in {
        ".tif .tiff": ".tfw .tifw",
        ".png": ".pgw .pngw",
        ".jp2": ".j2w",
        ".asc": ".prj",
        ".bil .bsq .bip .flt .img": ".hdr .prj .stx",
        ".rst": ".rdc .ref .smp",
        ".sdat": ".sgrd .prj",
        ".grd": ".gri",
        ".shp": ".shx .dbf .prj .cpg",
        ".obj": ".mtl",
    }.items()
    for suffix in suffixes.split()
}
_ONLY_READ = (".wld", ".clr", ".qml")
# By a file's extension, how its text names the other files that it is made of.
_REFERENCES = {
    ".vrt": rb"<SourceFilename[^>]*>([^<]+)",
    ".gltf": rb'"uri"\s*:\s*"(?!data:)([^"]+)',
    ".obj": rb"(?m)^mtllib +(.+)",
    ".mtl": rb"(?m)^\s*map_\w+ +(.+)",
    ".ply": rb"(?m)^comment TextureFile +(.+)",
}
_SEARCHED_BYTES = 2**24
_IS_INPUT = NoteKind("is_input", "{path} is an input; {remedy}.")


def side_names(path: Path) -> list[Path]:
    """Return the names of the files that writing `path` may make, replace or remove beside it."""
    if not path.name:
        return []
    replaced = [""] if path.suffix.lower() == ".ers" else _REPLACING.get(path.suffix.lower(), [])
    endings = [*replaced, *map(str.upper, replaced if path.suffix.isupper() else [])]
    return [*(path.with_name(path.name + one) for one in _ADDED), *map(path.with_suffix, endings)]


def files_of(path: Path) -> list[Path]:
    """Return a file, and then the side files that are there and may be read with it."""
    others = [*side_names(path), *map(path.with_suffix, _ONLY_READ if path.name else ())]
    if path.suffix.lower() == ".adf":  # An ArcInfo grid is all of its folder.
        others += sorted(path.parent.glob("*.adf"))
    found = dict.fromkeys([path, *filter(os.path.isfile, others)])
    unsearched, seen = list(found), {os.path.realpath(one) for one in found}
    while unsearched:
        for named in _named_in(unsearched.pop()):
            for one in filter(os.path.isfile, [named, *side_names(named)]):
                if os.path.realpath(one) not in seen:
                    seen.add(os.path.realpath(one))
                    found[one] = None
                    unsearched.append(one)
    return list(found)


def _named_in(path: Path) -> list[Path]:
    if pattern := _REFERENCES.get(path.suffix.lower()):
        with suppress(OSError, ValueError), path.open("rb") as file:  # Reading it will say why.
            names = map(os.fsdecode, re.findall(pattern, file.read(_SEARCHED_BYTES)))
            return [path.parent / unquote(name.strip()) for name in names]
    return []


class Inputs:
    """Files that must not be replaced, with their side files and their folders."""

    def __init__(self, paths: Iterable[Path | str | None], remedy: str) -> None:
        """Note which files these are. `remedy` is for an output that would replace one."""
        files = {file.resolve() for path in paths if path for file in files_of(Path(path))}
        folders = {folder for file in files for folder in file.parents}
        self._identities, self._remedy = set(map(_identity, files | folders)) - {None}, remedy

    def check(self, outputs: Sequence[Path | None]) -> None:
        """Refuse, before any work, outputs that cannot be written or would destroy something."""
        paths = [path for path in outputs if path]
        sides = [side for path in paths for side in side_names(path)]
        if len({path.resolve() for path in paths} - {s.resolve() for s in sides}) < len(paths):
            raise ValueError("Two outputs have the same name; give each its own.")
        for path in paths:
            check_folder(path)
        for path in [*paths, *filter(Path.is_file, sides)]:
            if _identity(path) in self._identities:
                raise ValueError(_IS_INPUT(path=path, remedy=self._remedy))


def check_outputs(outputs: Sequence[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse outputs that would replace one of these inputs, in a command without --overwrite."""
    Inputs(inputs, "name another file").check(outputs)


def _identity(path: Path) -> tuple[int, int] | Path | None:
    """Return what is the same under all names of a file, or None if it is not there."""
    if not path.exists():
        return None
    found = path.stat()
    return (found.st_dev, found.st_ino) if found.st_ino else path.resolve()
