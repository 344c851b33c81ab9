"""Tell a mesh's holes from its outer rims, and give each hole its islands."""

from dataclasses import dataclass, field

import numpy as np
from skimage.measure import points_in_poly

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.holes import Hole
from napari_holefill.core.threads import checkpoint
from napari_holefill.mesh.topology.rims import Loop, Topology, unit
from napari_holefill.records import Mesh

OUTER_RIM = "the outer rim of an open part, which is closed only if chosen in holes"
BROKEN_RIM = "its rim does not close, but ends at a non-manifold edge"


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshHole(Hole):
    """A hole of a mesh.

    Attributes
    ----------
    is_outer_rim
        Whether it is the edge of an open sheet, and so is left unless it is chosen by its id.
    new_faces
        How many faces its patch has.
    intersects
        Whether its patch passes through the mesh, another patch or itself.
    """

    islands: int
    is_outer_rim: bool
    new_faces: int = 0
    intersects: bool = False
    _loops: tuple[Loop, ...] = field(repr=False)

    @property
    def remark(self) -> str:
        """A word on why it is not filled unasked, or nothing."""
        return "outer rim" if self.is_outer_rim else "" if self._loops[0].closed else "broken rim"


@dataclass(frozen=True)
class Search:
    """A mesh's holes."""

    mesh: Mesh
    topology: Topology
    holes: tuple[MeshHole, ...]
    notes: tuple[str, ...] = ()


def search_mesh(mesh: Mesh) -> Search:
    """Find the holes."""
    mesh = mesh.checked()
    topology = Topology(mesh.vertices, mesh.faces)
    checkpoint(0.5)
    if not len(topology.open_edges):
        return Search(mesh, topology, ())
    loops, (part, part_areas) = topology.loops(), topology.parts()
    points = [mesh.vertices[loop.vertices] for loop in loops]
    vectors = np.array([area_vector(rim) for rim in points])
    areas = np.linalg.norm(vectors, axis=1)
    shares = areas / np.maximum(part_areas[[part[loop.vertices[0]] for loop in loops]], 1e-300)
    # 1 where a patch would continue the surface, and -1 where it would lie on its back.
    facing = np.array(
        [np.mean(loop.normals @ up) for loop, up in zip(loops, unit(vectors), strict=True)]
    )
    closed = np.array([loop.closed for loop in loops])
    outer = closed & (((shares > 0.35) & (facing < 0.2)) | ((shares > 0.12) & (facing < -0.5)))
    owner = _owners(points, vectors, closed & ~outer, closed & (outer | (facing < -0.5)))

    islands: dict[int, list[int]] = {k: [] for k in np.flatnonzero(owner < 0).tolist()}
    for k in np.flatnonzero(owner >= 0).tolist():
        islands[owner[k]].append(k)
    net = {k: float(np.linalg.norm(vectors[[k, *own]].sum(axis=0))) for k, own in islands.items()}
    largest = max(net.values()) or 1.0
    first_id = int(np.max(mesh.face_features.get("hole_id", 0), initial=0)) + 1
    holes = []
    for id_, k in enumerate(sorted(islands, key=lambda k: -round(net[k] / largest, 8)), first_id):
        members, (low, high) = [k, *islands[k]], (points[k].min(axis=0), points[k].max(axis=0))
        edges = [
            np.stack([points[m], np.roll(points[m], -1, 0)], 1)[: len(loops[m].normals)]
            for m in members
        ]
        holes.append(
            MeshHole(
                id=id_,
                area=net[k],
                size=float(np.linalg.norm(high - low)),
                centre=tuple(((low + high) / 2).tolist()),
                outline=np.concatenate(edges),
                islands=len(islands[k]),
                is_outer_rim=bool(outer[k]),
                _loops=tuple(loops[m] for m in members),
            )
        )
    return Search(mesh, topology, tuple(holes))


def area_vector(rim: Floats) -> Floats:
    """Return the normal of any surface that spans a closed rim, as long as its projected area."""
    spokes = rim - rim[0]
    products = np.einsum("ni,nj->ij", spokes[:-1], spokes[1:])
    return 0.5 * (products - products.T)[[1, 2, 0], [2, 0, 1]]


def plane_axes(normal: Floats) -> Floats:
    """Return right-handed (3, 3) axes, of which `normal` gives the last."""
    up = unit(normal) if normal.any() else np.array([0.0, 0.0, 1.0])
    first = unit(np.cross(up, [0.8, 0.6, 0.0] if abs(up[2]) > 0.5 else [0.0, 0.0, 1.0]))
    return np.array([first, np.cross(up, first), up])


def _owners(points: list[Floats], vectors: Floats, hosts: Bools, shores: Bools) -> Ints:
    """Return, for each loop, the smallest hole that it is an island in, or -1."""
    owner, areas = np.full(len(points), -1), np.linalg.norm(vectors, axis=1)
    if not shores.any():
        return owner
    centres = np.array([rim.mean(axis=0) for rim in points])
    radii = np.array(
        [np.linalg.norm(rim - c, axis=1).max() for rim, c in zip(points, centres, strict=True)]
    )
    hosts = hosts & ~shores
    for shore in np.flatnonzero(shores):
        checkpoint(0.7)
        likely = (
            hosts
            & (areas > areas[shore])
            & (vectors @ vectors[shore] < -0.5 * areas * areas[shore])
        )
        likely &= np.linalg.norm(centres - centres[shore], axis=1) < radii
        for host in sorted(np.flatnonzero(likely), key=lambda k: areas[k]):
            axes = plane_axes(vectors[host])
            rim, island = ((points[k] - centres[host]) @ axes.T for k in (host, shore))
            # Drawn in a little, because an island may touch the rim at a vertex.
            inner = island + 1e-6 * (island.mean(axis=0) - island)
            level = np.abs(island[:, 2]).max() < np.abs(rim[:, 2]).max() + 0.7 * radii[host]
            if level and points_in_poly(inner[:, :2], rim[:, :2]).all():
                owner[shore] = host
                break
    return owner
