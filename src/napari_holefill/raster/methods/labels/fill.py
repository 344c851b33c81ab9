"""Fill a label image or volume: within each slice, and between the slices around a hole."""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import grown
from napari_holefill.core.notes import NoteKind
from napari_holefill.core.threads import checkpoint, stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.methods.labels.morphing import BACKGROUND, between
from napari_holefill.raster.methods.labels.outlines import THIN, continued, nearest_codes
from napari_holefill.raster.patch import Patch

_SHAPES = NoteKind("shapes", "The values are labels, so the shapes of the objects were continued.")
_NO_SHAPES = NoteKind(
    "no_shapes", "Few neighbours have the same value, so each pixel got the nearest measured one."
)
_LARGEST_EXACT = 2**53
# A slice's own outlines count for this many times as far as the next measured slice is away.
_TRUSTED = 2.0
_CONTEXT = 48


def fill_labels(patch: Patch) -> Estimate:
    """Fill a patch in place. The channels of a pixel name one label together."""
    shape = (-1, *patch.known.shape[-2:])
    known, wanted = patch.known.reshape(shape), patch.wanted.reshape(shape)
    codes, table = _coded(patch.values.reshape(len(patch.values), *shape), known)
    pairs = known[..., 1:] & known[..., :-1]
    has_shapes = 2 * np.count_nonzero(pairs & (codes[..., 1:] == codes[..., :-1])) >= pairs.sum()
    damaged = np.flatnonzero(~known.all(axis=(1, 2))).tolist()
    for done, z in enumerate(damaged):
        with stage(0.5 * done / len(damaged), 0.5 * (done + 1) / len(damaged)):
            if known[z].any() and has_shapes:
                codes[z] = continued(codes[z], known[z], wanted[z], patch.aspect)
            elif known[z].any():
                codes[z] = nearest_codes(codes[z], known[z], patch.aspect)
    filled, measured = codes.copy(), np.flatnonzero(known.any(axis=(1, 2)))
    for done, z in enumerate(damaged):
        checkpoint(0.5 + 0.5 * done / len(damaged))
        filled[z] = codes[measured[np.abs(measured - z).argmin()]]
        if has_shapes and len(codes) > 1:
            _fill_between(codes, known, wanted[z], z, patch, filled[z])
    patch.values[:, patch.wanted] = table[:, filled[wanted]]
    return Estimate(patch.values, (_SHAPES() if has_shapes else _NO_SHAPES(),))


def _coded(values: Floats, known: Bools) -> tuple[Ints, Floats]:
    """Return a small number for each pixel's label, and the (channels, codes) labels."""
    measured = values[:, known]
    if (np.abs(measured) >= _LARGEST_EXACT).any():
        raise ValueError("Labels of 2**53 or more cannot be told apart here; number them anew.")
    # Labels come in long runs, so only the first of each is sorted.
    starts = np.append(True, (measured[:, 1:] != measured[:, :-1]).any(axis=0))
    table, numbers = np.unique(measured[:, starts], axis=1, return_inverse=True)
    numbers = np.where(np.take(table.any(axis=0), numbers), numbers + BACKGROUND + 1, BACKGROUND)
    codes = np.zeros(known.shape, np.int32)
    codes[known] = numbers.ravel()[np.cumsum(starts) - 1]
    return codes, np.pad(table, ((0, 0), (BACKGROUND + 1, 0)))


def _fill_between(
    codes: Ints, known: Bools, wanted: Bools, z: int, patch: Patch, filled: Ints
) -> None:
    """Redraw the wide holes of slice `z` from the slices that are measured over most of each."""
    has_data = known[z].any()
    depth = distance_to_known(known[z], patch.aspect) if has_data else np.full(wanted.shape, np.inf)
    holes = ndimage.label(wanted)[0]
    boxes = ndimage.find_objects(holes)
    for number in np.unique(holes[wanted & (depth > THIN)]).tolist():
        window = grown(boxes[number - 1], _CONTEXT, wanted.shape)
        hole = holes[window] == number
        covered = np.count_nonzero(known[:, *window][:, hole], axis=1)
        # A slice that is lost has nothing else, so any measured slice will do.
        usable = np.flatnonzero(
            covered >= max(0.5 * (hole.sum() if has_data else covered.max()), 1)
        )
        ends = [*usable[usable < z][-1:], *usable[usable > z][:1]]
        if not ends:
            continue
        first, last = ends[0], ends[-1]
        away = min(abs(z - first), abs(z - last)) * patch.thickness
        trust = np.exp(-np.maximum(depth[window] - 1, 0) / (_TRUSTED * away))
        share = (z - first) / (last - first) if last > first else 0.0
        one, other, own = (codes[at][window] for at in (first, last, z))
        filled[window][hole] = between(one, other, share, patch.aspect, own, trust)[hole]
