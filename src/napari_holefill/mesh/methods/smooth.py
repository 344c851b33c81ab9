"""The default patch for a curved surface: a blend of three shapes.

Each new point x of a fair patch moves to

    x + w₁ d₁ + w₂ d₂ + w₃ d₃,    wₖ ∝ exp(cₖ · t),

where the dₖ are its steps onto the three shapes. Kriging of heights suits a smooth hole that can be
seen whole from one side, an implicit surface suits tips and ridges, and the flat triangles that
fold least suit a rough wall with creases. The traits t of the wall decide between them. A wall
that is exactly a sphere, a cylinder or another quadric is simply continued.

For kriging see Cressie, "Statistics for Spatial Data" (1993), and `core.numerics.kriging`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.numerics.kriging import FIRST_WEIGHTS, adapted, part_matrices, predict
from napari_holefill.mesh.geometry import face_vectors, lengths, unit, vertex_vectors
from napari_holefill.mesh.intersections import nearest_hits
from napari_holefill.mesh.methods import implicit
from napari_holefill.mesh.methods.height_field import HeightField, ranked
from napari_holefill.mesh.methods.plain import fair
from napari_holefill.mesh.methods.quadric import Quadric, onto
from napari_holefill.mesh.methods.roughness import roughness
from napari_holefill.mesh.patch import WALL_RINGS, MeshPatch

# The cₖ for kriging, the implicit surface and the flat triangles. The columns are for the traits:
# 1; how the steepest tenth of the patch faces up; how the wall does; the logarithms of its fine and
# its wavy roughness. benchmarks/mesh_constants.py fits them.
BLEND = np.array(
    [
        [-1.84, 1.77, 1.07, -0.07, -0.92],
        [2.08, -1.55, -0.87, -0.61, 0.49],
        [-0.24, -0.21, -0.19, 0.68, 0.44],
    ]
)
# This much is taken off each weight, so that a shape with a small one need not be computed.
LEAST_WEIGHT = 0.12
# Kriging needs the rim and two rings behind it to know the slope, and its cost is cubic in them.
_FEWEST_SAMPLES, _STEPS = 130, 5
_IMPLICIT_SAMPLES = 110
# A longer rim keeps its fair patch: a thin ring says little about the middle of so wide a hole.
_LONGEST_RIM = 150
# No point steps farther from the fair patch than this share of the hole's radius.
_FARTHEST_STEP = 0.6
# A wall is one quadric if its wavy roughness and then its misfit, in rim edges, are under these.
# Its vertices are then exact, and the normals of its facets only tell the outside.
_EVENLY_CURVED, _EXACT, _EXACT_NORMAL_WEIGHT = 0.08, 3e-4, 0.01
# A wider hole is shrunk to this radius, which the covariance's ranges suit.
_WIDEST = 15.0
# A mesh is far less noisy than the lidar that kriging starts from.
_FIRST_WEIGHTS = FIRST_WEIGHTS * np.where(np.arange(len(FIRST_WEIGHTS)) < 2, 0.02, 1.0)


def smooth(patch: MeshPatch) -> MeshPatch:
    """Make a fair patch, and move it toward the shapes that suit its wall."""
    faired = fair(patch)
    if not len(faired.new_points) or patch.band is not None:
        return faired
    if (exact := on_quadric(faired)) is not None or len(patch.rim) > _LONGEST_RIM:
        return exact or faired
    shapes = Shapes(patch, faired, HeightField.around(faired, WALL_RINGS))
    weights = blend_weights(shapes.traits(), BLEND)
    steps = np.array([shapes.steps(k) for k in np.flatnonzero(weights).tolist()])
    step = np.einsum("k,kpi->pi", weights[weights > 0], steps)
    spread = np.sqrt(np.einsum("k,kp->p", weights[weights > 0], lengths(steps - step) ** 2))
    kriging = weights[0] * shapes.kriged[1] if weights[0] else np.zeros(len(step))
    spreads = np.array([np.hypot(spread, lengths(step) / 2), kriging])
    return replace(faired.moved(faired.new_points + step), spreads=spreads)


def on_quadric(patch: MeshPatch) -> MeshPatch | None:
    """Return the patch moved onto the sphere or cylinder that its whole wall lies on, if any."""
    fine, wavy = roughness(patch)
    if wavy > min(_EVENLY_CURVED, 1.5 * fine):
        return None
    points, faces, _ = patch.wall(WALL_RINGS)
    normals = unit(face_vectors(points, faces))
    surface = Quadric.fitted(points, points[faces].mean(axis=1), normals, _EXACT_NORMAL_WEIGHT)
    if surface.misfit > _EXACT or (moved := onto([surface], patch.new_points)) is None:
        return None
    if lengths(moved - patch.new_points).max() > _FARTHEST_STEP * lengths(points).max():
        return None
    return patch.moved(moved)


def blend_weights(traits: Floats, constants: Floats) -> Floats:
    """Return the weight of each shape, along the last axis."""
    scores = traits @ constants.T
    weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
    weights = np.maximum(weights / weights.sum(axis=-1, keepdims=True) - LEAST_WEIGHT, 0)
    return weights / weights.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Shapes:
    """The shapes that may be blended, given a hole's `flat` triangles and its `faired` patch."""

    flat: MeshPatch
    faired: MeshPatch
    view: HeightField

    def traits(self) -> Floats:
        """Return what decides between the shapes."""
        facing = np.sort(self.view.facing[self.view.ring <= 0])
        beside = self.view.facing[self.view.ring == min(self.view.ring.max(), 1)]
        rough = np.log(np.maximum(roughness(self.faired), 1e-3))
        return np.array([1, facing[len(facing) // 10], beside.mean(), *rough])

    def steps(self, shape: int) -> Floats:
        """Return the vectors from the fair patch's new points to one of the shapes."""
        if shape == 0:
            return self.view.steps_to(self.kriged[0])
        patch = self.faired
        along = unit(vertex_vectors(patch.points, patch.triangles))[len(patch.rim) :]
        reach = _FARTHEST_STEP * float(lengths(patch.points[: len(patch.rim)]).max())
        if shape == 1:
            points, faces, ring = patch.wall(WALL_RINGS)
            chosen = ranked(np.arange(len(points)), ring)[
                : max(_IMPLICIT_SAMPLES, 2 * len(patch.rim))
            ]
            normals = unit(vertex_vectors(points, faces))[chosen]
            return (
                along
                * implicit.rises(points[chosen], normals, patch.new_points, along, reach)[:, None]
            )
        rises = nearest_hits(self.flat.points, self.flat.triangles, patch.new_points, along)[0]
        return along * np.where(np.abs(rises) < reach, rises, 0)[:, None]

    @cached_property
    def kriged(self) -> Floats:
        """The (2, new points) kriged heights, and their standard deviations."""
        count = max(5 * len(self.faired.rim) // 2, _FEWEST_SAMPLES)
        samples = self.view.samples(0.3, count)
        shrink = min(1.0, _WIDEST / np.hypot(*samples[:2]).max())
        samples[:2] *= shrink
        # Samples are ranked, so the first of them are a thinner ring of the same kind.
        few = np.ascontiguousarray(samples[:, : samples.shape[1] * 3 // 5])
        weights = adapted(part_matrices(*few[:2]), _FIRST_WEIGHTS, few, _STEPS)
        heights = np.empty((2, len(self.faired.new_points)))
        u, v = shrink * self.view.places
        predict(part_matrices(*samples[:2]), weights, samples, u, v, heights)
        return heights
