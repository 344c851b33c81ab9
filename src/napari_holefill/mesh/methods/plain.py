"""The flat patch and the fair one."""

from napari_holefill.mesh.methods.fairing import faired
from napari_holefill.mesh.patch import MeshPatch


def flat(patch: MeshPatch) -> MeshPatch:
    """Span each hole with triangles between its rim's own vertices.

    Suits machined parts, and caps that should be plane. Leaves a crease on a curved surface.
    """
    return patch


def fair(patch: MeshPatch) -> MeshPatch:
    """Subdivide the patch, and bend it as little as it takes to meet the surface smoothly.

    Suits any hole, also one that goes round a limb. Comes out smoother than its surroundings.
    """
    # The first round's weights come from a flat patch, and its triangles stretch as it bulges.
    for _ in range(2):
        patch = patch.subdivided()
        if len(patch.points) == len(patch.rim):
            break
        patch = patch.moved(faired(*patch.surroundings(1)))
    return patch
