"""What a mesh method is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.mesh.geometry import ahead, cross, cycle_edges, face_vectors, lengths, unit
from napari_holefill.mesh.topology.rims import Topology
from napari_holefill.mesh.topology.shapes import RimShape
from napari_holefill.mesh.triangulation.bands import Band
from napari_holefill.mesh.triangulation.spanning import (
    LONG_RIM,
    LONGEST_SEARCHED,
    closes,
    span_in_plane,
    span_optimally,
)
from napari_holefill.mesh.triangulation.subdivision import corner_products, subdivide

# How many rings of faces around a hole the default method looks at.
WALL_RINGS = 3
# A triangle has no area if the sine of its largest angle is under this: float32 would flatten it.
_LEAST_SINE = 1e-5
_FEWEST_COLLARED, _COLLAR_WIDTH = 16, 0.8


@dataclass(frozen=True)
class MeshPatch:
    """A hole's new triangles. Lengths are in mean rim edges, from the middle of the rim.

    Attributes
    ----------
    points
        The rim's vertices, then the new ones.
    rim
        The rim's numbers in the mesh, ascending.
    cycles, shapes
        The points along each of the hole's rims, and each rim's geometry in the mesh's units.
    taken
        (pairs, 2): the rim vertices that the mesh joins, both ways round.
    face_area
        The mean area of the faces around the hole.
    normal
        The hole's normal, as long as its area.
    band
        How the rims are matched, if they are the two ends of a missing band.
    is_marked
        Whether the triangles are the mesh's own, in an area that is to be rebuilt.
    kind
        What a method made of it, in plain words.
    spreads
        (2, new points): how far apart the blended shapes lie, and the share of kriging's deviation.
    deviations
        The standard deviation of each new point, if the method has a model of its own.
    """

    points: Floats
    triangles: Ints
    rim: Ints
    cycles: tuple[Ints, ...]
    shapes: tuple[RimShape, ...]
    taken: Ints
    face_area: float
    normal: Floats
    topology: Topology
    origin: Floats
    scale: float
    band: Band | None = None
    is_marked: bool = False
    kind: str = "flat triangles"
    spreads: Floats | None = None
    deviations: Floats | None = None
    note: str | None = None
    _rings: dict[int, tuple[Floats, Ints, Ints]] = field(default_factory=dict, repr=False)

    @property
    def new_points(self) -> Floats:
        """The points that are not on the rim."""
        return self.points[len(self.rim) :]

    @property
    def area(self) -> float:
        """The area of the triangles."""
        return float(lengths(face_vectors(self.points, self.triangles)).sum())

    def closes(self) -> bool:
        """Tell whether the triangles meet the rims, and repeat no edge of the mesh."""
        return closes(self.triangles, cycle_edges(*self.cycles), self.taken)

    def has_flat_triangle(self) -> bool:
        """Tell whether any triangle has no area."""
        return _has_flat_triangle(self.points, self.triangles)

    def subdivided(self) -> "MeshPatch":
        """Return the patch with triangles like those around it, in the same shape.

        A band curves on from its walls. A marked area keeps the triangles that it has.
        """
        if self.is_marked:
            return self
        if self.band is not None and not len(self.new_points):
            points, triangles = self.band.swept(self.band.steps_for(self.face_area))
        else:
            points, triangles = subdivide(
                self.points, self.triangles, self.taken, self.face_area, self.area
            )
        return replace(self, points=points, triangles=triangles)

    def moved(self, new_points: Floats) -> "MeshPatch":
        """Return the patch with its new vertices elsewhere."""
        return replace(self, points=np.vstack([self.points[: len(self.rim)], new_points]))

    def wall(self, rings: int) -> tuple[Floats, Ints, Ints]:
        """Return `rings` rings of faces around the hole: points, triangles, and each point's ring.

        The rim's points come first, as ring 0.
        """
        if rings not in self._rings:
            vertices, ring, faces = self.topology.rings(self.rim, rings)
            points = (self.topology.vertices[vertices] - self.origin) / self.scale
            self._rings[rings] = points, faces, ring
        return self._rings[rings]

    def surroundings(self, rings: int) -> tuple[Floats, Ints, Ints]:
        """Return the patch and then its `wall`, in the same form. New points have the ring -1."""
        outer, faces, ring = self.wall(rings)
        count, added = len(self.rim), len(self.new_points)
        return (
            np.concatenate([self.points, outer[count:]]),
            np.concatenate([self.triangles, faces + added * (faces >= count)]),
            np.concatenate([ring[:count], np.full(added, -1), ring[count:]]),
        )

    def in_plane(self) -> "MeshPatch | None":
        """Return the rims spanned as seen along the hole's normal; None if they cross there."""
        rim = self.points[: len(self.rim)]
        triangles = span_in_plane(rim, cycle_edges(*self.cycles), self.normal)
        if triangles is None:
            return None
        patch = replace(self, points=rim, triangles=triangles)
        return patch if patch.closes() else None

    def collared(self) -> "MeshPatch | None":
        """Return a single rim spanned inside a collar of new points, which evens out its teeth.

        The collar is the rim smoothed and drawn in. Return None if it crosses itself even so.
        """
        cycle, count = self.cycles[0], len(self.rim)
        if len(self.cycles) > 1 or count < _FEWEST_COLLARED:
            return None
        even = gaussian_filter1d(self.points[cycle], 2.5, axis=0, mode="wrap")[::2]
        onward = unit(np.roll(even, -1, axis=0) - np.roll(even, 1, axis=0))
        collar = even + _COLLAR_WIDTH * cross(unit(self.normal), onward)
        inside = span_in_plane(collar, cycle_edges(np.arange(len(collar))), self.normal)
        if inside is None:
            return None
        beside = count + (np.arange(count) + 1) // 2 % len(collar)
        on_rim = np.column_stack([cycle_edges(cycle), ahead(beside)])
        on_collar = np.column_stack([cycle, ahead(beside), beside])[beside != ahead(beside)]
        triangles = np.vstack([on_rim, on_collar, count + inside])
        patch = replace(self, points=np.vstack([self.points[:count], collar]), triangles=triangles)
        return patch if patch.closes() else None

    def fanned(self) -> "MeshPatch":
        """Return a single rim spanned by a fan around its middle."""
        triangles = np.insert(cycle_edges(*self.cycles), 2, len(self.rim), axis=1)
        points = np.vstack([self.points[: len(self.rim)], np.zeros(3)])
        return replace(self, points=points, triangles=triangles)


