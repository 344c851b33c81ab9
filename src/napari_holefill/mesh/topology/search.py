"""Tell a mesh's holes from its outer rims, and find the rims that belong together."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.core.holes import Hole
from napari_holefill.core.threads import checkpoint
from napari_holefill.mesh.geometry import lengths, unit
from napari_holefill.mesh.topology.notches import split_notches
from napari_holefill.mesh.topology.pairs import facing_pairs, island_hosts, ring_hosts
from napari_holefill.mesh.topology.rims import Topology
from napari_holefill.mesh.topology.shapes import RimShape
from napari_holefill.records import Mesh


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshHole(Hole):
    """A hole of a mesh, or an area that was marked and rebuilt.

    Attributes
    ----------
    islands
        How many loose pieces lie in it.
    is_outer_rim
        Whether it is the edge of an open sheet, and so is left unless it is chosen by its id.
    opens_to
        If it is a narrow gap in the edge of a sheet, the id of that outer rim, and else None. Such
        a gap is left unless it or that rim is chosen.
    is_marked
        Whether it is a marked area, and so no opening.
    normal
        The unit vector that points out of the surface at the hole.
    joined_to
        The ids of the other rims that its patch closes, as a ring or as a band.
    filled_with
        The kind of patch in plain words, such as "a flat cap", or None.
    new_faces
        How many faces its patch has. Joined rims share their patch's faces.
    intersects
        Whether its patch passes through the mesh, another patch or itself.
    expected_error
        The RMS distance to expect between its patch and the true surface, or None.
    bulge
        The volume that its patch adds, compared with flat triangles across the rim.
    """

    islands: int
    is_outer_rim: bool
    normal: tuple[float, ...]
    opens_to: int | None = None
    is_marked: bool = False
    joined_to: tuple[int, ...] = ()
    filled_with: str | None = None
    new_faces: int = 0
    intersects: bool = False
    expected_error: float | None = None
    bulge: float = 0.0
    _rims: tuple[RimShape, ...] = field(default=(), repr=False)

    @property
    def is_broken(self) -> bool:
        """Whether its rim does not close."""
        return bool(self._rims) and not self._rims[0].loop.closed

    @property
    def remark(self) -> str:
        """A word on why it is not filled unasked or not alone, or nothing."""
        if self.is_marked:
            return "marked area"
        if self.joined_to:
            return f"joined to {', '.join(map(str, self.joined_to))}"
        if self.opens_to is not None:
            return "open to the edge"
        return "outer rim" if self.is_outer_rim else "broken rim" if self.is_broken else ""


@dataclass(frozen=True)
class Search:
    """A mesh's holes."""

    mesh: Mesh
    topology: Topology
    holes: tuple[MeshHole, ...]
    notes: tuple[str, ...] = ()


