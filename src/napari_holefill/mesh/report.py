"""What a mesh repair returns, and how it is put into words."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_holefill.core.phrases import counted, figure
from napari_holefill.core.report import Report
from napari_holefill.mesh.repair import Repair
from napari_holefill.mesh.topology.flaws import Flaws

_MOST_IDS_NAMED = 10
_ASSUMED = {
    "a flat cap": "the rim is plane or nearly so, and got a flat cap; the stated error holds only "
    "if the missing face was flat",
    "a flat ring": "plane rims lie one inside another, so they got a flat ring",
    "a band": "two rims were joined by a band",
    "a patch with sharp edges": "sharp edges were continued through the hole",
}


@dataclass(frozen=True)
class MeshReport(Report):
    """The report on a mesh.

    Attributes
    ----------
    intersecting
        The ids of the holes whose patches cross the mesh or themselves.
    vertices_moved
        How many vertices of marked areas were rebuilt.
    watertight
        Whether every edge of the result has exactly two faces. Edges at one place count as one.
    volume, volume_without_bulge
        What the result encloses, and what it would with flat triangles in place of each patch.
        Both are None if a hole is left open.
    flaws, cleaned
        How many of each flaw the given mesh has, and whether they were mended in the result.
    patches
        For each patch: its holes, the method and settings, its kind, and its expected error.
    """

    faces_added: int
    intersecting: list[int]
    vertices_moved: int = 0
    watertight: bool = False
    volume: float | None = None
    volume_without_bulge: float | None = None
    flaws: Mapping[str, int] = field(default_factory=dict)
    cleaned: bool = False
    patches: list[dict[str, object]] = field(default_factory=list, repr=False)

    def _headline(self) -> str:
        done = []
        methods = " and ".join(dict.fromkeys(str(patch["method"]) for patch in self.patches))
        if self.faces_added:
            holes, faces = counted(self.holes_filled, "hole"), counted(self.faces_added, "new face")
            done.append(f"Filled {holes} ({faces}) with {methods}.")
        if self.vertices_moved:
            done.append(f"Rebuilt {_vertices(self.vertices_moved)} in the marked areas.")
        return " ".join(done) or ("Nothing was filled." if self.left else "No hole was found.")


def patch_notes(repairs: Sequence[Repair]) -> list[str]:
    """Say which patches rest on a reading of the rim, which were tried again, and which cross."""
    counts = Counter[str]()
    for repair in repairs:
        if note := repair.patch.note or _ASSUMED.get(repair.patch.kind):
            counts[note] += len(repair.ids)
    notes = [f"In {counted(count, 'hole')}: {note}." for note, count in counts.items()]
    if flagged := sorted(id_ for repair in repairs if repair.intersects for id_ in repair.ids):
        ids = ", ".join(map(str, flagged[:_MOST_IDS_NAMED]))
        more = " and more" if len(flagged) > _MOST_IDS_NAMED else ""
        notes.append(
            "With every method, the patch intersects the mesh or itself in "
            f"{counted(len(flagged), 'hole')}: {ids}{more}."
        )
    return notes


def flaw_notes(flaws: Flaws, cleaned: bool) -> list[str]:
    """Say which flaws were mended, or which are still in the result. Seams are no flaw."""
    found = [
        (flaws.seams * cleaned, f"{_vertices(flaws.seams)} too many along seams"),
        (flaws.cracks, f"{_vertices(flaws.cracks)} parted by rounding cracks"),
        (flaws.t_junctions, f"{counted(flaws.t_junctions, 'T-junction')} (a vertex on an edge)"),
        (flaws.doubled_faces, counted(flaws.doubled_faces, "doubled face")),
        (flaws.stray_faces, counted(flaws.stray_faces, "stray face")),
        (flaws.collapsed_faces, f"{counted(flaws.collapsed_faces, 'face')} with under 3 corners"),
        (flaws.reversed_faces, f"{counted(flaws.reversed_faces, 'face')} wound the wrong way"),
    ]
    listed = ", ".join(words for count, words in found if count)
    if cleaned:
        return [f"Cleaning mended {listed}." if listed else "Cleaning found nothing to mend."]
    return [f"The mesh still has {listed}. Cleaning it would mend that."] if listed else []


def closure_note(watertight: bool, volume: float | None, without_bulge: float | None) -> str:
    """Say whether the result is watertight, and give its volume."""
    note = f"The result is {'' if watertight else 'not '}watertight."
    if volume is None or without_bulge is None:
        return note
    note += f" Its volume is {figure(volume)}"
    if np.isclose(volume, without_bulge, rtol=1e-9, atol=0):
        return f"{note}."
    return f"{note}, or {figure(without_bulge)} without the bulge of the patches."


def _vertices(count: int) -> str:
    return "1 vertex" if count == 1 else f"{count:,} vertices"
