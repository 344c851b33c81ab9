"""The note, in a batch's output folder, of what is done already."""

import json
from collections.abc import Sequence
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from napari_holefill.io.atomic import write_text
from napari_holefill.jobs.one_file import INPUTS
from napari_holefill.jobs.options import Options

NAME = "holefill-batch.json"
_VERSION = 1


class Journal:
    """For each finished file: all that its result depends on, and what was written."""

    def __init__(
        self, folder: Path, settings: Options, resume: bool, neighbours: Sequence[Path] = ()
    ) -> None:
        """Read the folder's journal if asked to `resume`, and else begin anew.

        `neighbours` are files that each result depends on, as the tiles of a mosaic do.
        """
        stamps = json.dumps([(path.name, _stamp(path)) for path in neighbours])
        self._shared = {"neighbours": sha256(stamps.encode()).hexdigest()} if neighbours else {}
        self._folder = folder
        self._settings = {name: value for name, value in settings.items() if name != "scheduler"}
        self._files = _read(folder / NAME) if resume else {}

    def inputs(self, source: Path) -> dict[str, Any]:
        """Return all that a result depends on, as JSON holds it."""
        files = [source, *(self._settings.get(name) for name in INPUTS)]
        return self._shared | {
            "release": version("napari-holefill"),
            "settings": {name: str(value) for name, value in self._settings.items()},
            "files": [_stamp(Path(file)) for file in files if isinstance(file, str | Path)],
        }

    def summary(self, source: Path) -> str | None:
        """Return what was said of a file, if it and its outputs are unchanged since."""
        entry = self._files.get(source.name, {})
        if entry.get("inputs") != self.inputs(source):
            return None
        intact = all(_stamp(self._folder / n) == stamp for n, stamp in entry["outputs"].items())
        return entry["summary"] if intact else None

    def note(self, source: Path, inputs: Any, written: list[Path], summary: str) -> None:
        """Record that a file is done, given its `inputs` as they were before it was read."""
        outputs = {path.name: _stamp(path) for path in written}
        self._files[source.name] = {"inputs": inputs, "outputs": outputs, "summary": summary}
        text = json.dumps({"format_version": _VERSION, "files": self._files})
        write_text(self._folder / NAME, text)


def _stamp(path: Path) -> list[int] | None:
    """Return the size and the time of a file, or of all files of a Zarr."""
    found = [file.stat() for file in (path, *path.rglob("*")) if file.is_file()]
    return [sum(s.st_size for s in found), max(s.st_mtime_ns for s in found)] if found else None


def _read(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        journal = json.loads(path.read_text(encoding="utf-8"))
        if journal["format_version"] == _VERSION:
            return {name: dict(entry) for name, entry in dict(journal["files"]).items()}
    except (ValueError, KeyError, TypeError):
        pass
    raise ValueError(f"{path} is damaged or from a later release; run without --resume.")
