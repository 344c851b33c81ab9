"""Make the spread of the samples agree with the stated uncertainty.

A few trial fields show the variance v of the texture at each depth in a hole. Where v is larger
than the stated σ², as after a guided fill, the texture is weakened: its broad part first, so that
the grain stays. Where v is smaller, as across an edge, a smooth field makes up the difference.
"""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.raster.grid.blur import blur
from napari_holefill.raster.simulation.texture.fields import Texture
from napari_holefill.raster.simulation.texture.maps import Places

# The width, in cells, over which the two variances are compared.
_WIDTH = 2.0
# The broad part keeps at least this share of its size.
_LEAST_BROAD = 0.3
# The grain is weakened only if the spread would otherwise be this many times σ. The factor grows
# with spikiness, since σ makes little of rare, large errors.
_TOLERANCE, _SPIKY_TOLERANCE = 1.12, 0.6
# A smooth field is added only if σ is this many times the spread. What it loses by fading out at
# the rim, it gains further in, up to the second number times σ.
_SHORT, _MOST_EXCESS = 1.08, 1.5
# In an even grain, σ varies this much by chance, and a smooth field would show as a blotch.
_SHORT_OF_GRAIN = 1.35
# A pixel's variance is this share that of all pixels at a like depth, and else that of its own
# trials.
_POOLED, _DEPTH_CLASSES_PER_OCTAVE = 0.5, 2


@dataclass(frozen=True)
class Sizing:
    """A sample's error is whole · field + broad · its broad part + excess · a smooth field.

    `shortfall` is the part of σ that the texture does not explain, before it is faded at the rim.
    """

    whole: Floats
    broad: Floats
    excess: Floats
    shortfall: Floats


def fit_sizing(
    trials: list[tuple[Floats, Floats]],
    sizes: Floats,
    depth: Floats,
    taper: Floats,
    sigma: Floats,
    places: Places,
    texture: Texture,
) -> Sizing:
    """Size the texture at the holes' pixels.

    `trials` are fields with their broad parts, and `sizes` the prediction errors that drove them.
    `taper` rises from 0 at the rim to 1. Where `sigma` is NaN, the texture keeps its own size.
    """
    classes = (_DEPTH_CLASSES_PER_OCTAVE * np.log2(np.maximum(depth, 1)) + 0.5).astype(int)
    energy = sizes.astype(float) ** 2 + 1e-60

    def expected(products: Floats) -> Floats:
        """Steady the few trials at a pixel by those at all pixels of the same depth."""
        by_depth = np.bincount(classes, products) / np.maximum(np.bincount(classes, energy), 1e-60)
        return _POOLED * by_depth[classes] * energy + (1 - _POOLED) * products

    products = np.zeros((3, len(depth)))
    for field, its_broad in trials:
        its_fine = field - its_broad
        products += (its_fine * its_fine, its_fine * its_broad, its_broad * its_broad)
    parts = [expected(row / len(trials)) for row in products]
    own = parts[0] + 2 * parts[1] + parts[2]
    stated = np.where(np.isnan(sigma), own * texture.is_measured, sigma**2)
    # Only ratios of these maps are used, so they need not be divided by the number of pixels.
    sums = np.array([places.sums(values) for values in (*parts, stated, stated * taper**2)])
    fine, cross, broad, wanted, faded = blur(sums, _WIDTH, sums.ndim - 1).astype(float)
    total = np.maximum(fine + 2 * cross + broad, 1e-36)
    if not texture.is_measured:
        none = np.zeros(len(depth), np.float32)
        return Sizing(np.sqrt(stated / np.maximum(own, 1e-36)).astype(np.float32), none, none, none)
    # The share g of the broad part for which fine + 2 g cross + g² broad is what is wanted.
    root = np.sqrt(np.maximum(cross**2 + broad * (wanted - fine), 0))
    kept = np.clip((root - cross) / np.maximum(broad, 1e-36), _LEAST_BROAD, 1)
    left = np.maximum(fine + 2 * kept * cross + kept**2 * broad, 1e-36)
    tolerance = _TOLERANCE * np.exp(_SPIKY_TOLERANCE * texture.spikiness)
    whole = np.minimum(tolerance * np.sqrt(wanted / left), 1)
    short = _SHORT_OF_GRAIN if texture.is_grain else _SHORT
    lacking = np.maximum(wanted - short**2 * total, 0)
    shortfall, excess = (
        places.read(np.minimum(np.sqrt(lacking / np.maximum(base, 1e-36)), _MOST_EXCESS))
        * np.sqrt(stated, dtype=np.float32)
        for base in (wanted, faded)
    )
    return Sizing(places.read(whole), places.read(whole * (kept - 1)), excess * taper, shortfall)
