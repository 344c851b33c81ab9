"""The holes that a search has found, and how they keep their ids from one fill to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.holes import Hole, HolesLeft
from napari_holefill.records import PointCloud

AT_EDGE = "open to the outer edge of the data"
FILLED_BEFORE = "filled before"


@dataclass(frozen=True, eq=False, kw_only=True)
class CloudHole(Hole):
    """A hole of a cloud.

    Attributes
    ----------
    holds_water
        Whether it has returns from water, or is a lake without any returns.
    new_points
        How many points this fill gave it.
    earlier_ids
        The `hole_id`s of the points that an earlier fill put in it.
    left_in_part
        Why a part of it stayed empty although it was filled, or None.
    """

    holds_water: bool = False
    new_points: int = 0
    earlier_ids: tuple[int, ...] = ()
    left_in_part: str | None = None

    @property
    def remark(self) -> str:
        """A word on why it is not filled unasked, or nothing."""
        return FILLED_BEFORE if self.earlier_ids else "water" if self.holds_water else ""


@dataclass(frozen=True)
class Found:
    """A cloud's holes, the largest first, and the gaps at its outer edge, which are no holes."""

    cloud: PointCloud
    holes: tuple[CloudHole, ...]
    at_edge: tuple[HolesLeft, ...]
    settings: Mapping[str, object]
    notes: tuple[str, ...]


def largest_first(areas: Floats) -> Ints:
    """Return the order of the holes. Areas that differ only by rounding keep their order."""
    return np.argsort(-np.round(areas / areas.max(initial=1e-300), 8), kind="stable")


def edge_gaps(areas: Floats, reason: str = AT_EDGE) -> tuple[HolesLeft, ...]:
    """Count the gaps of these areas, which are open to the outer edge."""
    return (HolesLeft(reason, len(areas), float(areas.sum())),) if len(areas) else ()


def describe(edges: Floats, owner: Ints, areas: Floats, normals: Floats) -> list[CloudHole]:
    """Return holes numbered from 1, given the (edges, 2, 3) of their rims, sorted by `owner`."""
    if not len(areas):
        return []
    starts = np.searchsorted(owner, np.arange(len(areas)))
    low, high = (end.reduceat(edges[:, 0], starts) for end in (np.minimum, np.maximum))
    columns = areas, np.linalg.norm(high - low, axis=1), (low + high) / 2, normals
    rows = zip(*(column.tolist() for column in columns), np.split(edges, starts[1:]), strict=True)
    return [
        CloudHole(
            id=number, area=area, size=size, centre=tuple(at), normal=tuple(normal), outline=outline
        )
        for number, (area, size, at, normal, outline) in enumerate(rows, 1)
    ]


def with_earlier_fills(
    holes: Sequence[CloudHole], cloud: PointCloud, point: Ints, hole: Ints
) -> tuple[CloudHole, ...]:
    """Give holes the ids of the made-up points in them. Each `point` may lie in its `hole`."""
    ids = np.asarray(cloud.features.get("hole_id", np.zeros(len(cloud.xyz)))).astype(np.int64)
    if not ids.any():
        return tuple(holes)
    codes, votes = np.unique((ids[point] << 32 | hole)[ids[point] > 0], return_counts=True)
    old, number = codes >> 32, codes & 0xFFFFFFFF
    # The hole that has most of a patch takes its id; of equals, the one that has this rank.
    ranking = np.lexsort((old != number + 1, -votes, old))
    best = ranking[np.diff(old[ranking], prepend=-1) != 0]
    held: dict[int, list[int]] = {}
    for k in best[np.argsort(-votes[best], kind="stable")]:
        held.setdefault(int(number[k]), []).append(int(old[k]))
    taken, compact = np.unique(ids, return_inverse=True)
    variances = np.square(cloud.features.get("fill_uncertainty", 0.0 * ids), dtype=float)
    rms = np.sqrt(np.bincount(compact, variances) / np.bincount(compact))
    errors = dict(zip(taken.tolist(), rms.tolist(), strict=True))
    renumbered, free = [], max(int(taken[-1]), len(holes))
    for k, each in enumerate(holes):
        if k in held:
            first = held[k][0]
            error = errors[first] or None
            each = replace(each, id=first, earlier_ids=tuple(held[k]), expected_error=error)
        elif each.id in errors:
            each = replace(each, id=(free := free + 1))
        renumbered.append(each)
    return tuple(renumbered)
