"""Fill the gaps in spectra that are measured in part, as after cosmic rays.

A missing value is regressed on its spectrum's scores, on the bands around the gap, and on the mean
of the neighbouring spectra. The regression learns from pixels that have the band, and is kept from
the bands that the gap hides.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.methods.spectra.components import Components, some_of

_MOST_TAUGHT, _TAUGHT_PER_TERM = 2000, 8
_SCORES, _NEARBY = 12, 4
# Gaps are grouped by how far they reach on either side of a band, rounded up to one of these.
_REACHES = np.array([0, 2, *(8 * 2 ** np.arange(24))])
_RIDGE, _USUAL_WEIGHT = 1e-9, 0.2
# A value has neighbours if this share of the weight around it is measured.
_SURROUNDED = 0.4
# Neighbours are missed where they would take the error below this share.
_MISSED = 0.8
# A hole in a band is wide if this many of its pixels have no neighbours.
_WIDE = 16


@dataclass(frozen=True)
class _Spectra:
    """(pixels, bands) scaled `values`, the mean `around` each, and the scores of both."""

    values: Floats
    around: Floats
    basis: Floats
    scores: Floats

    def terms(self, rows: Ints, band: int, gap: slice, with_neighbours: bool) -> Floats:
        """Return (rows, terms) that predict a band, the most telling ones first."""
        steps = np.arange(_NEARBY)
        near = np.column_stack([gap.start - 1 - steps, gap.stop + steps]).ravel()
        near = near[(near >= 0) & (near < len(self.basis))]
        own = self.scores[0, rows] - self.values[rows, gap] @ self.basis[gap]
        parts = [np.ones((len(rows), 1)), own[:, :4], self.values[rows[:, None], near], own[:, 4:]]
        if with_neighbours:
            parts.insert(1, self.around[rows, band, None])
            theirs = self.scores[1, rows] - self.around[rows, gap] @ self.basis[gap]
            parts += [self.around[rows[:, None], near], theirs]
        return np.hstack(parts)


def fill_gaps(
    spectra: Floats, known: Bools, pixels: Ints, shape: tuple[int, ...], model: Components
) -> tuple[Floats, Bools]:
    """Fill (pixels, bands) `spectra` in place. They lie at flat `pixels` of a frame of `shape`.

    Return their deviations, and the bands with wide holes that spectra alone do not fill well.
    """
    deviations, poor = np.zeros(spectra.shape), np.zeros(known.shape[1], bool)
    partial = np.flatnonzero(~known.all(axis=1))
    if not len(partial):
        return deviations, poor
    # Each band needs pixels to learn from, however few have it.
    taught = [some_of(np.arange(len(spectra)), _MOST_TAUGHT)]
    for band in np.flatnonzero(known[taught[0]].sum(axis=0) < len(taught[0]) / 4).tolist():
        taught.append(some_of(np.flatnonzero(known[:, band]), _MOST_TAUGHT // 4))
    used = np.union1d(partial, np.concatenate(taught))
    weights, values = _neighbours(pixels, used, shape), model.scaled(spectra)
    support = weights @ known.astype(np.float32)
    around = (weights @ (values * known) + 1e-6 * (weights @ values)) / (support + 1e-6)
    values, known, basis = values[used], known[used], model.basis[:, :_SCORES]
    table = _Spectra(values, around, basis, np.array([values @ basis, around @ basis]))
    before, after = _reach(known), _reach(known[:, ::-1])[:, ::-1]
    damaged = np.flatnonzero(~known.all(axis=0)).tolist()
    for done, band in enumerate(damaged):
        checkpoint(done / len(damaged))
        lost, has_neighbours = np.flatnonzero(~known[:, band]), support[:, band] >= _SURROUNDED
        measured = some_of(np.flatnonzero(known[:, band]), _MOST_TAUGHT)
        surrounded = measured[has_neighbours[measured]]
        is_dense = 2 * len(surrounded) >= len(measured)
        helped = has_neighbours[lost] & is_dense
        kinds = np.column_stack([before[lost, band], after[lost, band], helped])
        for left, right, near in np.unique(kinds, axis=0).tolist():
            rows = lost[(kinds == (left, right, near)).all(axis=1)]
            gap = slice(max(band - _REACHES[left], 0), band + _REACHES[right] + 1)
            found, sigma = _regressed(
                table, surrounded if near else measured, rows, band, gap, near
            )
            if not near and is_dense and len(rows) >= _WIDE and not poor[band]:
                better = _regressed(table, surrounded, rows, band, gap, True)[1]
                poor[band] = better.mean() < _MISSED * sigma.mean()
            spectra[used[rows], band] = model.mean[band] + model.unit[band] * found
            deviations[used[rows], band] = sigma
    return deviations * model.unit, poor


def _regressed(
    table: _Spectra, taught: Ints, rows: Ints, band: int, gap: slice, with_neighbours: bool
) -> tuple[Floats, Floats]:
    """Return a band's values in some `rows`, and their deviations."""
    count = max(len(taught) // _TAUGHT_PER_TERM, 1)
    terms, asked = (
        table.terms(own, band, gap, with_neighbours)[:, :count] for own in (taught, rows)
    )
    truth, products = table.values[taught, band], terms.T @ terms
    products += np.diag(_RIDGE * (np.diag(products) + _RIDGE * np.trace(products)))
    # The noisier the band, the less a term that hardly varies may be leaned on.
    noise = np.mean((truth - terms @ np.linalg.solve(products, truth @ terms)) ** 2)
    products[1:, 1:] += noise / _USUAL_WEIGHT**2 * np.eye(len(products) - 1)
    inverse = np.linalg.inv(products)
    weights = inverse @ (truth @ terms)
    fitted, found = terms @ weights, asked @ weights
    squares = (truth - fitted) ** 2 * len(taught) / max(len(taught) - len(weights), 1)
    if len(taught) < _TAUGHT_PER_TERM:  # Too few to show an error, so it may be as large as any.
        squares = np.maximum(squares, np.mean(table.values**2))
    leverage = np.sum((asked @ inverse) * asked, axis=1)
    return found, np.sqrt(variance_at(found, fitted, squares) * (1 + np.maximum(leverage, 0)))


def variance_at(asked: Floats, levels: Floats, squares: Floats) -> Floats:
    """Return the variance at some levels, by the line through `squares` of errors at others."""
    mean, centred = squares.mean(), levels - levels.mean()
    slope = max(centred @ squares, 0) / (centred @ centred + 1e-300)
    return np.asarray(np.maximum(mean + slope * (asked - levels.mean()), mean / 4))


def _reach(known: Bools) -> Ints:
    """Return the entry of `_REACHES` that covers the missing bands just before each band."""
    bands = np.arange(known.shape[1], dtype=np.int32)
    last = np.maximum.accumulate(np.where(known, bands, -1), axis=1)
    return np.asarray(np.searchsorted(_REACHES, bands - last - 1).astype(np.int8))


def _neighbours(pixels: Ints, used: Ints, shape: tuple[int, ...]) -> sparse.csr_matrix:
    """Return (used, pixels): the weights of the eight pixels around each, which add up to 1."""
    numbers = np.full(shape, -1)
    numbers.put(pixels, np.arange(len(pixels)))
    steps = np.delete(np.indices((3, 3)).reshape(2, -1), 4, axis=1)
    rows, columns = np.unravel_index(pixels[used], shape)
    found = np.pad(numbers, 1, constant_values=-1)[
        rows[:, None] + steps[0], columns[:, None] + steps[1]
    ]
    own, step = np.nonzero(found >= 0)
    weights = np.where((steps == 1).any(axis=0), 1 / 6, 1 / 12)[step]
    return sparse.csr_matrix((weights, (own, found[own, step])), (len(used), len(pixels)))
