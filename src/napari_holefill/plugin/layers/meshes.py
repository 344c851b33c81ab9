"""Convert between meshes and napari's Surface layers, whose columns are z, -y and x."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.mesh.fill import MeshResult
from napari_holefill.plugin.layers.images import LayerData, placement
from napari_holefill.plugin.layers.origins import ORIGIN_KEY, exact_origin
from napari_holefill.plugin.layers.points import MESH_KEY, from_layer, in_source
from napari_holefill.records import Mesh
from napari_holefill.records.cloud import COLOURS

REPAIRED_KEY = "holefill repaired mesh"
_PLAIN, _PATCH, _FLAGGED = (1.0, 1.0, 1.0), (1.0, 0.6, 0.0), (1.0, 0.1, 0.1)


def surface_layer(
    mesh: Mesh, name: str, layers: Iterable[Any] = (), colours: Floats | None = None
) -> LayerData:
    """Describe a Surface layer. Patches of an earlier repair show in their colour."""
    used = mesh.vertices[np.isfinite(mesh.vertices).all(axis=1)]
    origin = exact_origin(used, layers)
    if colours is None and (colours := mesh.cloud().colours()) is None:
        colours = np.tile(_PLAIN, (len(mesh.vertices), 1))
        colours[mesh.faces[np.flatnonzero(mesh.face_features.get("hole_id", ()))]] = _PATCH
    options: dict[str, Any] = {
        "name": name,
        "metadata": {MESH_KEY: mesh, ORIGIN_KEY: tuple(map(float, origin))},
        "axis_labels": ("z", "y", "x"),
        **_looks(colours),
    }
    return (in_source(mesh.vertices, options), mesh.faces.copy()), options, "surface"


def layer_mesh(data: tuple[Any, ...], state: Mapping[str, Any]) -> Mesh:
    """Return a Surface layer as a record in its true coordinates."""
    vertices, faces = from_layer(np.asarray(data[0]), state), _wound(np.asarray(data[1]), state)
    stored = state.get("metadata", {}).get(MESH_KEY)
    if isinstance(stored, Mesh) and len(stored.vertices) == len(vertices):
        kept = stored.face_features if np.array_equal(stored.faces, faces) else {}
        return replace(stored, vertices=vertices, faces=faces, face_features=kept)
    colours = state.get("vertex_colors")
    features = {} if colours is None else dict(zip(COLOURS, np.asarray(colours).T, strict=False))
    return Mesh(vertices, faces, features=features)


def patches_layer(result: MeshResult, given: Mesh, state: Mapping[str, Any]) -> LayerData:
    """Describe the patches of the `given` mesh alone: orange, or red where they intersect."""
    whole, new = result.record, _made_up(result)
    ids, count = whole.face_features["hole_id"][new], len(whole.vertices)
    # A rim vertex of two patches is listed for each, so that each keeps its own colour.
    used, faces = np.unique(
        ids[:, None].astype(np.int64) * count + whole.faces[new], return_inverse=True
    )
    patches = Mesh(
        whole.vertices[used % count], faces.reshape(-1, 3), face_features={"hole_id": ids}
    )
    colours = np.where(
        np.isin(used // count, result.report.intersecting)[:, None], _FLAGGED, _PATCH
    )
    metadata = {key: value for key, value in state["metadata"].items() if key == ORIGIN_KEY}
    metadata |= {REPAIRED_KEY: (given, whole)} | (
        {MESH_KEY: patches} if MESH_KEY in state["metadata"] else {}
    )
    options = {"name": f"{state['name']} patches", "metadata": metadata, **_looks(colours)}
    data = in_source(patches.vertices, state), _wound(patches.faces, state)
    return data, options | placement(state), "surface"


def repaired_layer(result: MeshResult, state: Mapping[str, Any]) -> LayerData:
    """Describe the whole repaired mesh in the source's place, with what was made up in orange."""
    whole = result.record
    colours = whole.cloud().colours()
    colours = np.tile(_PLAIN, (len(whole.vertices), 1)) if colours is None else colours.copy()
    colours[whole.faces[_made_up(result)]] = _PATCH
    metadata = {key: value for key, value in state["metadata"].items() if key == ORIGIN_KEY}
    metadata |= {MESH_KEY: whole} if MESH_KEY in state["metadata"] else {}
    options = {"name": f"{state['name']} repaired", "metadata": metadata, **_looks(colours)}
    data = in_source(whole.vertices, state), _wound(whole.faces, state)
    return data, options | placement(state), "surface"


def merged(layers: list[tuple[Any, Mapping[str, Any]]]) -> Mesh:
    """Return one layer's mesh, or a mesh and its patches as the repaired whole."""
    meshes = [layer_mesh(data, state) for data, state in layers]
    if len(meshes) == 1:
        return meshes[0]
    for own, (_, state) in enumerate(layers if len(layers) == 2 else ()):
        made_for, whole = state["metadata"].get(REPAIRED_KEY, (None, None))
        given = meshes[1 - own]
        if (
            whole is not None
            and np.array_equal(made_for.faces, given.faces)
            and np.array_equal(made_for.vertices, given.vertices, equal_nan=True)
        ):
            return whole
    raise ValueError("Save one mesh, or a mesh with the patches made for it as it is now.")


def _made_up(result: MeshResult) -> Bools:
    filled = [hole.id for hole in result.holes if hole.filled_with]
    return np.isin(result.record.face_features["hole_id"], filled)


def _wound(faces: Ints, state: Mapping[str, Any]) -> Ints:
    """Keep the outside outside. Reversing the columns mirrors a mesh, unless y is turned too."""
    return faces if MESH_KEY in state.get("metadata", {}) else np.ascontiguousarray(faces[:, ::-1])


def _looks(colours: Floats) -> dict[str, Any]:
    return {
        "vertex_colors": np.clip(colours[:, :3], 0, 1),
        "shading": "smooth",
        "blending": "opaque",
    }
