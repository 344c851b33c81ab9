"""Read a rim's shape: whether it is plane, and how the surface runs into it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.mesh.geometry import (
    ahead,
    area_vector,
    cross,
    dots,
    face_vectors,
    lengths,
    unit,
)
from napari_holefill.mesh.topology.rims import Loop, Topology

# A rim was cut by a plane if its RMS distance from one is under these shares of its mean edge and
# of its radius. It is nearly plane if the distance is under the last.
_CUT_OF_EDGE, _CUT_OF_RADIUS, _NEAR_OF_RADIUS = 0.06, 0.01, 0.07
# Cosines between a wall's normal and the rim's: level to 0.25°, and sloping by 14°, 60° and 78°.
_LEVEL, _SHALLOW, _STEEP, _UPRIGHT = 0.99999, 0.97, 0.5, 0.2
# A wall is straight if it turns by less than this, in radians, over a depth of the rim's radius.
_STRAIGHT = 0.25
# Faces that have turned by more than this from those at the rim lie past the end of the wall.
_PAST_THE_WALL = 1.0


@dataclass(frozen=True, eq=False)
class RimShape:
    """A rim's geometry. The *wall* is the surface that ends at the rim.

    Attributes
    ----------
    up, area
        The unit normal of a patch over the rim, and its area as seen along that normal.
    facing
        The mean cosine between the wall's normal and `up`. It is 1 where a flat patch would
        continue the wall, 0 where the wall is upright, and -1 where a patch would lie on its back.
    """

    topology: Topology
    loop: Loop
    points: Floats
    centre: Floats
    radius: float
    up: Floats
    area: float
    facing: float

    @classmethod
    def of(cls, topology: Topology, loop: Loop) -> "RimShape":
        """Measure a rim."""
        points = topology.vertices[loop.vertices]
        centre, vector = points.mean(axis=0), area_vector(points)
        radius, up = float(lengths(points - centre).max()), unit(vector)
        facing = float(np.mean(loop.normals @ up))
        return cls(topology, loop, points, centre, radius, up, float(lengths(vector)), facing)

    @cached_property
    def steps(self) -> Floats:
        """The vector along each edge."""
        return ahead(self.points) - self.points

    @property
    def outline(self) -> Floats:
        """The (edges, 2, 3) ends of the edges that border on the mesh."""
        edges = np.stack([self.points, ahead(self.points)], 1)[: len(self.loop.normals)]
        return np.delete(edges, list(self.loop.mouths), axis=0)

    @cached_property
    def unevenness(self) -> float:
        """The RMS distance from the rim's plane."""
        return float(np.std((self.points - self.centre) @ self.up))

    @cached_property
    def heading(self) -> Floats:
        """The mean direction in which the wall runs into the hole. It is short on a flat wall."""
        # Not over the rim's own length, which its teeth would add to.
        girth = 2 * np.sqrt(np.pi * self.area) or np.inf
        return cross(self.loop.normals, self.steps).sum(axis=0) / girth

    @property
    def is_cut(self) -> bool:
        """Whether the rim lies in a plane too exactly for chance."""
        return (
            self.loop.closed
            and len(self.points) > 3
            and self.unevenness < _CUT_OF_RADIUS * self.radius
            and self.unevenness < _CUT_OF_EDGE * float(lengths(self.steps).mean())
        )

    @cached_property
    def lacks_flat_face(self) -> bool:
        """Whether a flat face is missing here, and not a curved piece of the wall."""
        if not self.loop.closed or self.unevenness > _NEAR_OF_RADIUS * self.radius:
            return False
        cosines = self.loop.normals @ self.up
        if self.is_cut:
            sloping = (np.abs(cosines) > _STEEP) & (cosines < _LEVEL)
            if np.average(sloping, weights=lengths(self.steps)) < 0.25:
                return True
            return self.facing < _SHALLOW and abs(self._wall_turn()) < _STRAIGHT
        narrowing = np.maximum(cosines, 0).mean()
        if narrowing > _UPRIGHT:
            return bool(narrowing < _STEEP and self._wall_turn() < _STRAIGHT)
        # A wall that flares out, as the foot of a statue does, is not about to close.
        return self.facing < -_UPRIGHT or self._wall_turn() < 2 * _STRAIGHT

    def _wall_turn(self) -> float:
        """Return how far the wall turns in over a depth of the rim's radius: 1 on any sphere."""
        near, _, faces = self.topology.rings(np.unique(self.loop.vertices), 4)
        points = self.topology.vertices[near] - self.centre
        vectors = face_vectors(points, faces)
        weights, angles = lengths(vectors), np.arcsin(np.clip(unit(vectors) @ self.up, -1, 1))
        # On a coarse mesh, these few rings reach as far as the bottom of a cup.
        weights *= np.abs(angles - np.arcsin(np.clip(self.facing, -1, 1))) < _PAST_THE_WALL
        if not weights.any():
            return np.inf
        depths = points[faces].mean(axis=1) @ self.up
        depths = (depths - np.average(depths, weights=weights)) / self.radius
        slope = dots(weights * depths, angles) / (dots(weights, depths**2) + 1e-9 * weights.sum())
        return float(slope)
