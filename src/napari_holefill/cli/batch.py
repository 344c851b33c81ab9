"""Fill many files into a folder, with a journal from which the run can be resumed."""

import json
import sys
from collections import Counter
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from napari_holefill.cli.fills import print_columns
from napari_holefill.core.words import counted
from napari_holefill.io.atomic import write_text
from napari_holefill.io.formats import FORMATS

JOURNAL = "holefill-batch.json"
_VERSION = 1

FillOne = Callable[[Path], tuple[list[Path], str]]
"""Fills a file; returns what it wrote, the filled data first, and a line on what it did."""


def run_batch(
    paths: list[Path], folder: Path, settings: dict[str, Any], resume: bool, fill_one: FillOne
) -> bool:
    """Fill the files and the folders' files, print a table, and tell whether all succeeded."""
    sources = _sources(paths)
    if folder.is_file():
        raise ValueError(f"{folder} is a file; for several inputs, OUT must be a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    done, rows = _read_journal(folder / JOURNAL) if resume else {}, []
    for number, source in enumerate(sources, 1):
        entry = done.get(source.name, {})
        unchanged = entry.get("inputs") == _inputs(source, settings)
        if unchanged and all(_stamp(folder / n) == stamp for n, stamp in entry["outputs"].items()):
            rows.append([source.name, "kept", entry["summary"]])
            continue
        print(f"{number}/{len(sources)} {source.name}", file=sys.stderr)
        try:
            written, summary = fill_one(source)
        except (ValueError, OSError, MemoryError) as error:
            done.pop(source.name, None)
            rows.append([source.name, "failed", str(error) or "There is not enough memory."])
        else:
            outputs = {path.name: _stamp(path) for path in written}
            done[source.name] = {
                "inputs": _inputs(source, settings), "outputs": outputs, "summary": summary
            }  # fmt: skip
            rows.append([source.name, "filled", summary])
        write_text(folder / JOURNAL, json.dumps({"format_version": _VERSION, "files": done}))
    print_columns([["file", "outcome", "report"], *rows])
    failed = sum(outcome == "failed" for _, outcome, _ in rows)
    print(f"{counted(len(rows), 'file')}, {failed} failed.")
    return not failed


def _sources(paths: list[Path]) -> list[Path]:
    known = {suffix for format_ in FORMATS for suffix in format_.suffixes}
    sources = []
    for path in paths:
        inside = sorted(path.glob("[!.]*"))
        files = [file for file in inside if file.is_file() and file.suffix.lower() in known]
        sources += files if path.is_dir() else [path]
    if not sources:
        raise ValueError(f"{paths[0]} holds no file of a known format.")
    name, count = Counter(source.name.lower() for source in sources).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} inputs are called {name}; fill them into separate folders.")
    return sources


def _stamp(path: Path) -> list[int] | None:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.is_file() else None


def _inputs(source: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """Return all that a result depends on, as JSON holds it."""
    files = [source, *(settings.get(name) for name in ("mask", "exclude", "lower", "upper"))]
    return {
        "release": version("napari-holefill"),
        "settings": {name: str(value) for name, value in settings.items()},
        "files": [_stamp(Path(file)) for file in files if file],
    }


def _read_journal(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        journal = json.loads(path.read_text(encoding="utf-8"))
        if journal["format_version"] == _VERSION:
            return dict(journal["files"])
    except (ValueError, KeyError, TypeError):
        pass
    raise ValueError(f"{path} is damaged or from a later release; run without --resume.")
