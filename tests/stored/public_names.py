"""List the public names of the napari_holefill that is imported, as JSON.

At a release, run `python tests/stored/public_names.py . > tests/stored/names/VERSION.json`.
"""

import inspect
import json
import sys
from pathlib import Path

import numpy as np
import typer
import yaml

import napari_holefill as hf
from napari_holefill.cli.commands import app
from napari_holefill.plugin import fill_layer

_IN_MANIFEST = {"commands": "id", "widgets": "display_name", "sample_data": "key"}
_UNDOCUMENTED = {"checked"}


def _arguments(function):
    """Name each argument. One that may be given by its position has that too, as in `0:image`."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            yield f"{place}:{argument.name}"
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            yield argument.name


def _calls():
    functions = {name: getattr(hf, name) for name in hf.__all__ if name != "metrics"}
    functions |= {f"metrics.{name}": getattr(hf.metrics, name) for name in hf.metrics.__all__}
    for name, function in (functions | {"plugin.fill_layer": fill_layer}).items():
        yield f"call {name}", _arguments(function)


def _results():
    """Run each function on a small bowl, and name the fields of what it returns."""
    y, x = np.mgrid[-16:16, -16:16]
    bowl, is_lost = (x * x + 2.0 * y * y) / 50, np.hypot(x, y) < 4
    octahedron = np.vstack([np.eye(3), -np.eye(3)])
    faces = [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2], [1, 0, 5], [3, 1, 5], [4, 3, 5]]
    results = {
        "fill": hf.fill(bowl, is_lost, method="nearest"),
        "fill_points": hf.fill_points(np.stack([x, y, bowl], axis=-1)[~is_lost]),
        "fill_mesh": hf.fill_mesh(octahedron, np.array(faces)),
        "compare": hf.compare(bowl, methods=["nearest"]),
        "denoise": hf.denoise(bowl),
        "mesh_image": hf.mesh_image(bowl),
    }
    for name, result in results.items():
        yield f"result of {name}", {each for each in dir(result) if each[0] != "_"} - _UNDOCUMENTED
        if name.startswith("fill"):
            yield f"report of {name}", result.report.to_dict()


def _flags():
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        yield f"holefill {name}", (flag for flag in flags if flag.startswith("-"))


def _contributions(root):
    manifest = yaml.safe_load((root / "napari.yaml").read_text(encoding="utf-8"))["contributions"]
    for kind, key in _IN_MANIFEST.items():
        yield f"napari {kind}", (entry[key] for entry in manifest[kind])
    for kind, key in (("readers", "filename_patterns"), ("writers", "filename_extensions")):
        yield f"napari {kind}", [name for entry in manifest[kind] for name in entry[key]]


def public_names(root):
    """Return groups of names, each as words. `root` is the folder of the manifest."""
    parts = (_calls(), _results(), _flags(), _contributions(root))
    return {group: sorted(set(names)) for part in parts for group, names in part}


if __name__ == "__main__":
    groups = public_names(Path(sys.argv[1])).items()
    print("{", ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in groups), "}", sep="\n")
