"""Our own format for an image mesh: a NumPy zip archive, described in docs/image-meshes.md."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.records import ImageMesh

_NAME, _VERSION = "napari-holefill image mesh", 1
_PLACE = ("shape", "spacing", "unit", "transform", "crs")


def read(path: Path) -> ImageMesh:
    """Read a mesh of this version."""
    if not zipfile.is_zipfile(path):
        raise ValueError("it is no zip archive, or is cut short")
    with np.load(path, allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes()) if "header" in archive else {}
        if header.get("format") != _NAME:
            raise ValueError("it lacks the format's header")
        if header["version"] != _VERSION:
            raise ValueError(f"it has version {header['version']}; upgrade napari-holefill")
        place: dict[str, Any] = {
            k: tuple(v) if isinstance(v := header[k], list) else v for k in _PLACE
        }
        vertices = np.cumsum(archive["vertex_steps"], axis=1).T
        faces = np.cumsum(archive["face_steps"], axis=1).T
        parts = {name: archive[name] for name in ("values", "vertex_values", "metric")}
        return ImageMesh(vertices, faces, **parts, **place).checked()


def write(path: Path, mesh: ImageMesh) -> None:
    """Write a mesh. Differences between successive vertices and faces compress far better."""
    header = {"format": _NAME, "version": _VERSION} | {k: getattr(mesh, k) for k in _PLACE}
    text = json.dumps(header, default=lambda value: value.tolist())
    steps = [np.diff(rows.T, prepend=0) for rows in (mesh.vertices, mesh.faces)]
    vertex_steps, face_steps = (
        np.ascontiguousarray(s, np.min_scalar_type(-int(np.abs(s).max()) - 1)) for s in steps
    )
    with path.open("wb") as stream:
        np.savez_compressed(
            stream,
            header=np.frombuffer(text.encode(), np.uint8),
            vertex_steps=vertex_steps,
            face_steps=face_steps,
            values=mesh.values,
            vertex_values=mesh.vertex_values,
            metric=mesh.metric,
        )
