"""Decide which holes to fill, and which of them share a patch."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from napari_holefill.core.holes import Choice
from napari_holefill.mesh.patch import MeshPatch, span_hole, unspanned
from napari_holefill.mesh.repair import Recipe, Task
from napari_holefill.mesh.topology.rims import Topology
from napari_holefill.mesh.topology.search import MeshHole

OUTER_RIM = "the outer rim of an open part, which is closed only if you choose it"
NOTCH = "a narrow gap that opens to the edge of a sheet, which is closed only if you choose it"
BROKEN_RIM = "its rim does not close, but ends at a non-manifold edge (one with over two faces)"
_NO_PATCH = "no patch fits, because its rim has no width"
_TANGLED = "no patch fits between its rims, which cross or touch"
_TOGETHER = "the rim that it is joined to was left"


def checked_joins(join: Any, holes: Sequence[MeshHole]) -> list[tuple[int, ...]] | None:
    """Return the groups of ids that the user joins, or None if no rims at all may be joined."""
    if join is False:
        return None
    groups = [] if join is None or join is True else join
    if (
        isinstance(groups, str)
        or not isinstance(groups, Collection)
        or not all(
            isinstance(ids, Collection)
            and len(ids) > 1
            and all(isinstance(k, Integral) for k in ids)
            for ids in groups
        )
    ):
        raise ValueError(f"join takes pairs of hole ids, such as [(1, 2)], not {join!r}.")
    by_id, named = {hole.id: hole for hole in holes}, [k for ids in groups for k in ids]
    for id_ in named:
        if id_ not in by_id:
            raise ValueError(f"There is no hole {id_} to join; {len(holes):,} were found.")
        if named.count(id_) > 1:
            raise ValueError(f"Hole {id_} is named twice; a rim can be joined only once.")
        if by_id[id_].is_broken:
            raise ValueError(f"Hole {id_} cannot be joined: {BROKEN_RIM}.")
    return [tuple(sorted(map(int, ids))) for ids in groups]


def rejoined(holes: Sequence[MeshHole], joins: list[tuple[int, ...]] | None) -> list[MeshHole]:
    """Return the holes with these `joins` in place of those that were found for the same rims."""
    group = {id_: ids for ids in joins or () for id_ in ids}

    def partners(hole: MeshHole) -> tuple[int, ...]:
        if hole.id in group:
            return tuple(id_ for id_ in group[hole.id] if id_ != hole.id)
        return () if joins is None or group.keys() & hole.joined_to else hole.joined_to

    return [h if partners(h) == h.joined_to else replace(h, joined_to=partners(h)) for h in holes]


def reasons_to_leave(
    holes: Sequence[MeshHole], choice: Choice, joined: Collection[int]
) -> dict[int, str | None]:
    """Return why each hole is left, or None.

    To choose one of several joined rims chooses all, and an outer rim takes its notches with it.
    """
    choice.reasons_to_leave(holes)  # This checks the choice before it is widened.
    if choice.holes is not None:
        named = {*choice.holes, *joined}
        named |= {id_ for hole in holes if hole.id in named for id_ in hole.joined_to}
        choice = replace(choice, holes=named)
    reasons = {}
    for hole, reason in zip(holes, choice.reasons_to_leave(holes), strict=True):
        if hole.is_broken:
            reason = reason or BROKEN_RIM
        elif choice.holes is None and (hole.is_outer_rim or hole.opens_to) and not hole.joined_to:
            reason = reason or (OUTER_RIM if hole.is_outer_rim else NOTCH)
        reasons[hole.id] = None if hole.id in joined else reason
    reasons = {
        hole.id: reasons[hole.id] or (_TOGETHER if any(map(reasons.get, hole.joined_to)) else None)
        for hole in holes
    }
    return reasons | {h.id: None for h in holes if h.opens_to and reasons[h.opens_to] is None}


def why_unfilled(hole: MeshHole) -> str:
    """Return why a hole that was chosen got no patch."""
    return _TANGLED if hole.islands or hole.joined_to else _NO_PATCH


def hole_tasks(topology: Topology, wanted: Sequence[MeshHole], recipe: Recipe) -> list[Task]:
    """Return a task for each hole, or one for each group of joined holes."""
    by_id, tasks = {hole.id: hole for hole in wanted}, []
    for hole in wanted:
        ids = (hole.id, *hole.joined_to)
        if hole.id == min(ids):
            group = [by_id[id_] for id_ in ids]
            cost = sum(len(member.outline) for member in group) ** 2
            tasks.append(Task(ids, recipe, partial(_span, topology, group), recipe, cost))
    return tasks


def _span(topology: Topology, group: Sequence[MeshHole]) -> MeshPatch | None:
    return span_hole(unspanned(topology, [rim for hole in group for rim in hole._rims]))
