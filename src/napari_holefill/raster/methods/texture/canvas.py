"""A window of a frame, with its trend and scale taken out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.raster.grid.blur import blur
from napari_holefill.raster.grid.groups import Groups, find_groups

SQUARE = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1)])
_ENERGY_SIGMA = 0.9


@dataclass(frozen=True)
class Canvas:
    """A complete fill that is to be improved.

    Attributes
    ----------
    values
        (channels, height, width), near zero and of about unit size; 0 outside `domain`.
    domain
        The pixels that are measured or filled.
    free
        The filled pixels that may change.
    depth
        The distance to the nearest measured pixel, as float32.
    """

    values: Floats
    domain: Bools
    free: Bools
    depth: Floats
    aspect: float

    def fits(self, taps: Ints) -> Bools:
        """Return the pixels from which all `taps` lie in the domain."""
        return ~_reaches(~self.domain, taps, True)

    def sites(self, taps: Ints, among: Bools) -> Groups:
        """Return those of the pixels `among` from which `taps` reach a free one."""
        return find_groups(_reaches(self.free, taps, False) & among)

    @cached_property
    def interior(self) -> Bools:
        """The pixels whose eight neighbours are in the domain."""
        return self.fits(SQUARE)


@dataclass(frozen=True)
class Slopes:
    """The gradients of a tile, summed over its channels.

    `products` holds gy², gy·gx and gx², and `energy` the smoothed gy² + gx² in units of `typical`.
    """

    products: Floats
    energy: Floats
    typical: float

    @classmethod
    def of(cls, tile: Canvas, trust: Floats) -> "Slopes":
        """Measure the tile's present values, weighting the products by `trust`."""
        sums = np.zeros((4, *trust.shape), np.float32)
        values = tile.values.astype(np.float32)
        _gradient_products(values, tile.interior, trust, np.float32(tile.aspect**0.5), sums)
        energy = blur(sums[3], _ENERGY_SIGMA)
        typical = float(np.sqrt(energy).sum() / np.count_nonzero(tile.domain)) ** 2 + 1e-20
        energy /= np.float32(typical)
        return cls(sums[:3], energy, typical)


@kernel
def _reaches(mask: Bools, taps: Ints, beyond: bool) -> Bools:
    """Return the pixels from which a tap is true in `mask`, which is `beyond` past its edges."""
    height, width = mask.shape
    reached = np.zeros((height, width), np.bool_)
    for y in range(height):
        for k in range(len(taps)):
            v, shift = y + taps[k, 0], taps[k, 1]
            first = min(max(-shift, 0), width) if 0 <= v < height else width
            last = max(min(width - shift, width), first)
            at, source = np.uint64(first), np.uint64(first + shift)
            for x in range(np.uint64(last - first)):
                reached[y, at + x] |= mask[v, source + x]
            if beyond:
                for x in range(first):
                    reached[y, x] = True
                for x in range(last, width):
                    reached[y, x] = True
    return reached


@kernel
def _gradient_products(
    values: Floats, interior: Bools, trust: Floats, stretch: float, sums: Floats
) -> None:
    """Take direction from smoothed differences, and energy from plain ones, which see noise."""
    channels, height, width = values.shape
    side, middle, two = np.float32(0.15), np.float32(0.7), np.float32(2)
    for c in range(channels):
        for y in range(1, height - 1):
            up, mid, down = values[c, y - 1], values[c, y], values[c, y + 1]
            for x in range(width - 2):
                gy = middle * (down[x + 1] - up[x + 1])
                gy = (gy + side * (down[x] - up[x] + down[x + 2] - up[x + 2])) / stretch
                gx = middle * (mid[x + 2] - mid[x])
                gx = (gx + side * (up[x + 2] - up[x] + down[x + 2] - down[x])) * stretch
                weight = trust[y, x + 1] * np.float32(interior[y, x + 1])
                sums[0, y, x + 1] += weight * gy * gy
                sums[1, y, x + 1] += weight * gy * gx
                sums[2, y, x + 1] += weight * gx * gx
            for x in range(width - 2):
                a, b = up[x + 1] - mid[x + 1], down[x + 1] - mid[x + 1]
                d, e = mid[x] - mid[x + 1], mid[x + 2] - mid[x + 1]
                steps = a * a + b * b + d * d + e * e
                sums[3, y, x + 1] += two * np.float32(interior[y, x + 1]) * steps
