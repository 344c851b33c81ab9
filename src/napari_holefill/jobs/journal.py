"""The note, in a batch's output folder, of what is done already.

During a run, each finished file adds one line to a log. The log is folded into the journal when the
run ends, or after a crash when the next one starts.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from napari_holefill.core.notes import in_viewer_words, worded
from napari_holefill.io.atomic import write_text
from napari_holefill.jobs.files import files_of
from napari_holefill.jobs.job import For, Job
from napari_holefill.records.history import this_release

NAME, _LOG = "holefill-batch.json", ".holefill-batch.log"
_VERSION = 1


class Row(NamedTuple):
    """What happened to one file.

    It was "filled", "kept" from an earlier run, or "failed". Or it was written as it was: it has
    "no holes" or "no data", or all its gaps were "not filled".
    """

    file: str
    outcome: str
    report: str
    has_remark: bool = False


COLUMNS = Row._fields[:3]


class Journal:
    """For each finished file: all that its result depends on, and what was written. Close it."""

    def __init__(self, folder: Path, job: Job, neighbours: Sequence[Path] = ()) -> None:
        """Read the folder's journal if the job is to resume, and else begin anew.

        `neighbours` are files that each result depends on, as the tiles of a mosaic do.
        """
        self._folder, self._job, self._shared = folder, job, digest_of(neighbours)
        self._files = _read(folder) if job.resume else {}
        self.close()

    def inputs(self, source: Path) -> dict[str, Any]:
        """Return all that a result depends on."""
        return fingerprint(source, self._job, self._shared)

    def kept(self, source: Path) -> Row | None:
        """Return what was said of a file, if it and its outputs are unchanged since."""
        entry = self._files.get(source.name, {})
        if entry.get("inputs") != self.inputs(source):
            return None
        if any(_stamp(self._folder / name) != stamp for name, stamp in entry["outputs"].items()):
            return None
        report = worded(entry["summary"], entry.get("in_viewer", entry["summary"]))
        return Row(source.name, "kept", report, entry.get("has_remark", False))

    def note(self, inputs: Any, written: list[Path], row: Row) -> None:
        """Record that a file is done, given its `inputs` as they were before it was read."""
        outputs = [one for path in written for one in files_of(path) if one.parent == path.parent]
        entry = self._files[row.file] = {
            "inputs": inputs,
            "outputs": {path.name: _stamp(path) for path in outputs},
            "summary": row.report,
            "in_viewer": in_viewer_words(row.report),
            "has_remark": row.has_remark,
        }
        with (self._folder / _LOG).open("a", encoding="utf-8") as log:
            log.write(json.dumps({row.file: entry}) + "\n")

    def close(self) -> None:
        """Fold the log into the journal."""
        if (self._folder / _LOG).exists():
            text = json.dumps({"format_version": _VERSION, "files": self._files})
            write_text(self._folder / NAME, text)
            (self._folder / _LOG).unlink(missing_ok=True)


def fingerprint(source: Path, job: Job, neighbours: str | None) -> dict[str, Any]:
    """Return all that a result depends on, as JSON holds it."""
    settings = job.given(without=For.RUN) | dict(job.method_options)
    return ({"neighbours": neighbours} if neighbours else {}) | {
        "release": this_release(),
        "settings": {name: str(value) for name, value in settings.items()},
        "files": [_stamp(one) for path in (source, *job.inputs) for one in files_of(path)],
    }


def digest_of(paths: Sequence[Path]) -> str | None:
    """Return what changes when any of these files or of their side files does."""
    stamps = json.dumps([(one.name, _stamp(one)) for path in paths for one in files_of(path)])
    return sha256(stamps.encode()).hexdigest() if paths else None


def _stamp(path: Path) -> list[int] | None:
    """Return the size and the time of a file, or of all files of a Zarr."""
    found = [file.stat() for file in (path, *path.rglob("*")) if file.is_file()]
    return [sum(s.st_size for s in found), max(s.st_mtime_ns for s in found)] if found else None


def _read(folder: Path) -> dict[str, Any]:
    path, log, files = folder / NAME, folder / _LOG, dict[str, Any]()
    with suppress(ValueError, KeyError, TypeError):
        if path.exists():
            journal = json.loads(path.read_text(encoding="utf-8"))
            if journal["format_version"] != _VERSION:
                raise ValueError
            files |= journal["files"]
        for line in log.read_bytes().splitlines() if log.exists() else []:
            with suppress(ValueError):  # A crash may have cut the last line short.
                files |= json.loads(line)
        if all(isinstance(e["outputs"], dict) and "summary" in e for e in files.values()):
            return files
    fault = f"{path} is damaged or from a later release"
    raise ValueError(
        worded(f"{fault}; run without --resume.", f"{fault}; untick “keep what is done already”.")
    )
