"""The tilt of the surface around each group of missing pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.polyfit import (
    add_values,
    add_weights,
    clear_fit,
    new_fit,
    solve_fit,
)
from napari_holefill.raster.grid.groups import Groups
from napari_holefill.raster.methods.volume.trend import rim_ramps
from napari_holefill.raster.patch import Patch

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


def rim_planes(patch: Patch, groups: Groups) -> Floats:
    """Return (groups, channels, 3): the level at each group's first pixel, and the y and x slopes.

    Methods continue these planes where data gives no other hold, such as at the image border. The
    slopes therefore fade to zero unless a plane really describes the rim. A volume has
    three slopes.
    """
    if patch.is_volume:
        return rim_ramps(patch, groups)
    planes = np.zeros((len(groups), len(patch.values), 3))
    _fit_planes(patch.values, patch.known, *groups.pixels, groups.bounds, planes)
    return planes


def start_from_planes(patch: Patch, groups: Groups) -> Floats:
    """Write each group's rim plane into the patch, and return the slopes."""
    planes = rim_planes(patch, groups)
    _draw_planes(patch.values, *groups.pixels, groups.bounds, planes)
    return np.ascontiguousarray(planes[..., 1:])


@kernel
def _fit_planes(
    values: Floats, known: Bools, rows: Ints, columns: Ints, bounds: Ints, planes: Floats
) -> None:
    channels, height, width = values.shape
    moments, sums, scratch = new_fit(channels)
    base, squares, raw = np.empty(channels), np.empty(channels), np.empty((channels, 3))
    for group in range(len(bounds) - 1):
        clear_fit(moments, sums)
        top, left, count = rows[bounds[group]], columns[bounds[group]], 0
        for i in range(bounds[group], bounds[group + 1]):
            for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                for reach in (1, 2, 6):
                    v, u = rows[i] + reach * down, columns[i] + reach * across
                    if not (0 <= v < height and 0 <= u < width and known[v, u]):
                        break
                    y, x = float(v - top), float(u - left)
                    add_weights(moments, y, (1.0, x, x * x, 0.0, 0.0))
                    for c in range(channels):
                        if count == 0:
                            base[c], squares[c] = values[c, v, u], 0.0
                        value = values[c, v, u] - base[c]
                        add_values(sums, c, y, (value, value * x, 0.0))
                        squares[c] += value * value
                    count += 1
        for c in range(channels):
            raw[c, 0], raw[c, 1], raw[c, 2] = sums[c, 0], sums[c, 1], sums[c, 2]
        solve_fit(moments, sums, scratch, 1, (0.0, 0.0))
        for c in range(channels):
            mean = raw[c, 0] / count
            spread = squares[c] - mean * raw[c, 0]
            explained = (sums[c, 0] - mean) * raw[c, 0]
            explained += sums[c, 1] * raw[c, 1] + sums[c, 2] * raw[c, 2]
            trust = min(explained / spread, 1.0) ** 8 if spread > 0 else 0.0
            slope_y, slope_x = trust * sums[c, 1], trust * sums[c, 2]
            level = mean - (slope_y * moments[1, 0] + slope_x * moments[0, 1]) / count
            planes[group, c, 0] = base[c] + level
            planes[group, c, 1], planes[group, c, 2] = slope_y, slope_x


@kernel
def _draw_planes(values: Floats, rows: Ints, columns: Ints, bounds: Ints, planes: Floats) -> None:
    for group in range(len(bounds) - 1):
        top, left = rows[bounds[group]], columns[bounds[group]]
        for c in range(len(values)):
            level, slope_y, slope_x = planes[group, c, 0], planes[group, c, 1], planes[group, c, 2]
            for i in range(bounds[group], bounds[group + 1]):
                rise = slope_y * (rows[i] - top) + slope_x * (columns[i] - left)
                values[c, rows[i], columns[i]] = level + rise
