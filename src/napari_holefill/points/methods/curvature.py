"""The bulge of a curved object, which is taken out before kriging and put back after it.

Around each hole, heights w above its plane (u, v) are fitted by least squares to the surface

    w − g·w² = a + b·u + c·v + d·u² + e·u·v + f·v²,

in which g is held at the larger of the two curvatures that d, e and f give. A sphere and a
cylinder both have this form, and a thin ring of points is enough to fix it.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.numerics.pieces import Support
from napari_holefill.points.sites import Sites

# The bulge is used if it leaves less than this share of what a plane leaves unexplained.
_GAIN = 0.25
_FEWEST_SAMPLES, _ROUNDS = 24, 8


def without_bulge(sites: Sites, support: Support) -> tuple[Support, Floats]:
    """Return the support as heights above each hole's bulge, and the bulge at the sites."""
    uvw, bulge = support.uvw.copy(), np.zeros(len(sites.hole))
    holes = np.arange(len(sites.spacing) + 1)
    bounds = (pairwise(np.searchsorted(hole, holes)) for hole in (support.hole, sites.hole))
    for around, inside in zip(*bounds, strict=True):
        samples = uvw[slice(*around)]
        if len(samples) >= _FEWEST_SAMPLES:
            heights = _fitted(samples, np.vstack([samples[:, :2], sites.uv[slice(*inside)]]))
            rest = samples[:, 2] - heights[: len(samples)]
            if np.isfinite(heights).all() and rest.std() < _GAIN * samples[:, 2].std():
                samples[:, 2], bulge[slice(*inside)] = rest, heights[len(samples) :]
    return replace(support, uvw=uvw), bulge


def _fitted(samples: Floats, places: Floats) -> Floats:
    """Return the heights at `places`, which start with the samples; NaN beyond the outline."""
    size = np.abs(places).max()
    (u, v), w = places.T / size, samples[:, 2] / size
    terms = np.column_stack([np.ones_like(u), u, v, u * u, u * v, v * v])
    plain, per_g = np.linalg.lstsq(terms[: len(w)], np.column_stack([w, w * w]))[0].T
    g = 0.0
    for _ in range(_ROUNDS):
        d, e, f = (plain - g * per_g)[3:]
        g = (d + f) / 2 + np.copysign(np.hypot(d - f, e) / 2, d + f)
    level = terms @ (plain - g * per_g)
    with np.errstate(invalid="ignore"):
        return size * 2 * level / (1 + np.sqrt(1 - 4 * g * level))
