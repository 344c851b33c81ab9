"""A fill that is being improved, and the slopes in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.simd import LANES, load, store
from napari_holefill.raster.grid.blur import blur
from napari_holefill.raster.grid.stencil import cube

SQUARE = cube(1, 2)
# The energy is smoothed over this many pixels.
_ENERGY_SIGMA = 0.9


@dataclass(frozen=True)
class Canvas:
    """A complete fill that is to be improved.

    The canvas that a recipe gets is padded as `grid.relaxation` needs it, and its values are
    float32, near zero and of about unit size.

    Attributes
    ----------
    values
        (channels, height, width); 0 outside `domain`.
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
        """Return the pixels of a padded canvas from which all `taps` lie in the domain."""
        inside, steps = self.domain.ravel(), taps @ (self.domain.shape[1], 1)
        fits, reach = inside.copy(), np.abs(steps).max()
        for step in steps:
            fits[reach:-reach] &= inside[reach + step : len(inside) - reach + step]
        return fits.reshape(self.domain.shape)

    @cached_property
    def interior(self) -> Floats:
        """1 at the pixels whose eight neighbours are in the domain, and 0 elsewhere."""
        return self.fits(SQUARE).astype(np.float32)

    @cached_property
    def trust(self) -> Floats:
        """What a pixel's slope counts: 1 if it is measured, and less the deeper it lies."""
        return 1 / (1 + self.depth)


@dataclass(frozen=True)
class Slopes:
    """The gradients of a canvas, summed over its channels.

    `products` holds gy², gy·gx and gx², and `energy` the smoothed gy² + gx² in units of `typical`.
    """

    products: Floats
    energy: Floats
    typical: float

    @classmethod
    def of(cls, canvas: Canvas) -> "Slopes":
        """Measure the present values."""
        sums = np.zeros((4, *canvas.domain.shape), np.float32)
        for values in canvas.values:
            _add_gradient_products(values, canvas.interior, canvas.trust, canvas.aspect**0.5, sums)
        energy = blur(sums[3], _ENERGY_SIGMA)
        typical = float(np.sqrt(energy).sum() / np.count_nonzero(canvas.domain)) ** 2 + 1e-20
        energy /= np.float32(typical)
        return cls(sums[:3], energy, typical)


@lean_kernel
def _add_gradient_products(
    values: Floats, interior: Floats, trust: Floats, stretch: float, sums: Floats
) -> None:
    """Take direction from smoothed differences, and energy from plain ones, which see noise."""
    size, width, shrink = values.size, values.shape[1], 1 / stretch
    for at in range(2 * width, size - 2 * width, LANES):
        own, inside = load(values, at), load(interior, at)
        up, down = load(values, at - width) - own, load(values, at + width) - own
        left, right = load(values, at - 1) - own, load(values, at + 1) - own
        falling = load(values, at + width + 1) - load(values, at - width - 1)
        rising = load(values, at + width - 1) - load(values, at - width + 1)
        gy = (0.7 * (down - up) + 0.15 * (falling + rising)) * shrink
        gx = (0.7 * (right - left) + 0.15 * (falling - rising)) * stretch
        weight, steps = (
            inside * load(trust, at),
            up * up + down * down + left * left + right * right,
        )
        store(sums, at, load(sums, at) + weight * gy * gy)
        store(sums, at + size, load(sums, at + size) + weight * gy * gx)
        store(sums, at + 2 * size, load(sums, at + 2 * size) + weight * gx * gx)
        store(sums, at + 3 * size, load(sums, at + 3 * size) + 2.0 * inside * steps)
