"""The flat patch and the fair one."""

from dataclasses import replace

from napari_holefill.mesh.methods.fairing import faired, taut
from napari_holefill.mesh.patch import MeshPatch

# A patch whose area changes by less than this share needs no second round.
_LEAST_STRETCH = 0.06


def flat(patch: MeshPatch) -> MeshPatch:
    """Span each hole with triangles between its rim's own vertices.

    Suits machined parts, and caps that should be plane. Leaves a crease on a curved surface.
    """
    return patch


def fair(patch: MeshPatch) -> MeshPatch:
    """Subdivide the patch, and bend it as little as it takes to meet the surface smoothly.

    Suits any hole, also one that goes round a limb. Comes out smoother than its surroundings.
    """
    patch = replace(patch, kind="a smooth patch" if patch.band is None else "a band")
    # The first round's weights come from a flat patch, and its triangles stretch as it bulges.
    for _ in range(2):
        patch = patch.subdivided()
        if not len(patch.new_points):
            break
        area, patch = patch.area, patch.moved(faired(*patch.surroundings(1)))
        if abs(patch.area - area) < _LEAST_STRETCH * area:
            break
    return patch


def membrane(patch: MeshPatch) -> MeshPatch:
    """Subdivide the patch and pull it taut, so that it stays within the hull of its rim."""
    patch = replace(patch.subdivided(), kind="a taut patch")
    if not len(patch.new_points):
        return patch
    return patch.moved(taut(patch.points, patch.triangles, len(patch.rim)))
