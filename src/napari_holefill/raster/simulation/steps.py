"""Samples of images in which a value between two others means nothing: classes, and depth."""

import numpy as np
from scipy import ndimage, special

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.raster.simulation.lattice import Lattice, spacings_for
from napari_holefill.raster.simulation.texture.maps import BIN

# A border between classes strays by about this share of its distance to data.
_STRAY = 0.7
# Two values lie on different surfaces if one step between neighbours is this share of their gap.
_JUMP = 0.25
# The other surface is sought this many lattice spacings away, which is across the hole.
_REACH = 0.7


class Borders:
    """Moves the borders between the classes in the holes, by a smooth random displacement."""

    def __init__(self, usable: Bools, holes: Bools, depth: Floats, greatest: Floats) -> None:
        """Take each hole pixel's `depth`, and the `greatest` depth in its hole."""
        self._usable, self._depth = usable, depth
        self._positions = np.array(np.nonzero(holes))
        spacings = spacings_for(greatest)
        self._octaves = [Lattice(self._positions, np.maximum(spacings // n, 2)) for n in (1, 4)]

    def draw(self, rng: np.random.Generator) -> Ints:
        """Return, for each hole pixel, the flat place from which it takes its class."""
        shape = self._usable.shape
        broad, fine = (lattice.draw(rng, len(shape)) for lattice in self._octaves)
        moves = _STRAY * (0.9 * self._depth * broad + 0.5 * np.sqrt(self._depth) * fine)
        moved = tuple(self._positions + np.rint(moves).astype(int))
        places = np.ravel_multi_index(moved, shape, mode="clip")
        own = np.ravel_multi_index(tuple(self._positions), shape)
        return np.where(self._usable.take(places), places, own)


class Sides:
    """Spends a large uncertainty beside a depth edge on moving pixels to the other surface.

    A pixel that is moved by the jump J with the probability p has the mean squared error p J².
    """

    def __init__(
        self, values: Floats, usable: Bools, holes: Bools, spacings: Ints, excess: Floats
    ) -> None:
        """Find, for each hole pixel, the other surface within reach, if there is one."""
        own, cells = values[holes], tuple(at // BIN for at in holes.nonzero())
        self._jumps = np.zeros(len(own))
        heights, steps = np.where(usable, values, np.nan), np.zeros(values.shape)
        for axis in range(values.ndim):
            steps = np.fmax(steps, np.abs(np.diff(heights, axis=axis, append=np.nan)))
        peaks = [_highest_in_cells(image) for image in (-heights, heights, steps)]
        for spacing in np.unique(spacings):
            size, these = 2 * int(_REACH * spacing / BIN) + 1, spacings == spacing
            deepest, highest, sharpest = (
                ndimage.maximum_filter(p, size)[cells][these] for p in peaks
            )
            down, up = -deepest - own[these], highest - own[these]
            jumps = np.where(up > -down, up, down)
            self._jumps[these] = np.where(sharpest > _JUMP * np.abs(jumps), jumps, 0)
        # A jump that is smaller than the uncertainty is only the surface's own noise.
        self._at_edge = np.abs(self._jumps) > excess
        chance = np.minimum((excess / np.where(self._at_edge, self._jumps, np.inf)) ** 2, 0.5)
        self._thresholds = special.ndtri(chance)

    def errors(self, smooth: Floats, elsewhere: Floats) -> Floats:
        """Return the changes for a `smooth` field of unit variance, or `elsewhere` off an edge."""
        moved = smooth * np.sign(self._jumps) < self._thresholds
        return np.where(self._at_edge, self._jumps * moved, elsewhere)


def _highest_in_cells(image: Floats) -> Floats:
    """Return the map of the highest value that is not NaN."""
    for axis, length in enumerate(image.shape):
        image = np.fmax.reduceat(image, range(0, length, BIN), axis)
    return np.where(np.isnan(image), -np.inf, image)
