"""Notice a map of even grains, such as crystal orientations, whose holes lie on their borders."""

from dataclasses import replace

import numpy as np

from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.patch import Patch

_GRAINS = NoteKind(
    "grains",
    "The holes lie between even regions, as in a grain map, and got values between theirs. To give "
    "each pixel the values of one region, use measure='labels' or the method nearest.",
    "The holes lie between even regions, as in a grain map, and got values between theirs. To give "
    "each pixel the values of one region, say that the values are labels, or fill with nearest.",
)
_ROWS, _FEWEST_CROSSINGS, _LAG = 64, 20, 4
# A border is a jump of this many usual steps, and this share of the holes must lie on one.
_JUMP, _ON_BORDERS = 15, 0.3


def with_grain_note(patch: Patch, estimate: Estimate) -> Estimate:
    """Return the estimate, with a pointer to the fill of labels if the patch is a grain map."""
    if len(patch.values) < 2 or patch.is_volume or not _has_grains(patch):
        return estimate
    return replace(estimate, notes=(_GRAINS(), *estimate.notes))


def _has_grains(patch: Patch) -> bool:
    some = slice(None, None, 1 + len(patch.known) // _ROWS)
    rows, columns = np.nonzero(patch.known[some])
    values = patch.values[:, some][:, rows, columns]
    steps, runs = np.abs(np.diff(values)).max(axis=0), np.diff(columns)
    across, beside = steps[(np.diff(rows) == 0) & (runs > 1)], steps[runs == 1]
    if min(len(across), len(beside)) < _FEWEST_CROSSINGS:
        return False
    usual = np.quantile(beside, 0.75)
    is_even = np.median(np.abs(values[:, _LAG:] - values[:, :-_LAG]).max(axis=0)) <= 1.5 * usual
    return bool(is_even and np.mean(across > _JUMP * usual) > _ON_BORDERS)
