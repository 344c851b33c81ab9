"""The overall level, tilt and scale of a frame or a volume."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints

_SAMPLES = 4000


@dataclass(frozen=True)
class Ramps:
    """Each channel's level at the first pixel, its slope along each axis, and its scale."""

    shape: tuple[int, ...]
    levels: Floats
    slopes: Floats
    scales: Floats

    @classmethod
    def of(cls, values: Floats, known: Bools) -> "Ramps":
        """Fit them to an even sample of the `known` pixels of a frame or a volume."""
        step = max(int((known.size / _SAMPLES) ** (1 / known.ndim)), 1) | 1
        if np.count_nonzero(known[(slice(None, None, step),) * known.ndim]) < _SAMPLES / 20:
            step = 1
        at = tuple(step * a for a in np.nonzero(known[(slice(None, None, step),) * known.ndim]))
        centre = np.mean(at, axis=1)
        terms = np.transpose(at) - centre
        fits = []
        for channel in values:
            level = (samples := channel[at]).mean()
            size = np.abs(samples - level).max() or 1.0
            samples = (samples - level) / size
            slopes = np.linalg.lstsq(terms, samples)[0]
            # Taking a ramp from a scene of level parts would tilt them; it must explain nearly all.
            slopes *= (np.sum((terms @ slopes) ** 2) / (np.sum(samples**2) or 1.0)) ** 4
            # The sample may have missed a few huge values, whose squares must stay finite.
            span = max(channel.max(), -channel.min())
            scale = max(size * (samples - terms @ slopes).std(), 1e-9 * span) or 1.0
            fits.append((level - size * centre @ slopes, size * slopes, scale))
        return cls(known.shape, *map(np.array, zip(*fits, strict=True)))

    def removed(self, values: Floats, known: Bools, places: Ints | None = None) -> Floats:
        """Return the values without their ramps, in units of the scales, and 0 where not `known`.

        If the values are not the whole frame, `places` are theirs in the flattened frame.
        """
        result = np.empty(values.shape)
        for channel, heights in enumerate(self._heights(places)):
            np.subtract(values[channel], heights, out=result[channel])
            result[channel] *= known
            result[channel] /= self.scales[channel]
        return result

    def restored(self, values: Floats, places: Ints) -> Floats:
        """Undo `removed` for (channels, pixels) values at `places` of the flattened frame."""
        return values * self.scales[:, None] + np.array(list(self._heights(places)))

    def _heights(self, places: Ints | None) -> Iterator[Floats]:
        at: Any = np.indices(self.shape, sparse=True)
        if places is not None:
            at = np.unravel_index(places.clip(0), self.shape)
        for level, slopes in zip(self.levels, self.slopes, strict=True):
            yield sum(map(np.multiply, slopes, at), level)
