"""A depth frame as smooth surfaces with jumps between them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.grid.distance import nearest_known

NEGATIVE_DEPTHS = NoteKind(
    "negative_depths", "All depths are negative, so the most negative were taken as the farthest."
)

# The least jump between two surfaces, as a share of the range of values.
_STEP = 0.02
# Slopes are averaged over a surface with a weight that falls by this factor with each pixel.
_MEMORY = 0.9
_MOST_FLYING = 0.2
# A depth sensor's errors are alike over about this many pixels.
_WAVE = 16
# A difference in the guide, in its standard deviations, that parts two objects.
_UNLIKE = 0.1


@dataclass(frozen=True)
class Surfaces:
    """A frame's `nearness`, in which the least jump is 1, and the shape of the surface at a pixel.

    A value is `level + unit * nearness`. `slopes` is (2, height, width), and `noise` says how much
    the steps between neighbours scatter about those slopes. `known` leaves out flying pixels.
    """

    nearness: Floats
    known: Bools
    slopes: Floats
    noise: Floats
    level: float
    unit: float

    @classmethod
    def of(cls, values: Floats, known: Bools, measure: str) -> "Surfaces":
        """Measure one channel."""
        nearness, level, unit = as_nearness(values, known, measure)
        steps = [np.diff(nearness, axis=axis) for axis in (0, 1)]
        pairs = (known[1:] & known[:-1], known[:, 1:] & known[:, :-1])
        links = [both & (np.abs(step) < 1) for both, step in zip(pairs, steps, strict=True)]
        known = known & ~_flying(known, *links)
        sums = np.zeros((*known.shape, 6), np.float32)
        for axis, (step, link) in enumerate(zip(steps, links, strict=True)):
            terms = np.stack([link, link * step, link * step**2], axis=-1, dtype=np.float32)
            part = sums[..., 3 * axis : 3 * axis + 3].swapaxes(0, axis)
            part[1:] += terms.swapaxes(0, axis)
            part[:-1] += terms.swapaxes(0, axis)
        counts, totals, squares = np.reshape(_over_surfaces(sums, *links), (-1, 2, 3)).T
        slopes = totals / np.maximum(counts, 0.5)
        noise = np.sqrt(np.maximum(squares - totals * slopes, 0).sum(axis=0) / 4)
        slopes = np.ascontiguousarray(slopes).reshape(2, *known.shape)
        return cls(nearness, known, slopes, noise.reshape(known.shape), level, unit)

    def waviness(self) -> float:
        """Return how far a pixel usually lies from the middle of two that are some way off."""
        bends = []
        for axis in (0, 1):
            z, there = (own.swapaxes(0, axis)[:, ::4] for own in (self.nearness, self.known))
            before, own, after = slice(-2 * _WAVE), slice(_WAVE, -_WAVE), slice(2 * _WAVE, None)
            bend = z[own] - (z[before] + z[after]) / 2
            bends.append(np.abs(bend[there[before] & there[own] & there[after]]))
        return float(np.median(every)) if len(every := np.concatenate(bends)) else np.inf

    def vouched_by(self, colours: Floats, measured: Bools) -> "Surfaces":
        """Take back the flying pixels if a guide shows that most of them are thin objects."""
        if not colours.size or not (thin := measured & ~self.known).any():
            return self
        rows, columns = np.nonzero(thin)
        down, across = (steps[thin] for steps in nearest_known(self.known))
        change = colours[rows, columns] - colours[rows + down, columns + across]
        if np.mean(np.linalg.norm(change, axis=1) > _UNLIKE) < 0.5:
            return self
        return replace(self, known=measured)


def nearer_sign(values: Floats, known: Bools, measure: str) -> float:
    """Return 1 if a larger value is nearer, else -1. Depths that are all negative count by size."""
    return 1.0 if measure != "depth" or values[known].max() < 0 else -1.0


def as_nearness(values: Floats, known: Bools, measure: str) -> tuple[Floats, float, float]:
    """Return the values in least jumps, larger where nearer, and the level and unit of that."""
    low, level, high = np.quantile(values[known], (0.01, 0.5, 0.99))
    jump = least_jump(values, known, _STEP * float(high - low or np.ptp(values[known]))) or 1.0
    unit = nearer_sign(values, known, measure) * jump
    return (values - level) / unit * known, float(level), unit


def least_jump(values: Floats, known: Bools, at_least: float) -> float:
    """Return the least difference that parts two surfaces: never as small as the noise."""
    rises = np.concatenate(
        [
            np.diff(values, axis=0)[known[1:] & known[:-1]],
            np.diff(values, axis=1)[known[:, 1:] & known[:, :-1]],
        ]
    )
    usual = np.quantile(np.abs(rises), 0.75) if len(rises) else 0.0
    # The last factor keeps values on an even scale from falling exactly on the threshold.
    return float(max(at_least, 4 * usual)) * (1 + 1e-6)


def _flying(known: Bools, down: Bools, across: Bools) -> Bools:
    """Return the pixels near holes whose surface is nowhere three pixels wide.

    A sensor gives such values where a pixel sees two surfaces at once.
    """
    mesh = np.zeros((2 * known.shape[0] - 1, 2 * known.shape[1] - 1), bool)
    mesh[::2, ::2], mesh[1::2, ::2], mesh[::2, 1::2] = known, down, across
    surface = ndimage.label(mesh)[0][::2, ::2]
    squares = down[:, 1:] & down[:, :-1] & across[1:] & across[:-1]
    middles = squares[1:, 1:] & squares[1:, :-1] & squares[:-1, 1:] & squares[:-1, :-1]
    wide = np.bincount(surface[1:-1, 1:-1][middles], minlength=surface.max() + 1) > 0
    thin = known & ~wide[surface]
    # Where little is wide, as in scattered points, being thin means nothing.
    if np.count_nonzero(thin) > _MOST_FLYING * np.count_nonzero(known):
        return np.zeros(known.shape, bool)
    return np.asarray(thin & ndimage.maximum_filter(~known, 5))


def _over_surfaces(image: Floats, down: Bools, across: Bools) -> Floats:
    """Average along the links between neighbours, in both orders so that no axis comes first."""
    first, second = image.copy(), image
    for target, axis in ((first, 0), (first, 1), (second, 1), (second, 0)):
        _spread(target, across if axis else down, 1 - axis, axis)
    return (first + second) / 2


@kernel
def _spread(image: Floats, links: Bools, down: int, across: int) -> None:
    height, width = links.shape
    memory = np.float32(_MEMORY)
    for y in range(height):
        for x in range(width):
            if links[y, x]:
                for k in range(image.shape[2]):
                    there = image[y + down, x + across, k]
                    image[y + down, x + across, k] += memory * (image[y, x, k] - there)
    for y in range(height - 1, -1, -1):
        for x in range(width - 1, -1, -1):
            if links[y, x]:
                for k in range(image.shape[2]):
                    image[y, x, k] += memory * (image[y + down, x + across, k] - image[y, x, k])
