"""Adaptive fuzzy punctual kriging.

From Chaudhry and Mirza, "Effect of Neighbourhood Size on Negative Weights in Punctual Kriging based
Image Restoration" (2007). A fuzzy rule picks the pixels that stand out. Each gets the estimate

    ẑ = Σ wᵢ zᵢ,  where  Σⱼ wⱼ γ(dᵢⱼ) + λ = γ(dᵢ)  and  Σ wᵢ = 1.

The zᵢ are its eight neighbours, dᵢ their distances to it and dᵢⱼ to each other. γ(d) is half the
mean squared difference of the pixels at distance d in a window, and λ is a Lagrange multiplier.

The paper replaces the pixel z by ẑ, which erases real detail. We use ẑ + s(z - ẑ), where s is the
share of the local variance that is not noise, and then filter all pixels and not only the others.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.jit import kernel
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
# A picked pixel is an extreme one, so detail counts threefold in what it keeps of itself.
_DETAIL_WEIGHT = 3.0
# This many local standard deviations from its estimate, a pixel is an outlier and keeps nothing.
_OUTLIER = 5.0
_BAND = 64


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    """A denoised image. Any measured pixel may have changed; missing ones have not.

    Attributes
    ----------
    data
        The input's shape and dtype.
    kriged
        Of the same shape: True where kriging corrected the value before the fuzzy filter ran.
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
            f"{self.negative_weights:,} of them with negative weights. "
            f"{counted(self.singular, 'system')} had no solution. A fuzzy filter then smoothed all."
        )


def denoise(
    image: ArrayLike | Raster,
    window: int = 3,
    *,
    nodata: float | None = None,
    channel_axis: int | None = None,
    progress: Progress | None = None,
) -> DenoiseResult:
    """Reduce the noise in each frame and channel of an image.

    Parameters
    ----------
    image : (..., rows, columns) array or Raster
        Its holes stay holes, and are not used.
    window : {3, 5, 7}
        The side of the square from which semivariances are taken.
    nodata, channel_axis, progress
        As for `fill`.

    Returns
    -------
    DenoiseResult
        The denoised `data`, and which pixels were kriged.

    Raises
    ------
    ValueError
        If nothing is measured, or the values name classes.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 1, (40, 40))
    >>> bool(denoise(noisy).data.std() < 0.5)
    True
    """
    radius = WINDOW.checked(window) // 2
    frames = check_request(image, nodata=nodata, channel_axis=colour_axis(image, channel_axis))
    if frames.raster.classes:
        raise ValueError("The values name classes, and smoothing would make up new ones.")
    source = frames.raster.data
    data, kriged = source.copy(), np.zeros(source.shape, bool)

    def denoise_plane(index: tuple[int, ...]) -> tuple[int, int]:
        plane, measured = plane_of(frames, index), ~frames.missing[index]
        if not measured.any() or index[-1] not in frames.data_channels:
            return 0, 0
        noise, level = noise_level(plane), plane[measured][0]
        # Below this, the "noise" is the rounding of a smooth surface.
        if noise <= 1e-14 * np.abs(plane[measured]).max():
            return 0, 0
        clean, picked, counts = _denoised((plane - level) / noise, radius)
        values = frames.stored(clean[measured] * noise + level)
        frames.arrange(np.ma.getdata(data))[index][measured] = values
        frames.arrange(kriged)[index] = picked
        return counts

    with watch(progress):
        counts = map_threads(denoise_plane, list(np.ndindex(frames.data.shape[:-2])))
    negative, singular = map(int, np.sum(counts, axis=0))
    return DenoiseResult(data, kriged, negative, singular, replace(frames.raster, data=data))


def _denoised(plane: Floats, radius: int) -> tuple[Floats, Bools, tuple[int, int]]:
    corrected, kriged, counts = krige_plane(plane, radius)
    with stage(0.6, 1.0):
        return filter_plane(corrected), kriged, counts


def krige_plane(plane: Floats, radius: int) -> tuple[Floats, Bools, tuple[int, int]]:
    """Correct the pixels that stand out in a plane whose noise is 1.

    Return it, those pixels, and the counts of negative weights and of singular systems.
    """
    estimates, variances = np.full((2, *plane.shape), np.nan)
    with stage(0.0, 0.5):
        counts = _in_bands(
            lambda *rows: _krige_band(plane, *rows, radius, estimates, variances), plane
        )
    corrected = plane.copy()
    _correct(corrected, estimates, variances)
    negative, singular = np.sum(counts, axis=0)
    return corrected, np.isfinite(estimates), (negative, singular)


def filter_plane(plane: Floats) -> Floats:
    """Smooth a plane whose noise is 1 with the fuzzy weighted filter."""
    means, clean = plane.copy(), plane.copy()
    _local_means(plane, means)
    _in_bands(lambda *rows: _filter_band(plane, means, *rows, clean), plane)
    return clean


def _in_bands(work: Callable[[int, int], Any], plane: Floats) -> list[Any]:
    tops = range(0, len(plane), _BAND)
    return map_threads(lambda top: work(top, min(top + _BAND, len(plane))), tops)


@kernel
def _krige_band(
    plane: Floats, top: int, bottom: int, radius: int, estimates: Floats, variances: Floats
) -> tuple[int, int]:
    """Krige the pixels that the decider picks, and note the variance of each one's neighbours."""
    gamma, system, around = np.empty((2, 9)), np.empty((9, 10)), np.empty((8, 3))
    negatives = singular = 0
    for y in range(top, bottom):
        for x in range(plane.shape[1]):
            if np.isnan(plane[y, x]):
                continue
            count, mean, spread = neighbourhood(plane, y, x)
            variances[y, x] = spread * spread * count / max(count - 1, 1)
            need = need_to_krige(abs(plane[y, x] - mean), spread)
            if count >= _FEWEST_NEIGHBOURS and need > 0.5 + 1e-9:
                estimates[y, x], negative = krige_pixel(plane, y, x, radius, gamma, system, around)
                singular += np.isnan(estimates[y, x])
                negatives += negative
    return negatives, singular


@kernel
def _correct(plane: Floats, estimates: Floats, variances: Floats) -> None:
    """Move each kriged pixel toward its estimate, by the share of its departure that is noise."""
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            if np.isnan(estimates[y, x]):
                continue
            count, mean, _ = neighbourhood(variances, y, x)
            pooled = (count * mean + variances[y, x]) / (count + 1)
            detail, departure = _DETAIL_WEIGHT * max(pooled - 1, 0.0), plane[y, x] - estimates[y, x]
            is_outlier = departure**2 > _OUTLIER**2 * max(variances[y, x], 1.0)
            plane[y, x] = estimates[y, x] + (
                0.0 if is_outlier else departure * detail / (detail + 1)
            )


@kernel
def _local_means(plane: Floats, means: Floats) -> None:
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            count, mean, _ = neighbourhood(plane, y, x)
            means[y, x] = (count * mean + plane[y, x]) / (count + 1)


@kernel
def _filter_band(plane: Floats, means: Floats, top: int, bottom: int, out: Floats) -> None:
    for y in range(top, bottom):
        for x in range(plane.shape[1]):
            if not np.isnan(plane[y, x]):
                out[y, x] = weighted_mean(plane, means, y, x)
