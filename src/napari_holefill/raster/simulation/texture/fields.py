"""Random fields in the holes that have the texture of the data around them, and no seam.

The texture is split into a filter that predicts a pixel from its neighbours (`whitening`) and what
that filter cannot predict. The second part is copied into the holes (`quilting`), and the filter is
undone there while the measured pixels are held fixed (`integration`). For a stationary Gaussian
field this gives a sample of the kriging error, as in conditional simulation (Chilès and Delfiner,
"Geostatistics: Modeling Spatial Uncertainty", 2012, chapter 7).
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.raster.grid.stencil import cube, strides
from napari_holefill.raster.simulation.texture.integration import STENCIL_REACH, Integrator
from napari_holefill.raster.simulation.texture.maps import Places, local_mean
from napari_holefill.raster.simulation.texture.quilting import Quilt
from napari_holefill.raster.simulation.texture.whitening import Whitening, whiten

# A hole at the edge of the data is solved this far beyond that edge, so that nothing holds it
# there.
_BEYOND = {2: 6, 3: 2}
# At least this share of the texture's size is added, however rough the fill is itself.
_LEAST_ADDED = 0.05
# The mean absolute value of a normal number whose standard deviation is 1.
_MEAN_ABSOLUTE = 0.8
# What is assumed where no texture can be learned; it widens the intervals.
_UNKNOWN_SPIKINESS = 0.5


class Texture:
    """The texture of some channels of a window, each of which may have its own holes.

    Attributes
    ----------
    is_measured
        Whether the size of the fields comes from the data. If not, too few neighbouring pixels
        were measured, and the fields have no unit.
    is_grain
        Whether the texture keeps to a level, and does not wander like a landscape.
    correlation
        (channels, channels): that of the prediction errors.
    spikiness
        0 if the prediction errors are normal, and more if a few large ones stand out.
    """

    def __init__(
        self,
        values: Floats,
        known: Bools,
        holes: Bools,
        *,
        stated: Bools,
        period: float | None,
        rounding: Floats,
        without_edges: bool,
    ) -> None:
        """Learn from (channels, ...) `values` where they are `known`; the `holes` hold the fill.

        Only where the fill has `stated` its error does its own roughness count as texture.
        `rounding` is the standard deviation that storing will add to each channel. `without_edges`
        keeps the jumps between surfaces out of the texture.
        """
        dims = known.ndim - 1
        padding = [(0, 0)] + [(STENCIL_REACH + _BEYOND[dims],) * 2] * dims
        values, known, holes = (
            np.pad(values, padding),
            np.pad(known, padding),
            np.pad(holes, padding),
        )
        stated = np.pad(stated, padding[1:])
        everywhere, self._size = in_all(known), known[0].size
        whitening = whiten(values, everywhere, period)
        self._solvers: list[tuple[Integrator, Ints | slice]] = []
        touched = np.zeros(self._size, bool)
        for channel in range(len(values)):
            if channel and (holes[channel] == holes[channel - 1]).all():
                self._solvers.append(self._solvers[-1])
                continue
            free = _with_surroundings(holes[channel], known[channel])
            solver = Integrator(free, whitening.taps, whitening.weights)
            wanted = np.flatnonzero(holes[channel].take(solver.at))
            self._solvers.append((solver, wanted if len(wanted) < len(solver.at) else slice(None)))
            for step in whitening.taps @ strides(free.shape):
                touched[solver.at - step] = True
        self._sites = np.flatnonzero(touched)
        self.is_measured = whitening.whole is not None
        self.is_grain = whitening.level is not None
        self.correlation: Floats = np.eye(len(values))
        self.spikiness = _UNKNOWN_SPIKINESS
        self._draw_errors: Callable[[np.random.Generator], Floats] = self._white_noise
        scales = np.ones((len(values), len(self._sites)), np.float32)
        if whitening.whole is not None:
            errors = whitening.errors(values, whitening.whole)
            errors = _without_edges(errors) if without_edges else errors
            quilt = Quilt(errors, self._sites)
            lacking = _lacking(
                whitening, values, holes.all(axis=0) & stated, quilt.roughness, rounding
            )
            share = np.sqrt(np.clip(lacking, _LEAST_ADDED**2, 1)).reshape(len(values), -1)
            quilt.scales *= share[:, quilt.places.cells]
            scales, self._draw_errors = quilt.scales, quilt.draw
            measured = errors[:, ~np.isnan(errors[0])].astype(float)
            self.correlation, self.spikiness = _correlation(measured), _spikiness(measured)
        self.sizes = [
            own[np.searchsorted(self._sites, solver.at[wanted])]
            for own, (solver, wanted) in zip(scales, self._solvers, strict=True)
        ]
        """For each channel, the size of the prediction errors at its holes' pixels."""

    def draw(self, rng: np.random.Generator) -> list[tuple[Floats, Floats]]:
        """Return, for each channel, a field at its holes' pixels and the broad part of that."""
        image, fields = np.zeros(self._size + 4, np.float32), []
        for errors, (solver, wanted) in zip(self._draw_errors(rng), self._solvers, strict=True):
            image[self._sites] = errors
            field, broad = solver.integrate(image)
            fields.append((field[wanted], broad[wanted]))
        return fields

    def _white_noise(self, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((len(self._solvers), len(self._sites)), np.float32)


def in_all(masks: Bools) -> Bools:
    """Return where the masks of all channels are true."""
    return np.asarray(masks.all(axis=0))


def _with_surroundings(holes: Bools, known: Bools) -> Bools:
    """Return the holes, and the pixels near them that are neither holes nor data."""
    void = ~(holes | known)
    at = np.flatnonzero(holes)
    beside = np.any(
        [void.take(at + step) for step in cube(1, holes.ndim) @ strides(holes.shape)], 0
    )
    if not beside.any():
        return holes
    open_rim = np.zeros_like(holes)
    open_rim.put(at[beside], True)
    return holes | (void & ndimage.maximum_filter(open_rim, 2 * _BEYOND[holes.ndim] + 1))


def _lacking(
    whitening: Whitening, values: Floats, holes: Bools, roughness: Floats, rounding: Floats
) -> Floats:
    """Return maps of the share of the texture's variance that a sample must still be given.

    A guided fill has texture of its own, and rounding adds some. Neither is added a second time.
    """
    at = np.flatnonzero(whitening.fits_in(holes))
    at = at[:: 1 + len(at) // 100_000]
    places, roughness = Places(at, holes.shape), np.maximum(roughness, 1e-18)
    shares = np.abs(whitening.at(values, at)) / roughness.reshape(len(values), -1)[:, places.cells]
    counts = places.sums(np.ones(len(at)))
    # An edge that the fill has continued is no texture, so no pixel counts for much.
    own = np.array([local_mean(places.sums(row), counts, 4.0) for row in np.minimum(shares, 2.5)])
    rounded = _MEAN_ABSOLUTE * np.linalg.norm(whitening.weights) * rounding
    return 1 - own**2 - (rounded.reshape(-1, *(1,) * holes.ndim) / roughness) ** 2


def _spikiness(errors: Floats) -> float:
    """Return the logarithm of the errors' root mean square over that of normal ones as large."""
    errors = errors - np.median(errors[:, :: 1 + errors.shape[1] // 1000], axis=1, keepdims=True)
    ratios = _MEAN_ABSOLUTE * np.sqrt((errors**2).mean(axis=1)) / (np.abs(errors).mean(1) + 1e-30)
    return float(np.log(np.clip(ratios.mean(), 1, 4)))


def _without_edges(errors: Floats) -> Floats:
    """Leave out the errors that are far above those of nine pixels in ten."""
    sizes = np.abs(errors)
    limits = [4 * np.nanquantile(own.ravel(), 0.9) for own in sizes]
    beyond = np.any([own > limit for own, limit in zip(sizes, limits, strict=True)], axis=0)
    return (
        errors
        if beyond.sum() > (~np.isnan(errors[0])).sum() / 2
        else np.where(beyond, np.nan, errors)
    )


def _correlation(errors: Floats) -> Floats:
    errors = errors[:, :: 1 + errors.shape[1] // 10_000].astype(float)
    products = errors @ errors.T + 1e-30 * np.eye(len(errors))
    lengths = np.sqrt(np.diag(products))
    return products / np.outer(lengths, lengths)
