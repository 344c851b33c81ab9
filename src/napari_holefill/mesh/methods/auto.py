"""The default mesh repair."""

import numpy as np

from napari_holefill.core.numerics.kriging import FIRST_WEIGHTS, adapted, part_matrices, predict
from napari_holefill.mesh.methods.height_field import HeightField
from napari_holefill.mesh.methods.plain import fair
from napari_holefill.mesh.patch import MeshPatch

_RINGS, _STEPS = 3, 7
# Kriging needs the rim and two rings behind it to know the slope, and its cost is cubic in them.
_FEWEST_SAMPLES, _LONGEST_RIM = 200, 150
# Kriging takes over as the cosine to the hole's normal, on the steepest tenth, rises through these.
_STEEP, _UPRIGHT = 0.2, 0.6
# A wider hole is shrunk to this radius, which the covariance's ranges suit.
_WIDEST = 15.0
# A mesh is far less noisy than the lidar that kriging starts from.
_FIRST_WEIGHTS = FIRST_WEIGHTS * np.where(np.arange(len(FIRST_WEIGHTS)) < 2, 0.02, 1.0)


def auto(patch: MeshPatch) -> MeshPatch:
    """Make a fair patch, and correct it by kriging as far as the hole is a height field.

    Suits scans of any shape. It has no settings. Cannot know of a feature that lay wholly inside.
    """
    patch = fair(patch)
    if len(patch.points) == len(patch.rim) or len(patch.rim) > _LONGEST_RIM:
        return patch
    view = HeightField.around(patch, _RINGS)
    facing = np.quantile(view.facing[view.ring <= 0], 0.1)
    if (share := float(np.clip((facing - _STEEP) / (_UPRIGHT - _STEEP), 0, 1))) == 0:
        return patch
    samples = view.samples(0.3, max(_FEWEST_SAMPLES, 3 * len(patch.rim)))
    shrink = min(1.0, _WIDEST / np.hypot(*samples[:2]).max())
    samples[:2] *= shrink
    places = np.ascontiguousarray(shrink * view.uvw[view.ring < 0, :2].T)
    # Samples are ranked, so the first of them are a thinner ring of the same kind.
    few = np.ascontiguousarray(samples[:, : samples.shape[1] * 3 // 5])
    weights = adapted(part_matrices(*few[:2]), _FIRST_WEIGHTS, few, _STEPS)
    out = np.empty((1, places.shape[1]))
    predict(part_matrices(*samples[:2]), weights, samples, *places, out)
    return view.raised(patch, out[0], share)