def search_mesh(mesh: Mesh) -> Search:
    """Find the holes. They are numbered from the largest, without the ids of earlier patches.

    Gaps that open to the edge of a sheet come last.
    """
    mesh = mesh.checked()
    topology = Topology(mesh.vertices, mesh.faces)
    checkpoint(0.5)
    if not len(topology.open_edges):
        return Search(mesh, topology, ())
    rims = [RimShape.of(topology, loop) for loop in topology.loops()]
    closed = np.array([rim.loop.closed for rim in rims])
    together, free = [set(pair) for pair in facing_pairs(rims)], closed.copy()
    free[[k for pair in together for k in pair]] = False
    rings: dict[int, set[int]] = {}
    outer = _looks_outer(topology, rims)
    for inner, host in ring_hosts(rims, free, outer).items():
        rings.setdefault(host, {host}).add(inner)
    group = {k: members for members in (*together, *rings.values()) for k in members}
    alone = closed & ~np.isin(np.arange(len(rims)), list(group))
    outer &= alone
    shores = outer | (alone & np.array([rim.facing < -0.5 for rim in rims]))
    hosts = island_hosts(rims, shores, (alone & ~shores) | np.isin(range(len(rims)), list(rings)))

    sheets = [k for k in np.flatnonzero(outer).tolist() if k not in hosts]
    parted, sheet_of = _with_notches(rims, sheets)
    # A sheet's area and size are those of its true edge, which leads through the notches.
    whole, rims = rims + parted[len(rims) :], parted
    loose = set(np.flatnonzero(shores).tolist()) - hosts.keys() - set(sheet_of.values())
    is_loose, is_notch = (np.isin(range(len(rims)), list(ks)) for ks in (loose, sheet_of))
    hosts |= island_hosts(rims, is_loose, is_notch) if sheet_of else {}

    islands: dict[int, list[RimShape]] = {k: [] for k in range(len(rims)) if k not in hosts}
    for island, host in hosts.items():
        islands[host].append(rims[island])
    vectors = {
        k: sum((r.area * r.up for r in (whole[k], *own)), np.zeros(3)) for k, own in islands.items()
    }
    areas = {k: float(lengths(vector)) for k, vector in vectors.items()}
    largest = max(areas.values()) or 1.0
    in_order = sorted(islands, key=lambda k: (k in sheet_of, -round(areas[k] / largest, 8)))
    ids = dict(zip(in_order, unused_ids(mesh), strict=False))
    holes = []
    for k in in_order:
        low, high = whole[k].points.min(axis=0), whole[k].points.max(axis=0)
        is_outer = k not in sheet_of and bool(outer[k])
        # An outer rim, and the inner rim of a ring, are seen from the side of the surface.
        inverted = is_outer or (k in group and free[k] and k not in rings)
        holes.append(
            MeshHole(
                id=ids[k],
                area=areas[k],
                size=float(lengths(high - low)),
                centre=tuple(((low + high) / 2).tolist()),
                outline=np.concatenate([rim.outline for rim in (rims[k], *islands[k])]),
                islands=len(islands[k]),
                is_outer_rim=is_outer,
                opens_to=ids[sheet_of[k]] if k in sheet_of else None,
                normal=tuple((unit(vectors[k]) * (-1 if inverted else 1)).tolist()),
                joined_to=tuple(sorted(ids[other] for other in group.get(k, ()) if other != k)),
                _rims=(rims[k], *islands[k]),
            )
        )
    return Search(mesh, topology, tuple(holes))


def unused_ids(mesh: Mesh, taken: Collection[int] = ()) -> Iterator[int]:
    """Yield the numbers from 1 that are not `taken`, and mark no patch of an earlier repair."""
    marks = np.asarray(mesh.face_features.get("hole_id", np.zeros(0)))
    used = {*np.unique(marks[marks > 0]).tolist(), *taken}
    return (number for number in count(1) if number not in used)


def _with_notches(rims: list[RimShape], sheets: list[int]) -> tuple[list[RimShape], dict[int, int]]:
    """Return the rims followed by the notches of those of `sheets`, and each notch's sheet."""
    rims, sheet_of = list(rims), dict[int, int]()
    for k in sheets:
        rims[k], notches = split_notches(rims[k])
        sheet_of |= dict.fromkeys(range(len(rims), len(rims) + len(notches)), k)
        rims += notches
    return rims, sheet_of


def _looks_outer(topology: Topology, rims: list[RimShape]) -> Bools:
    """Tell which rims are large for their part, and face away from where a patch would lie."""
    outer = np.zeros(len(rims), bool)
    if all(rim.facing >= 0.2 for rim in rims):
        return outer
    part, part_areas = topology.parts()
    for k, rim in enumerate(rims):
        share = rim.area / max(part_areas[part[rim.loop.vertices[0]]], 1e-300)
        if (share > 0.35 and rim.facing < 0.2) or (share > 0.12 and rim.facing < -0.5):
            # A shallow tray without its lid is no sheet.
            outer[k] = not (rim.is_cut and rim.facing > -0.75 and rim.lacks_flat_face)
    return outer
