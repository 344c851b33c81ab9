"""A part of a large frame in bins, and the way back to its pixels."""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.chunked.windows import Window, grown, shape_of, within
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import factor, substitute

EMPTY, SPARSE, DENSE = 0, 1, 2


def bins_of(window: Window, side: int) -> Window:
    """Return the bins that cover a window."""
    return tuple(slice(part.start // side, -(-part.stop // side)) for part in window)


def summarize(values: Floats, known: Bools, side: int, stepped: bool) -> tuple[Floats, Array]:
    """Return each bin's value, and whether it is EMPTY, SPARSE or DENSE.

    A dense bin has the value at its centre of a ramp through its data, so that a hole in it does
    not tilt a slope. If `stepped`, every bin has one of its measured values.
    """
    if side == 1:
        return values, known * np.uint8(DENSE)
    shape = tuple(-(-length // side) for length in known.shape)
    levels, kinds = np.full(shape, np.nan), np.zeros(shape, np.uint8)
    arrays = (a.reshape(-1, *a.shape[-2:]) for a in (values, known, levels, kinds))
    _summarize(*arrays, side if known.ndim == 3 else 1, side, stepped)
    return levels, kinds


def repeated(bins: Array, window: Window, side: int) -> Array:
    """Return, for each pixel of a window, the value of its bin."""
    return bins[np.ix_(*(np.arange(part.start, part.stop) // side for part in window))]


@dataclass(frozen=True)
class Overview:
    """A `window` of some channels, filled in bins of `side`."""

    window: Window
    values: Floats
    side: int
    stepped: bool

    def enlarged(self, part: Window) -> Floats:
        """Interpolate the values in a part of the window, by cubic convolution."""
        window, channels = within(part, self.window), self.values
        if self.stepped or self.side == 1:
            return np.array([repeated(channel, window, self.side) for channel in channels], float)
        own = bins_of(window, self.side)
        wide = grown(own, 2, channels.shape[1:])
        lacking = [
            (2 - a.start + b.start, 2 - b.stop + a.stop) for a, b in zip(own, wide, strict=True)
        ]
        result = np.pad(
            channels[:, *wide].astype(float), [(0, 0), *lacking], "reflect", reflect_type="odd"
        )
        for axis, length in enumerate(shape_of(window), 1):
            first = window[axis - 1].start - own[axis - 1].start * self.side
            cell, t = np.divmod((first + np.arange(length) + 0.5) / self.side + 0.5, 1)
            t = t.reshape(-1, *[1] * (result.ndim - axis - 1))
            a, b, c, d = (result.take(cell.astype(int) + k, axis) for k in range(4))
            result = b + 0.5 * t * (
                c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))
            )
        return result


@kernel
def _summarize(
    values: Floats, known: Bools, levels: Floats, kinds: Array, thick: int, side: int, stepped: bool
) -> None:
    depth, height, width = known.shape
    matrix, sums = np.empty((4, 4)), np.empty(4)
    for k, j, i in np.ndindex(levels.shape):
        slices = range(k * thick, min((k + 1) * thick, depth))
        rows = range(j * side, min((j + 1) * side, height))
        columns = range(i * side, min((i + 1) * side, width))
        count, total, sample = 0, 0.0, 0.0
        for w in slices:
            for v in rows:
                for u in columns:
                    if known[w, v, u]:
                        sample = values[w, v, u] if count == 0 else sample
                        count, total = count + 1, total + (values[w, v, u] - sample)
        if count == 0:
            continue
        # Over half of a bin cannot lie in one plane of it, so it determines the ramp.
        dense = 2 * count > thick * side * side
        kinds[k, j, i] = DENSE if dense or stepped else SPARSE
        levels[k, j, i] = sample if stepped else sample + total / count
        if stepped or not dense or count == thick * side * side:
            continue
        matrix[:], sums[:] = 0.0, 0.0
        for w in slices:
            for v in rows:
                for u in columns:
                    if known[w, v, u]:
                        z, y = w - (k + 0.5) * thick + 0.5, v - (j + 0.5) * side + 0.5
                        terms = (1.0, z, y, u - (i + 0.5) * side + 0.5)
                        for a in range(4):
                            sums[a] += terms[a] * (values[w, v, u] - sample)
                            for b in range(a + 1):
                                matrix[a, b] += terms[a] * terms[b]
        factor(matrix, 4, 1e-10)
        substitute(matrix, sums, 4)
        levels[k, j, i] = sample + sums[0]
