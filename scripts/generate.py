"""Rewrite the parts of napari.yaml and the docs that follow from the methods and the formats."""

import json
import re
import textwrap
from pathlib import Path
from typing import NamedTuple

from napari_holefill.core.options import MethodTable
from napari_holefill.io.formats import FORMATS, writable_suffixes
from napari_holefill.mesh.methods import METHODS as MESH_METHODS
from napari_holefill.points.methods import METHODS as POINT_METHODS
from napari_holefill.raster.methods.table import METHODS as IMAGE_METHODS
from napari_holefill.records import Mesh, PointCloud, Raster

ROOT = Path(__file__).resolve().parents[1]
# Files with these extensions can hold anything, so they are left to the import widget.
GENERAL_SUFFIXES = {".npy", ".csv", ".txt", ".dat", ".tsv", ".zarr", ".rst", ".bag", ".cdf"}


class _Form(NamedTuple):
    command: str
    title: str
    python_name: str


def _forms(table: MethodTable, kind: str, prefix: str, module: str) -> list[_Form]:
    # The main widget is the form of auto.
    return [
        _Form(
            f"napari-holefill.{prefix}_{name.replace('-', '_')}",
            f"{kind} - {method.title} ({name})",
            f"napari_holefill.plugin.widgets.{module}:{name.replace('-', '_')}_form",
        )
        for name, method in table.items()
        if name != "auto"
    ]


def _reference(table: MethodTable) -> str:
    parts = []
    for method in table.values():
        parts.append(f"### `{method.name}`\n\n{' '.join(method.description)}\n")
        if rows := [
            f"| `{o.name}` | `{o.default!r}` | {o.accepts} | {o.help} |\n"
            for o in method.options.values()
        ]:
            parts.append(
                "| Option | Default | Takes | Meaning |\n|---|---|---|---|\n" + "".join(rows)
            )
    return "\n" + "\n".join(parts) + "\n"


def _list(key: str, entries: list[str]) -> str:
    text = json.dumps(list(dict.fromkeys(entries)))
    lines = textwrap.fill(text, 100, initial_indent=" " * 8, subsequent_indent=" " * 9)
    return f"      {key}:\n{lines}\n"


def _formats() -> dict[str, str]:
    """Return the reader's patterns and the writers' extensions. A writer's first is its default."""
    suffixes = [suffix for format_ in FORMATS for suffix in format_.suffixes]
    images = writable_suffixes(Raster)
    extensions = {
        # The range image of an organised cloud is saved as a cloud again.
        "image": [".tif", *images, ".pcd", ".ply"],
        "labels": [".tif", ".tiff", ".png", ".asc"],
        "points": [".laz", *writable_suffixes(PointCloud)],
        "surface": [".ply", *writable_suffixes(Mesh)],
    }
    patterns = [f"*{suffix}" for suffix in suffixes if suffix not in GENERAL_SUFFIXES]
    return {"patterns": _list("filename_patterns", patterns)} | {
        f"{kind} extensions": _list("filename_extensions", each)
        for kind, each in extensions.items()
    }


def generated() -> dict[Path, str]:
    """Return each file's text as it should be."""
    image = _forms(IMAGE_METHODS, "Image", "fill", "image.fill")
    points = _forms(POINT_METHODS, "Points", "points", "geometry.cloud")
    mesh = _forms(MESH_METHODS, "Mesh", "mesh", "geometry.mesh")
    command = "    - id: {0}\n      title: {1}\n      python_name: {2}\n"
    widget = "    - command: {0}\n      display_name: {1}\n"
    sections = {
        "napari.yaml": {
            **_formats(),
            "commands": "".join(command.format(*form) for form in image + points + mesh),
            "widgets": "".join(widget.format(*form) for form in image + points + mesh),
            "image menu": "".join(f"      - command: {form.command}\n" for form in image),
            "mesh menu": "".join(f"      - command: {form.command}\n" for form in mesh),
            "points menu": "".join(f"      - command: {form.command}\n" for form in points),
        },
        "docs/methods.md": {"reference": _reference(IMAGE_METHODS)},
        "docs/meshes.md": {"reference": _reference(MESH_METHODS)},
        "docs/points.md": {"reference": _reference(POINT_METHODS)},
    }
    files = {}
    for name, parts in sections.items():
        text = (ROOT / name).read_text(encoding="utf-8")
        for part, content in parts.items():
            between = re.search(rf"(?sm)generated {part}[^\n]*\n(.*?)^[^\n]*end generated", text)
            if between is None:
                raise SystemExit(f"{name} has no section marked 'generated {part}'.")
            text = text[: between.start(1)] + content + text[between.end(1) :]
        files[ROOT / name] = text
    return files


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8", newline="\n")
