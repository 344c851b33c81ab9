"""Make a method's result independent of which axis is called the rows.

Scans, blocks and tiles all treat the two axes differently. So a frame and its transpose are both
filled in the same one of their two orientations, chosen by what the frame holds.
"""

from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from napari_holefill.raster.estimate import ErrorTerms, Estimate, Terms
from napari_holefill.raster.patch import COMPANIONS, Patch
from napari_holefill.raster.solving import Solver


def upright(solver: Solver, patch: Patch) -> Estimate:
    """Fill the patch in place, as it is or transposed."""
    if (lean := _lean(patch)) > 0:
        return _transposed(solver, patch)
    estimate = solver(patch)
    if lean == 0:
        mean = (patch.values + patch.values.swapaxes(-1, -2)) / 2
        np.copyto(patch.values, mean, where=patch.wanted)
    return estimate


def _transposed(solver: Solver, patch: Patch) -> Estimate:
    estimate = solver(patch.transposed())
    np.copyto(patch.values, estimate.values.swapaxes(-1, -2), where=patch.wanted)
    terms, refill = estimate.error.terms, estimate.error.refill
    error = replace(
        estimate.error,
        terms=terms and partial(_transposed_terms, terms),
        refill=refill and partial(_transposed, refill),
    )
    return replace(estimate, values=patch.values, error=error)


def _transposed_terms(terms: Terms, filled: Patch) -> ErrorTerms:
    fields = vars(terms(filled.transposed())).values()
    return ErrorTerms(*(own.swapaxes(-1, -2) if np.ndim(own) else own for own in fields))


def _lean(patch: Patch) -> float:
    """Return a number that changes its sign with transposing, and is 0 only if nothing does."""
    height, width = patch.known.shape[-2:]
    if height != width:
        return height - width
    if patch.aspect != 1:
        return patch.aspect - 1
    companions = (own for name in COMPANIONS if (own := getattr(patch, name)) is not None)
    masks = (patch.known.view(np.int8), patch.wanted.view(np.int8))
    for image in chain(masks, [patch.values * patch.known], map(np.nan_to_num, companions)):
        difference = (image - image.swapaxes(-1, -2)).ravel()
        sizes = np.abs(difference)
        if largest := sizes.max():
            # Among differences of about one size, rounding must not pick the first.
            return float(difference[np.argmax(sizes > 0.61803 * largest)])
    return 0.0
