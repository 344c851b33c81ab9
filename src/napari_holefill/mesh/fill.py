"""Fill the holes of a mesh."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.holes import Choice
from napari_holefill.core.threads import Progress, stage, watch
from napari_holefill.mesh.gaps import (
    checked_joins,
    hole_tasks,
    reasons_to_leave,
    rejoined,
    why_unfilled,
)
from napari_holefill.mesh.methods import METHODS
from napari_holefill.mesh.repair import Recipe, repair_all
from napari_holefill.mesh.result import MeshResult, Work, finished
from napari_holefill.mesh.retouch import Mark, marked_vertices
from napari_holefill.mesh.texture.painting import textures_of
from napari_holefill.mesh.topology.search import Search, search_mesh
from napari_holefill.records import Mesh

__all__ = ["MeshResult", "fill_found", "fill_mesh", "reverted"]

_REVERTED = "its patch was taken back"


def fill_mesh(
    vertices: ArrayLike | Mesh,
    faces: ArrayLike | None = None,
    *,
    method: str = "auto",
    holes: Collection[int] | None = None,
    min_area: float | None = None,
    max_area: float | None = None,
    join: Collection[Collection[int]] | Literal[False] | None = None,
    mask: ArrayLike | None = None,
    clean: bool = False,
    progress: Progress | None = None,
    **method_options: Any,
) -> MeshResult:
    """Close the holes of a triangle mesh, and rebuild the areas that are marked on it.

    Seams and cracks are not holes, and the outer rim of a sheet stays open. Plane rims that lie one
    inside another get a ring, and rims that face each other get a band.

    Parameters
    ----------
    vertices, faces : (vertices, 3) and (faces, 3) arrays, or a Mesh alone
        A record from `read` brings its colours, normals and texture coordinates.
    method : {"auto", "fair", "csrbf", "flat"}
        How a patch is shaped; see docs/meshes.md.
    holes : list of int, optional
        Fill only the holes with these ids, as an earlier result's `holes` lists them, and the rims
        that they are joined to. An outer rim that is named here is closed too.
    min_area, max_area : float, optional
        Leave the holes that are smaller, or larger, in the mesh's units squared.
    join : list of pairs of int, or False, optional
        Close each of these pairs of rims with one patch. With False, no rims are joined, and each
        is capped on its own.
    mask : (vertices,) array of bool, or list of int, optional
        The vertices of a damaged area, such as a dent or lettering. They are moved onto a surface
        that continues the one around them. Their faces stay as they are.
    clean : bool
        Also mend seams, rounding cracks, T-junctions, doubled or stray faces and mixed winding.
        This renumbers vertices and faces. Without it these flaws are only reported.
    progress : callable, optional
        Is called with the share of the work that is done. It may raise an error to cancel.
    **method_options
        The method's own options.

    Returns
    -------
    MeshResult
        The `vertices` and `faces`, with the given ones first, an `uncertainty` for each vertex,
        the `holes`, a `report`, and a `record` for `write`.

    Raises
    ------
    ValueError
        If the arrays are no triangle mesh, or an option is unknown or names no hole or vertex.

    Examples
    --------
    >>> corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 6)]
    >>> report = fill_mesh(corners, [(0, 1, 3), (1, 2, 3), (2, 0, 3)], method="flat").report
    >>> report.faces_added, report.watertight, round(report.volume, 6)
    (1, True, 1.0)
    """
    METHODS.find(method).settings(method_options)
    if isinstance(vertices, Mesh) == (faces is not None):
        raise ValueError("Give vertices and faces, or a Mesh alone.")
    mesh = vertices if isinstance(vertices, Mesh) else Mesh(np.asarray(vertices), np.asarray(faces))
    with watch(progress):
        with stage(0.0, 0.1):
            search = search_mesh(mesh)
        with stage(0.1, 1.0):
            return fill_found(
                search,
                None,
                method=method,
                holes=holes,
                min_area=min_area,
                max_area=max_area,
                join=join,
                mask=mask,
                clean=clean,
                **method_options,
            )


def fill_found(
    search: Search,
    earlier: MeshResult | None = None,
    /,
    *,
    method: str = "auto",
    holes: Any = None,
    min_area: Any = None,
    max_area: Any = None,
    join: Any = None,
    mask: Any = None,
    clean: bool = False,
    **method_options: Any,
) -> MeshResult:
    """Fill the holes of a finished search; the keywords are those of `fill_mesh`.

    With an `earlier` result of the same search, its patches and marked areas are kept, and those
    that are chosen now are made again.
    """
    recipe = Recipe(method, METHODS.find(method).settings(method_options))
    if not isinstance(clean, bool | np.bool_):
        raise ValueError(f"clean must be True or False, not {clean!r}.")
    before = (
        Work(search, search.holes, [], [], False, method, {}) if earlier is None else earlier._work
    )
    marks, choice = list(before.marks), Choice(holes, min_area, max_area)
    if marks and isinstance(holes, Collection):
        marks = [replace(mark, recipe=recipe) if mark.id in holes else mark for mark in marks]
        choice = replace(choice, holes=set(holes) - {mark.id for mark in marks})
    marked = marked_vertices([] if mask is None else mask, len(search.mesh.vertices))
    marks += [Mark(marked, recipe)] if len(marked) else []

    joins = checked_joins(join, search.holes)
    found = rejoined(before.holes, joins)
    reasons = reasons_to_leave(found, choice, [id_ for ids in joins or () for id_ in ids])
    wanted = [hole for hole in found if reasons[hole.id] is None]
    kept = [repair for repair in before.repairs if all(map(reasons.get, repair.ids))]
    patched = 0.6 if marks or textures_of(search.mesh) else 0.95
    with stage(0.0, patched):
        repairs = repair_all(search.topology, hole_tasks(search.topology, wanted, recipe), kept)
    # Rims that are not filled now stay joined as they were, unless a partner was taken from them.
    found = [
        replace(
            old if all(map(reasons.get, (old.id, *old.joined_to))) and earlier else hole,
            left=(old.left if reasons[hole.id] else None) or reasons[hole.id] or why_unfilled(hole),
        )
        for hole, old in zip(found, before.holes, strict=True)
    ]
    settings = choice.settings() | {
        "join": False if joins is None else [list(ids) for ids in joins] or None,
        "mask": f"{len(marked):,} marked vertices" if len(marked) else None,
        "clean": bool(clean),
        **recipe.settings,
    }
    filled = {id_ for repair in repairs for id_ in repair.ids}
    found = [replace(hole, left=None) if hole.id in filled else hole for hole in found]
    with stage(patched, 1.0):
        return finished(Work(search, found, repairs, marks, bool(clean), method, settings))


def reverted(result: MeshResult, ids: Collection[int]) -> MeshResult:
    """Return a result without the patches of these holes and marked areas."""
    work = result._work
    if unknown := set(ids) - {hole.id for hole in result.holes}:
        raise ValueError(f"There is no hole {min(unknown)}; {len(result.holes):,} were found.")
    gone = {id_ for repair in work.repairs if set(ids) & set(repair.ids) for id_ in repair.ids}
    kept = [repair for repair in work.repairs if repair.ids[0] not in gone]
    holes = [replace(hole, left=_REVERTED) if hole.id in gone else hole for hole in work.holes]
    marks = [mark for mark in work.marks if mark.id not in ids]
    repairs = repair_all(work.search.topology, [], kept)
    return finished(replace(work, holes=holes, repairs=repairs, marks=marks))
