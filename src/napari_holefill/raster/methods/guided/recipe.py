"""How one channel uses a guide, as far as test holes show that it helps.

    z = T + m + f · ((1 - w) · blind(r) + w · kriged(r) - m),    r = z - T,    f = exp(-(d - 1) / L)

T is what a filter of the guide predicts of the image z, and r is the residual. It is filled twice:
blindly, and by kriging that follows the guide's edges. m is the residual's wide average, to which
the fill returns at a distance d from data. Whether T is used at all, the weight w and the length L
are chosen on test holes.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.raster.grid.contact import touching
from napari_holefill.raster.methods.blind import fill_blind
from napari_holefill.raster.methods.guided.likeness import Likeness, Neighbourhoods
from napari_holefill.raster.methods.guided.regression import Regression
from napari_holefill.raster.patch import Patch

# A use of the guide must bring the test holes' error down to this share, or it may be chance.
_WORTHWHILE = 0.94
_FADES = (np.inf, 64.0, 32.0, 16.0, 8.0, 4.0, 2.0)
# A fill with less weight than this is not worth its time.
_NEGLIGIBLE = 0.12


@dataclass(frozen=True)
class Recipe:
    """How one channel uses the guide: T, the kriging, w and L of the module's equation."""

    regression: Regression | None = None
    likeness: Likeness | None = None
    kriged_share: float = 0.0
    fade: float = np.inf
    follows_edges: bool = False

    def predict(self, bands: Floats) -> Floats:
        """Return T."""
        return self.regression.predict(bands) if self.regression else np.zeros(bands.shape[1:])


@dataclass(frozen=True)
class GuideTrial:
    """A window whose values still hold the truth in the test holes `cut`."""

    patch: Patch
    cut: Bools
    bands: Floats
    looks: Floats
    around: Neighbourhoods

    @classmethod
    def of(cls, patch: Patch, cut: Bools, bands: Floats, whitening: Floats) -> "GuideTrial":
        """Cut the test holes in a window."""
        known = patch.known & ~cut
        # The real holes need no value here, unless they are all that joins the measured pixels.
        wanted = cut if known.mean() > 0.5 else touching(cut | patch.wanted, known)
        damaged = replace(patch, known=known, wanted=wanted)
        around = Neighbourhoods.of(damaged.known, cut, pixel_sides(patch))
        return cls(damaged, cut, bands, np.tensordot(whitening, bands, 1), around)

    def best(self, channel: int, regression: Regression, reach: float) -> Recipe:
        """Try each use of the guide in turn, and keep those that are worthwhile."""
        values, known, cut = self.patch.values[channel], self.patch.known, self.cut
        residual = values - regression.predict(self.bands)
        unguided, blind = self._blind(values), self._blind(residual)
        predicts = _size(blind - residual[cut]) < _WORTHWHILE * _size(unguided - values[cut])
        if not predicts:
            residual, blind = values, unguided
        truth, left = residual[cut], residual * known
        likeness = Likeness.fit(left, self.looks, self.around)
        kriged = likeness.fill(left, self.looks, self.around, cut)[cut]
        plain = likeness.without_guide().fill(left, self.looks, self.around, cut)[cut]
        share, mixed = _mix(blind, kriged, truth)
        edges = _size(mixed - truth) < _WORTHWHILE * _size(_mix(blind, plain, truth)[1] - truth)
        if not predicts and not edges:
            return Recipe()
        mean, depth = wide_average(residual, known, reach)[cut], self.patch.depth()[cut]
        fade = min(_FADES, key=lambda fade: _size(faded(mixed, mean, depth, fade) - truth))
        return Recipe(regression if predicts else None, likeness, share, fade, edges)

    def _blind(self, image: Floats) -> Floats:
        return fill_blind(self.patch.bare((image * self.patch.known)[None])).values[0, self.cut]


def _mix(blind: Floats, kriged: Floats, truth: Floats) -> tuple[float, Floats]:
    """Return the kriged fill's best share, and the blend."""
    change = kriged - blind
    share = float(change @ (truth - blind) / (change @ change + 1e-300))
    share = 0.0 if share < _NEGLIGIBLE else 1.0 if share > 1 - _NEGLIGIBLE else share
    return share, blind + share * change


def faded(fill: Floats, mean: Floats, depth: Floats, length: float) -> Floats:
    """Return a fill that gives way to the `mean` over a `length` from data."""
    return mean + (fill - mean) * np.exp(-np.maximum(depth - 1, 0) / length)


def _size(errors: Floats) -> float:
    """Return the root mean square, but never so little that rounding could decide a choice."""
    return float(np.sqrt(np.mean(errors**2))) + 1e-7


def pixel_sides(patch: Patch) -> Floats:
    """Return the lengths of a pixel's or a voxel's sides."""
    return patch.steps[-patch.known.ndim :]


def wide_average(values: Floats, known: Bools, reach: float) -> Floats:
    """Return the mean of the measured values within a few times `reach`, on top of their plane."""
    axes: tuple[Ints, ...] = np.indices(known.shape, sparse=True)
    terms = np.array([np.ones(np.count_nonzero(known)), *np.nonzero(known)])
    level, *slopes = np.linalg.lstsq(terms @ terms.T, terms @ values[known])[0]
    plane = level + sum(slope * along for slope, along in zip(slopes, axes, strict=True))
    sums = np.array([(values - plane) * known, known])
    for _ in range(2):
        side = (1, *[2 * int(2 * reach + 2) + 1] * known.ndim)
        sums = ndimage.uniform_filter(sums, side, mode="constant")
    return np.asarray(plane + sums[0] / (sums[1] + 1e-4))