def unspanned(topology: Topology, shapes: Sequence[RimShape]) -> MeshPatch:
    """Return a patch on these rims that has no triangle yet."""
    rim = np.unique(np.concatenate([shape.loop.vertices for shape in shapes]))
    scale = float(lengths(np.concatenate([shape.steps for shape in shapes])).mean()) or 1.0
    return patch_on(topology, rim, shapes, scale)


def patch_on(topology: Topology, rim: Ints, shapes: Sequence[RimShape], scale: float) -> MeshPatch:
    """Return a patch without triangles on the vertices `rim`, with lengths in units of `scale`."""
    cycles = tuple(np.searchsorted(rim, shape.loop.vertices) for shape in shapes)
    origin = topology.vertices[rim].mean(axis=0)
    points = (topology.vertices[rim] - origin) / scale
    near, ring, faces = topology.rings(rim, WALL_RINGS)
    wall = (topology.vertices[near] - origin) / scale
    at_rim = faces[ring[faces].min(axis=1) == 0]
    sides = at_rim[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    taken = sides[sides.max(axis=1) < len(rim)]
    # Long faces beside short rim edges, as on a machined part, must not set the size.
    face_area = min(max(float(lengths(face_vectors(wall, at_rim)).mean()), 0.15), 1.0)
    return MeshPatch(
        points,
        np.empty((0, 3), np.int64),
        rim,
        cycles,
        tuple(shapes),
        np.vstack([taken, taken[:, ::-1]]),
        face_area,
        sum((shape.area * shape.up for shape in shapes), np.zeros(3)) / scale**2,
        topology,
        origin,
        scale,
        _rings={WALL_RINGS: (wall, faces, ring), 1: (wall[ring <= 1], at_rim, ring[ring <= 1])},
    )


def span_hole(patch: MeshPatch) -> MeshPatch | None:
    """Return a hole's first triangles, or None if its rims cannot be joined."""
    is_long, cycle = len(patch.rim) > LONGEST_SEARCHED, patch.cycles[0]
    if len(patch.cycles) > 1:
        return _span_joined(patch)
    if (len(cycle) > LONG_RIM or patch.shapes[0].is_cut) and (
        spanned := patch.in_plane()
    ) is not None:
        return spanned
    if is_long and (spanned := patch.collared()) is not None:
        return spanned
    normals = patch.shapes[0].loop.normals
    found = span_optimally(patch.points[cycle], normals, np.argsort(cycle)[patch.taken])
    if found is not None:
        spanned = replace(patch, triangles=cycle[found])
        if not is_long or spanned.closes():
            return spanned
    # Every way across repeats an edge of the mesh, so the patch needs a vertex of its own.
    return patch.fanned()


def _span_joined(patch: MeshPatch) -> MeshPatch | None:
    """Return the first triangles between several rims: a ring, or else a band."""
    if len(patch.cycles) > 2:
        return patch.in_plane()
    first, second = patch.shapes
    run_together = first.heading @ second.heading < -0.2
    nested = not run_together and first.up @ second.up < -0.5
    nested &= lengths(first.centre - second.centre) < max(first.radius, second.radius)
    if nested and (ring := patch.in_plane()) is not None:
        return ring
    if sum(map(len, patch.cycles)) > len(patch.rim):  # The rims touch.
        return patch.in_plane()
    band = Band.between(patch.points, patch.cycles, patch.shapes, patch.taken, bool(nested))
    spanned = replace(patch, cycles=band.cycles, triangles=band.swept(1)[1])
    return replace(spanned, band=None if nested else band) if spanned.closes() else patch.in_plane()


@kernel
def _has_flat_triangle(points: Floats, triangles: Ints) -> bool:
    for t in range(len(triangles)):
        for k in range(3):
            at, a, b = triangles[t, k], triangles[t, k - 1], triangles[t, k - 2]
            dot, doubled_area = corner_products(points, at, a, b)
            if not doubled_area > -_LEAST_SINE * min(dot, 0.0):
                return True
    return False
