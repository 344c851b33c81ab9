"""Put a repaired mesh and its report together."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.holes import count_left
from napari_holefill.core.report import plain_settings
from napari_holefill.mesh.assembly import with_patches
from napari_holefill.mesh.cleaning import cleaned
from napari_holefill.mesh.geometry import cone_volume
from napari_holefill.mesh.repair import Repair
from napari_holefill.mesh.report import MeshReport, closure_note, flaw_notes, patch_notes
from napari_holefill.mesh.retouch import Mark, retouch
from napari_holefill.mesh.texture.painting import with_painted_patches
from napari_holefill.mesh.topology.search import MeshHole, Search, unused_ids
from napari_holefill.records import Mesh


@dataclass(frozen=True)
class Work:
    """All that has been done to a mesh, from which its result follows.

    `holes` says which rims are joined, and why each hole without a repair was left.
    """

    search: Search
    holes: Sequence[MeshHole]
    repairs: Sequence[Repair]
    marks: Sequence[Mark]
    clean: bool
    method: str
    settings: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class MeshResult:
    """A repaired mesh.

    Attributes
    ----------
    vertices, faces
        The given ones, and then the patches'. The given ones are unchanged, unless they were marked
        or the mesh was cleaned.
    uncertainty
        For each vertex, the standard deviation of its distance from the true surface, in the mesh's
        units. It is 0 for a measured vertex.
    holes
        Every hole that was found, filled or left, and then every marked area.
    report
        What was filled and left, whether the result is watertight, and its volume.
    record
        The mesh with its features, ready for `write`. The face feature "hole_id" is 0 for a
        measured face, and otherwise the id of its hole.
    """

    vertices: Floats = field(repr=False)
    faces: Ints = field(repr=False)
    holes: tuple[MeshHole, ...] = field(repr=False)
    report: MeshReport
    record: Mesh = field(repr=False)
    _work: Work = field(repr=False)

    @property
    def uncertainty(self) -> Floats:
        """The standard deviation of each vertex."""
        return self.record.features.get("uncertainty", np.zeros(len(self.vertices), np.float32))


def finished(work: Work) -> MeshResult:
    """Add the patches, rebuild the marked areas, clean the mesh if asked, and report."""
    given, topology = work.search.mesh, work.search.topology
    repairs = sorted(work.repairs, key=lambda repair: repair.ids)
    mesh, holes = with_patches(given, repairs, work.holes), list(work.holes)
    mesh = with_painted_patches(mesh, topology, [len(r.patch.triangles) for r in repairs])
    new_ids = mesh.face_features.get("hole_id", np.zeros(0))[len(given.faces) :]
    new_faces = Counter(
        dict(zip(*(a.tolist() for a in np.unique(new_ids, return_counts=True)), strict=True))
    )
    filled, moved = sum(len(repair.ids) for repair in repairs), 0
    if work.marks:
        taken = [hole.id for hole in holes] + [mark.id or 0 for mark in work.marks]
        done = retouch(mesh, len(given.vertices), work.marks, unused_ids(given, taken))
        mesh, work = done.mesh, replace(work, marks=done.marks)
        rebuilt = {repair.ids[0] for repair in done.repairs}
        moved = sum(len(mark.vertices) for mark in done.marks if mark.id in rebuilt)
        repairs, holes = repairs + done.repairs, holes + sorted(done.holes, key=lambda h: h.id)
    by_id = {id_: repair for repair in repairs for id_ in repair.ids}
    holes = [
        _fate(hole, by_id[hole.id], new_faces[hole.id]) if hole.id in by_id else hole
        for hole in holes
    ]

    flaws, left_open = topology.flaws, [h for h in holes if h.left and not h.is_marked]
    leaks = flaws.cracks or flaws.t_junctions or flaws.doubled_faces or flaws.stray_faces
    watertight = not (left_open or topology.has_crowded_edges or (leaks and not work.clean))
    volumes = _volumes(mesh, work, repairs) if not any(h.area for h in left_open) else (None, None)
    notes = patch_notes(repairs) + flaw_notes(flaws, work.clean)
    if repairs or notes:
        notes.append(closure_note(watertight, *volumes))
    report = MeshReport(
        work.method,
        plain_settings(work.settings),
        filled,
        count_left(holes),
        tuple(notes),
        partial(_given, _pooled_error(repairs)),
        len(new_ids),
        [hole.id for hole in holes if hole.intersects],
        moved,
        watertight,
        *volumes,
        asdict(flaws),
        work.clean,
        [_row(repair) for repair in repairs],
    )
    mesh = cleaned(mesh, topology, len(given.faces)) if work.clean else mesh
    return MeshResult(mesh.vertices, mesh.faces, tuple(holes), report, mesh, work)


def _fate(hole: MeshHole, repair: Repair, new_faces: int) -> MeshHole:
    return replace(
        hole,
        left=None,
        filled_with=repair.patch.kind,
        new_faces=new_faces,
        intersects=repair.intersects,
        expected_error=repair.expected_error,
        bulge=repair.bulge / len(repair.ids),
    )


def _row(repair: Repair) -> dict[str, object]:
    return {
        "holes": list(repair.ids),
        "method": repair.recipe.method,
        "settings": plain_settings(repair.recipe.settings),
        "kind": repair.patch.kind,
        "expected_error": repair.expected_error,
        "bulge": repair.bulge,
    }


def _volumes(
    mesh: Mesh, work: Work, repairs: Sequence[Repair]
) -> tuple[float | None, float | None]:
    """Return the enclosed volume with and without the bulge, if the faces agree on an inside."""
    topology = work.search.topology
    if not len(topology.faces):
        return None, None
    parts = topology.faces, mesh.faces[len(work.search.mesh.faces) :]
    apexes = mesh.vertices[topology.faces[[0, len(topology.faces) // 2], 0]]
    # Only a closed surface that is wound one way gives the same volume from every apex.
    volume, again = (sum(cone_volume(mesh.vertices, f, apex) for f in parts) for apex in apexes)
    if not abs(volume - again) <= 1e-6 * abs(volume):
        return None, None
    return abs(volume), abs(volume - sum(repair.bulge for repair in repairs))


def _pooled_error(repairs: Sequence[Repair]) -> float | None:
    """Return the RMS of the expected errors, each weighted by its patch's area."""
    if not repairs:
        return None
    areas = [repair.patch.area * repair.patch.scale**2 for repair in repairs]
    return float(np.sqrt(np.average([r.expected_error**2 for r in repairs], weights=areas)))


def _given(value: float | None) -> float | None:
    return value
