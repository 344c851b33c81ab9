"""The default mesh repair, which reads the rim and chooses a kind of patch."""

from dataclasses import replace

import numpy as np

from napari_holefill.mesh.methods.plain import membrane
from napari_holefill.mesh.methods.sharp.patch import sharp
from napari_holefill.mesh.methods.smooth import smooth
from napari_holefill.mesh.patch import MeshPatch


def auto(patch: MeshPatch) -> MeshPatch:
    """Cap plane rims, continue sharp edges and tubes, and else follow the surface's curves.

    Suits scans and machined parts of any shape. It has no settings. Cannot know of a feature that
    lay wholly inside.
    """
    return constructed(patch) or smooth(patch)


def constructed(patch: MeshPatch) -> MeshPatch | None:
    """Return a band, a flat cap or ring, or a patch with sharp edges, if the rim asks for one."""
    if patch.is_marked:
        return None
    if len(patch.rim) == 3:  # One face is missing.
        return patch
    if patch.band is not None:
        return replace(patch.subdivided(), kind="a band")
    if all(shape.lacks_flat_face for shape in patch.shapes):
        return _cap(patch)
    return sharp(patch) if len(patch.cycles) == 1 else None


def _cap(patch: MeshPatch) -> MeshPatch:
    heights = patch.points[: len(patch.rim)] @ patch.shapes[0].up
    is_plane = np.ptp(heights) < 1e-4
    patch = patch.subdivided() if is_plane else membrane(patch)
    # The missing face lay at the level of the rim, or of its highest teeth.
    deviation = np.hypot(heights.std(), heights.max() - heights.mean())
    kind = "a flat cap" if len(patch.cycles) == 1 else "a flat ring"
    return replace(
        patch,
        kind=kind if min(abs(shape.facing) for shape in patch.shapes) < 0.999 else "a flat patch",
        deviations=np.full(len(patch.new_points), deviation),
    )
