"""Give the patches of a mesh a material of their own, whose texture holds their charts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.core.missing import as_measured
from napari_holefill.core.threads import stage
from napari_holefill.mesh.cleaning import cleaned, with_corner_texture
from napari_holefill.mesh.texture.charts import Chart, Painter, white
from napari_holefill.mesh.topology.rims import Topology
from napari_holefill.records import Mesh

TEXTURES = "textures"
"""The attribute that maps materials to their pictures. Faces without a material have ""."""


def with_painted_patches(mesh: Mesh, topology: Topology, sizes: Sequence[int]) -> Mesh:
    """Paint the patches, which are the last faces and have these `sizes`, if there are textures."""
    if not sizes or not (textures := textures_of(mesh)):
        return mesh
    mesh, given = with_corner_texture(mesh), len(mesh.faces) - sum(sizes)
    if "texcoord" not in mesh.face_features:
        raise ValueError("The mesh has textures, but no texture coordinates.")
    materials = mesh.face_features.get("material", np.full(len(mesh.faces), "")).astype(object)
    numbers = {name: number for number, name in enumerate(textures)}
    own = {"picture": np.array([numbers.get(name, -1) for name in materials.tolist()])}
    own["texcoord"] = mesh.face_features["texcoord"].astype(float)
    own["picture"][~np.isfinite(own["texcoord"]).all(axis=1)] = -1
    own["picture"][given:] = -1
    sewn = cleaned(Mesh(mesh.vertices, mesh.faces, face_features=own), topology, given)
    picture_of, places = (sewn.face_features[name] for name in own)
    painter = Painter(
        sewn.vertices, sewn.faces, list(textures.values()), picture_of, places.reshape(-1, 3, 2)
    )
    shift, first = len(sewn.faces) - len(mesh.faces), given
    by_material: dict[str, list[Chart]] = {}
    for size in sizes:
        names, counts = np.unique(materials[first : first + size], return_counts=True)
        counts[[name not in textures for name in names]] = 0
        if counts.any():
            with stage((first - given) / sum(sizes), (first + size - given) / sum(sizes)):
                charts = painter.paint(shift + np.arange(first, first + size))
                by_material.setdefault(names[counts.argmax()], []).extend(charts)
        first += size
    taken = {*materials.tolist(), *textures}
    for like, charts_of_it in by_material.items():
        if not charts_of_it:
            continue
        numbered = (f"{like} patches {k}".strip().replace(" ", "_") for k in count(1))
        taken.add(name := next(name for name in numbered if name not in taken))
        textures[name] = _atlas(painter, charts_of_it, textures[like])
        faces = np.concatenate([chart.faces for chart in charts_of_it])
        materials[faces - shift] = name
        own["texcoord"][faces - shift] = painter.places[faces].reshape(-1, 6)
    return replace(
        mesh,
        face_features={**mesh.face_features, "material": materials, "texcoord": own["texcoord"]},
        attributes={**mesh.attributes, TEXTURES: textures},
    )


def textures_of(mesh: Mesh) -> dict[str, Array]:
    """Return the checked picture of each material that has one."""
    if (textures := mesh.attributes.get(TEXTURES)) is None:
        return {}
    if not isinstance(textures, Mapping):
        raise ValueError(f"The attribute {TEXTURES!r} must map names of materials to pictures.")
    pictures = {name: np.asarray(picture) for name, picture in textures.items()}
    for name, picture in pictures.items():
        has_type = picture.dtype in (np.uint8, np.uint16, np.float32, np.float64)
        if not (has_type and picture.size and picture.shape[2:] in ((3,), (4,))):
            raise ValueError(
                f"The texture of {name!r} must be an RGB or RGBA picture of uint8, uint16, float32 "
                f"or float64, not {picture.dtype} of shape {picture.shape}."
            )
    return pictures


def _atlas(painter: Painter, charts: Sequence[Chart], like: Array) -> Array:
    """Put the charts into one picture `like` another, and move their faces' places there."""
    pictures = [painter.pictures[chart.picture][..., : like.shape[2]] for chart in charts]
    sizes = np.array([picture.shape[:2] for picture in pictures])
    corners = _packed(sizes)
    shape = (corners + sizes).max(axis=0)
    # Seen from afar, a chart is blended with the space around it.
    atlas = np.full((*shape, like.shape[2]), np.mean([p.mean(axis=(0, 1)) for p in pictures], 0))
    for chart, picture, (top, left), size in zip(charts, pictures, corners, sizes, strict=True):
        atlas[top : top + size[0], left : left + size[1]] = picture
        origin = left, shape[0] - top - size[0]
        places = painter.places[chart.faces] * size[::-1] + origin
        painter.places[chart.faces] = places / shape[::-1]
    return as_measured(atlas * white(like), like.dtype)


def _packed(sizes: Ints) -> Ints:
    """Return the top left corners of rectangles, set on shelves from the tallest down."""
    width = max(sizes[:, 1].max(), int(1.2 * np.sqrt(sizes.prod(axis=1).sum())))
    corners, top, left, bottom = np.zeros_like(sizes), 0, 0, 0
    for k in np.argsort(-sizes[:, 0], kind="stable").tolist():
        if left + sizes[k, 1] > width:
            top, left = bottom, 0
        corners[k] = top, left
        left, bottom = left + sizes[k, 1], max(bottom, top + sizes[k, 0])
    return corners
