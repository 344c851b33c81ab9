"""How far a patch may lie from the true surface.

The standard deviation of a new point of a curved patch is

    σ² = exp(c · t)² + (a s)² + (b k)² + g²,

in rim edges. The traits t are 1 and the logarithms of the point's distance from the rim, of the
greatest such distance, and of the wall's fine and wavy roughness. The spread s says how far apart
the shapes lie that the default method blends, and k is kriging's own deviation times its weight in
the blend. The gap g is the distance from the default patch, where another method made this one.
The constants c, a and b have the greatest likelihood on test holes in real meshes, and
benchmarks/mesh_constants.py fits them.

Flat caps and patches with sharp edges take their deviations from the misfit of their planes and
quadrics. No deviation can allow for a feature that lay wholly inside the hole.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from napari_holefill.core.arrays import Floats
from napari_holefill.mesh.geometry import dots, unit, vertex_vectors
from napari_holefill.mesh.methods.roughness import roughness
from napari_holefill.mesh.patch import MeshPatch

# The c, a and b above for a blended patch, and the c for one that has no s and k.
BLENDED = np.array([-0.23, 1.03, 0.15, 0.56, 1.85, 0.58, 1.0])
PLAIN = np.array([-0.32, 0.99, 0.39, 0.5, 0.68])


def deviations(patch: MeshPatch, default: MeshPatch | None = None) -> tuple[Floats, float]:
    """Return each new point's deviation and their RMS over the patch, in rim edges.

    `default` is the default method's patch for the same hole, unless this is that one.
    """
    if default is None or not len(default.new_points):
        each = _own_deviations(patch, patch.new_points)
        # Flat triangles have no new points, so their middles stand for them.
        over = (
            each
            if len(each)
            else _own_deviations(patch, patch.points[patch.triangles].mean(axis=1))
        )
        return each, _rms(over)
    dense = patch if len(patch.new_points) else patch.subdivided()
    places = (
        dense.new_points if len(dense.new_points) else patch.points[patch.triangles].mean(axis=1)
    )
    normals = unit(vertex_vectors(default.points, default.triangles))[len(default.rim) :]
    distances, near = KDTree(default.new_points).query(places)
    across = np.abs(dots(places - default.new_points[near], normals[near]))
    gaps = np.maximum(across, distances - 1)
    each = np.hypot(_own_deviations(default, default.new_points)[near], gaps)
    return each[: len(patch.new_points)], _rms(each)


def traits(patch: MeshPatch, places: Floats) -> Floats:
    """Return the (places, 5) traits."""
    rim = patch.points[: len(patch.rim)]
    few = len(rim) * len(places) < 500_000  # Building a tree then takes longer than all distances.
    depths = np.maximum(
        np.sqrt(cdist(rim, places, "sqeuclidean").min(axis=0))
        if few
        else KDTree(rim).query(places)[0],
        0.3,
    )
    common = np.log(np.maximum([depths.max(), *roughness(patch)], 1e-9))
    return np.column_stack(
        [np.ones(len(depths)), np.log(depths), np.tile(common, (len(depths), 1))]
    )


def _own_deviations(patch: MeshPatch, places: Floats) -> Floats:
    if not len(places):
        return np.empty(0)
    if patch.deviations is not None and len(patch.deviations) == len(places):
        return patch.deviations
    constants = PLAIN if patch.spreads is None else BLENDED
    return np.sqrt(variances(constants, traits(patch, places), patch.spreads))


def variances(constants: Floats, traits: Floats, spreads: Floats | None) -> Floats:
    """Return σ² without the gap."""
    own = np.exp(2 * traits @ constants[: len(PLAIN)])
    return own if spreads is None else own + constants[len(PLAIN) :] ** 2 @ spreads**2


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
