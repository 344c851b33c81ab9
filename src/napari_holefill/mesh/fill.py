"""Fill the holes of a mesh."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.holes import Choice, count_left
from napari_holefill.core.phrases import counted
from napari_holefill.core.report import Report, plain_settings
from napari_holefill.core.threads import Progress, map_threads, stage, watch
from napari_holefill.mesh.intersections import crossing_faces
from napari_holefill.mesh.joining import with_patches
from napari_holefill.mesh.methods import METHODS
from napari_holefill.mesh.patch import MeshPatch, span_hole
from napari_holefill.mesh.topology.search import (
    BROKEN_RIM,
    OUTER_RIM,
    MeshHole,
    Search,
    search_mesh,
)
from napari_holefill.records import Mesh

_TANGLED = "its islands cannot be joined to it in any one plane"
_MOST_IDS_NAMED = 10


@dataclass(frozen=True)
class MeshReport(Report):
    """The report on a mesh. `intersecting` are the ids of the holes whose patches are flagged."""

    faces_added: int
    intersecting: list[int]

    def _headline(self) -> str:
        if not self.faces_added:
            return "Nothing was filled." if self.left else "No hole was found."
        holes, faces = counted(self.holes_filled, "hole"), counted(self.faces_added, "new face")
        return f"Filled {holes} ({faces}) with {self.method}."


@dataclass(frozen=True, eq=False)
class MeshResult:
    """A repaired mesh.

    Attributes
    ----------
    vertices, faces
        The given ones, unchanged, and then the patches'.
    holes
        Every hole that was found, filled or left.
    record
        The same with features. Its face feature "hole_id" is 0 but on the patches.
    """

    vertices: Floats = field(repr=False)
    faces: Ints = field(repr=False)
    holes: tuple[MeshHole, ...] = field(repr=False)
    report: MeshReport
    record: Mesh = field(repr=False)


def fill_mesh(
    vertices: ArrayLike | Mesh,
    faces: ArrayLike | None = None,
    *,
    method: str = "auto",
    holes: Collection[int] | None = None,
    min_area: float | None = None,
    max_area: float | None = None,
    progress: Progress | None = None,
    **method_options: Any,
) -> MeshResult:
    """Close the holes of a triangle mesh. Seams are no holes, and a sheet's outer rim stays open.

    Parameters
    ----------
    vertices, faces : (vertices, 3) and (faces, 3) arrays, or a Mesh alone
        A record from `read` brings its colours and texture coordinates.
    method
        See docs/meshes.md.
    holes
        Fill only the holes with these ids, as an earlier result's `holes` lists them. An outer rim
        that is named here is closed too.
    min_area, max_area, progress
        As for `fill_points`.
    **method_options
        The method's own options.

    Examples
    --------
    >>> corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    >>> fill_mesh(corners, [(0, 1, 3), (1, 2, 3), (2, 0, 3)], method="flat").report.faces_added
    1
    """
    METHODS.find(method).settings(method_options)
    if isinstance(vertices, Mesh) == (faces is not None):
        raise ValueError("Give vertices and faces, or a Mesh alone.")
    mesh = vertices if isinstance(vertices, Mesh) else Mesh(np.asarray(vertices), np.asarray(faces))
    choice = {"holes": holes, "min_area": min_area, "max_area": max_area}
    with watch(progress):
        with stage(0.0, 0.1):
            search = search_mesh(mesh)
        with stage(0.1, 1.0):
            return fill_found(search, method=method, **choice, **method_options)


def fill_found(
    search: Search,
    *,
    method: str = "auto",
    holes: Any = None,
    min_area: Any = None,
    max_area: Any = None,
    **method_options: Any,
) -> MeshResult:
    """Fill the holes of a finished search; the arguments are those of `fill_mesh`."""
    chosen, choice = METHODS.find(method), Choice(holes, min_area, max_area)
    settings = chosen.settings(method_options)
    reasons = {
        hole.id: reason or _reason_of_its_own(hole, named=holes is not None)
        for hole, reason in zip(search.holes, choice.reasons_to_leave(search.holes), strict=True)
    }

    def repair(hole: MeshHole) -> MeshPatch | None:
        patch = span_hole(search.topology, hole)
        return None if patch is None else chosen.function(patch, **settings)

    wanted = [hole for hole in search.holes if reasons[hole.id] is None]
    with stage(0.0, 0.85):
        made = map_threads(repair, wanted, [len(hole.outline) ** 2 for hole in wanted])
    patches = {
        hole.id: patch for hole, patch in zip(wanted, made, strict=True) if patch is not None
    }
    mesh, flagged = with_patches(search.mesh, patches), []
    if patches:
        first = len(search.mesh.faces)
        sewn = np.vstack([search.topology.faces, mesh.faces[first:]])
        with stage(0.85, 1.0):
            crossed = crossing_faces(mesh.vertices, sewn, len(search.topology.faces))
        flagged = np.unique(mesh.face_features["hole_id"][first:][crossed]).tolist()
    fates = tuple(
        replace(hole, new_faces=len(patches[hole.id].triangles), intersects=hole.id in flagged)
        if hole.id in patches
        else replace(hole, left=reasons[hole.id] or _TANGLED)
        for hole in search.holes
    )
    report = MeshReport(
        method,
        plain_settings(choice.settings() | settings),
        len(patches),
        count_left(fates),
        _notes(patches.values(), flagged),
        _no_estimate,
        len(mesh.faces) - len(search.mesh.faces),
        flagged,
    )
    return MeshResult(mesh.vertices, mesh.faces, fates, report, mesh)


def _reason_of_its_own(hole: MeshHole, named: bool) -> str | None:
    if not hole._loops[0].closed:
        return BROKEN_RIM
    return OUTER_RIM if hole.is_outer_rim and not named else None


def _notes(patches: Collection[MeshPatch], flagged: list[int]) -> tuple[str, ...]:
    counts = Counter(patch.note for patch in patches if patch.note)
    notes = [f"In {counted(count, 'hole')}: {note}." for note, count in counts.items()]
    if flagged:
        ids = ", ".join(map(str, flagged[:_MOST_IDS_NAMED])) + " …" * (
            len(flagged) > _MOST_IDS_NAMED
        )
        notes.append(
            f"The patch intersects the mesh or itself in {counted(len(flagged), 'hole')}: {ids}."
        )
    return tuple(notes)


def _no_estimate() -> None:
    return None
