"""Adaptive fuzzy punctual kriging."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.missing import as_measured
from napari_holefill.core.options import Option
from napari_holefill.core.phrases import counted
from napari_holefill.core.threads import Progress, map_threads, stage, watch
from napari_holefill.raster.request.checks import colour_axis
from napari_holefill.raster.request.frames import check_request
from napari_holefill.records import Raster
from napari_holefill.restoration.denoise.fuzzy import need_to_krige, neighbourhood, weighted_mean
from napari_holefill.restoration.denoise.punctual import krige_pixel
from napari_holefill.restoration.noise import noise_level, plane_of

WINDOW = Option("window", "choice", 3, "The side of the semivariances' window.", choices=(3, 5, 7))
_FEWEST_NEIGHBOURS = 3
_BAND = 64


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    """A denoised image. Any measured pixel may have changed; missing ones have not.

    Attributes
    ----------
    data
        The input's shape and dtype.
    kriged
        Of the same shape: True where kriging gave the value, and not the fuzzy filter.
    negative_weights
        The number of kriged pixels that had a negative weight.
    singular
        The number of pixels that were picked, but whose system had no solution.
    record
        `data` with the input's position, units and attributes.
    """

    data: Array = field(repr=False)
    kriged: Bools = field(repr=False)
    negative_weights: int
    singular: int
    record: Raster = field(repr=False)

    def __str__(self) -> str:
        """Say what was done."""
        return (
            f"Kriged {counted(int(self.kriged.sum()), 'pixel')} ({self.kriged.mean():.1%}), "
            f"{self.negative_weights:,} of them with negative weights. The fuzzy filter served "
            f"the others, and {counted(self.singular, 'singular system')}."
        )


def denoise(
    image: ArrayLike | Raster,
    window: int = 3,
    *,
    nodata: float | None = None,
    channel_axis: int | None = None,
    progress: Progress | None = None,
) -> DenoiseResult:
    """Reduce the noise in each frame and channel of an image; see docs/denoising.md.

    `window` is 3, 5 or 7: the side of the square from which semivariances are taken. The other
    arguments are those of `fill`.
    """
    radius = WINDOW.checked(window) // 2
    frames = check_request(image, nodata=nodata, channel_axis=colour_axis(image, channel_axis))
    source = frames.raster.data
    data, kriged = source.copy(), np.zeros(source.shape, bool)

    def denoise_plane(index: tuple[int, ...]) -> tuple[int, int]:
        plane, measured = plane_of(frames, index), ~frames.missing[index]
        if not measured.any():
            return 0, 0
        noise, level = noise_level(plane), plane[measured][0]
        # Below this, the "noise" is the rounding of a smooth surface.
        if noise <= 1e-14 * np.abs(plane[measured]).max():
            return 0, 0
        clean, picked, counts = _denoised((plane - level) / noise, radius)
        values = as_measured(clean[measured] * noise + level, data.dtype, frames.markers)
        frames.arrange(np.ma.getdata(data))[index][measured] = values
        frames.arrange(kriged)[index] = picked
        return counts

    with watch(progress):
        counts = map_threads(denoise_plane, list(np.ndindex(frames.data.shape[:-2])))
    negative, singular = map(int, np.sum(counts, axis=0))
    record = frames.record(data, np.zeros_like(kriged))
    return DenoiseResult(data, kriged, negative, singular, record)


def _denoised(plane: Floats, radius: int) -> tuple[Floats, Bools, tuple[int, int]]:
    first, means, clean = plane.copy(), plane.copy(), plane.copy()
    kriged = np.zeros(plane.shape, bool)
    bands = [(top, min(top + _BAND, len(plane))) for top in range(0, len(plane), _BAND)]
    with stage(0.0, 0.6):
        counts = map_threads(lambda b: _krige_band(plane, *b, radius, first, means, kriged), bands)
    with stage(0.6, 1.0):
        map_threads(lambda band: _filter_band(first, means, kriged, *band, clean), bands)
    negative, singular = np.sum(counts, axis=0)
    return clean, kriged, (negative, singular)


@kernel
def _krige_band(
    plane: Floats, top: int, bottom: int, radius: int, out: Floats, means: Floats, kriged: Bools
) -> tuple[int, int]:
    """Krige the pixels that the decider picks, and note every pixel's local mean."""
    gamma, system, around = np.empty((2, 9)), np.empty((9, 10)), np.empty((8, 3))
    negatives = singular = 0
    for y in range(top, bottom):
        for x in range(plane.shape[1]):
            if np.isnan(plane[y, x]):
                continue
            count, mean, spread = neighbourhood(plane, y, x)
            need = need_to_krige(abs(plane[y, x] - mean), spread)
            if count >= _FEWEST_NEIGHBOURS and need > 0.5 + 1e-9:
                estimate, negative = krige_pixel(plane, y, x, radius, gamma, system, around)
                if np.isnan(estimate):
                    singular += 1
                else:
                    out[y, x], kriged[y, x] = estimate, True
                    negatives += negative
            means[y, x] = (count * mean + out[y, x]) / (count + 1)
    return negatives, singular


@kernel
def _filter_band(
    plane: Floats, means: Floats, kriged: Bools, top: int, bottom: int, out: Floats
) -> None:
    for y in range(top, bottom):
        for x in range(plane.shape[1]):
            as_it_is = kriged[y, x] or np.isnan(plane[y, x])
            out[y, x] = plane[y, x] if as_it_is else weighted_mean(plane, means, y, x)
