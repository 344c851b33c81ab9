"""What a mesh method is given, and what it returns."""

from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.mesh.topology.rims import Topology, face_vectors
from napari_holefill.mesh.topology.search import MeshHole, area_vector
from napari_holefill.mesh.triangulation.spanning import (
    LONGEST_SEARCHED,
    closes,
    span_in_plane,
    span_optimally,
)
from napari_holefill.mesh.triangulation.subdivision import subdivide


@dataclass(frozen=True)
class MeshPatch:
    """A hole's new triangles. Lengths are in mean rim edges, from the middle of the rim.

    Attributes
    ----------
    points
        The rim's vertices, then the new ones.
    rim
        The rim's numbers in the mesh, ascending.
    taken
        (pairs, 2): the rim vertices that the mesh joins, both ways round.
    face_area
        The mean area of the faces around the hole.
    normal
        The hole's normal, as long as its area.
    """

    points: Floats
    triangles: Ints
    rim: Ints
    taken: Ints
    face_area: float
    normal: Floats
    topology: Topology
    origin: Floats
    scale: float
    note: str | None = None

    def subdivided(self) -> "MeshPatch":
        """Return the patch with triangles like those around it, in the same shape."""
        area = float(np.linalg.norm(face_vectors(self.points, self.triangles), axis=1).sum())
        points, triangles = subdivide(self.points, self.triangles, self.taken, self.face_area, area)
        return replace(self, points=points, triangles=triangles)

    def moved(self, new_points: Floats) -> "MeshPatch":
        """Return the patch with its new vertices elsewhere."""
        return replace(self, points=np.vstack([self.points[: len(self.rim)], new_points]))

    def surroundings(self, rings: int) -> tuple[Floats, Ints, Ints]:
        """Return the patch with `rings` rings of faces around it: points, triangles, and rings.

        The patch's own points and triangles come first. New points have the ring -1, the rim 0.
        """
        vertices, ring, faces = self.topology.rings(self.rim, rings)
        count, added = len(self.rim), len(self.points) - len(self.rim)
        outer = (self.topology.vertices[vertices[count:]] - self.origin) / self.scale
        return (
            np.concatenate([self.points, outer]),
            np.concatenate([self.triangles, faces + added * (faces >= count)]),
            np.concatenate([ring[:count], np.full(added, -1), ring[count:]]),
        )


def span_hole(topology: Topology, hole: MeshHole) -> MeshPatch | None:
    """Return a hole's first triangles, or None if its islands cannot be joined to it."""
    loops = hole._loops
    rim = np.unique(np.concatenate([loop.vertices for loop in loops]))
    cycles = [np.searchsorted(rim, loop.vertices) for loop in loops]
    edges = np.concatenate([np.stack([cycle, np.roll(cycle, -1)], axis=1) for cycle in cycles])
    origin = topology.vertices[rim].mean(axis=0)
    scale = float(np.linalg.norm(hole.outline[:, 1] - hole.outline[:, 0], axis=1).mean()) or 1.0
    points = (topology.vertices[rim] - origin) / scale
    near, _, faces = topology.rings(rim, 1)
    sides = np.stack([faces.ravel(), faces[:, [1, 2, 0]].ravel()], axis=1)
    taken = sides[sides.max(axis=1) < len(rim)]
    taken = np.vstack([taken, taken[:, ::-1]])
    around = np.linalg.norm(face_vectors(topology.vertices, near[faces]), axis=1).mean() / scale**2
    normal = np.sum([area_vector(points[cycle]) for cycle in cycles], axis=0)

    triangles = None
    if len(loops) > 1 or len(rim) > LONGEST_SEARCHED:
        triangles = span_in_plane(points, edges, normal)
        triangles = triangles if triangles is not None and closes(triangles, edges, taken) else None
    if triangles is None and len(loops) > 1:
        return None
    if triangles is None:
        found = span_optimally(points[cycles[0]], loops[0].normals, np.argsort(cycles[0])[taken])
        triangles = None if found is None else cycles[0][found]
    if triangles is None or (len(rim) > LONGEST_SEARCHED and not closes(triangles, edges, taken)):
        # Every way across repeats an edge of the mesh, so the patch needs a vertex of its own.
        points, triangles = np.vstack([points, np.zeros(3)]), np.insert(edges, 2, len(rim), axis=1)
    # Long faces beside short rim edges, as on a machined part, must not set the size.
    face_area = float(np.clip(around, 0.15, 1.0))
    return MeshPatch(points, triangles, rim, taken, face_area, normal, topology, origin, scale)
