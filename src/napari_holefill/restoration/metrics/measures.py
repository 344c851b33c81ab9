"""The measures, each over the pixels that both images have."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.options import Option, Range
from napari_holefill.core.phrases import counted
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.request.alignment import check_same_place
from napari_holefill.raster.request.arguments import as_mask
from napari_holefill.raster.request.checks import as_record, colour_axis
from napari_holefill.raster.request.frames import check_request
from napari_holefill.records import Raster

_Image = ArrayLike | Raster
_MAX_LAG = Option("max_lag", "int", 20, "", Range(1, 10_000))
_SSIM_WINDOW = 7


def mse(
    reference: _Image,
    image: _Image,
    mask: ArrayLike | None = None,
    *,
    channel_axis: int | None = None,
) -> float:
    """Return the mean squared difference.

    Parameters
    ----------
    reference, image : array or Raster
        The truth, and the image to judge. They have the same shape.
    mask : bool array, optional
        True on the pixels to measure. By default, all.
    channel_axis
        The axis of colours or bands. Channels are pooled.

    Returns
    -------
    float
        In the square of the unit of the values.

    Raises
    ------
    ValueError
        If the shapes differ, or no chosen pixel is measured in both images.

    Examples
    --------
    >>> mse([[1, 2]], [[1, 4]])
    2.0
    """
    first, second, chosen = paired_values(reference, image, mask, channel_axis)
    return float(np.mean((first[chosen] - second[chosen]) ** 2))


def rmse(
    reference: _Image,
    image: _Image,
    mask: ArrayLike | None = None,
    *,
    channel_axis: int | None = None,
) -> float:
    """Return the root of the mean squared difference.

    Parameters
    ----------
    reference, image : array or Raster
        The truth, and the image to judge. They have the same shape.
    mask : bool array, optional
        True on the pixels to measure. By default, all.
    channel_axis
        The axis of colours or bands. Channels are pooled.

    Returns
    -------
    float
        In the unit of the values.

    Raises
    ------
    ValueError
        If the shapes differ, or no chosen pixel is measured in both images.

    Examples
    --------
    >>> rmse([[1, 2]], [[4, 5]])
    3.0
    """
    return float(np.sqrt(mse(reference, image, mask, channel_axis=channel_axis)))


def psnr(
    reference: _Image,
    image: _Image,
    mask: ArrayLike | None = None,
    *,
    data_range: float | None = None,
    channel_axis: int | None = None,
) -> float:
    """Return the peak signal-to-noise ratio, 20 log10(range / RMSE).

    Parameters
    ----------
    reference, image : array or Raster
        The truth, and the image to judge. They have the same shape.
    mask : bool array, optional
        True on the pixels to measure. By default, all.
    data_range
        The range of the values. By default it is 255 for 8 bits, and else that of the reference.
    channel_axis
        The axis of colours or bands. Channels are pooled.

    Returns
    -------
    float
        In decibels. It is infinite for equal images.

    Raises
    ------
    ValueError
        If the shapes differ, or no chosen pixel is measured in both images.

    Examples
    --------
    >>> psnr([[0, 10]], [[1, 11]])
    20.0
    """
    error = rmse(reference, image, mask, channel_axis=channel_axis)
    return float(20 * np.log10(peak_range(reference, data_range) / error)) if error else np.inf


def ssim(
    reference: _Image,
    image: _Image,
    mask: ArrayLike | None = None,
    *,
    data_range: float | None = None,
    channel_axis: int | None = None,
) -> float:
    """Return scikit-image's structural similarity, over the 7×7 windows that have no hole.

    Parameters
    ----------
    reference, image : array or Raster
        The truth, and the image to judge. They have the same shape.
    mask : bool array, optional
        True on the pixels to measure. By default, all.
    data_range
        The range of the values. By default it is 255 for 8 bits, and else that of the reference.
    channel_axis
        The axis of colours or bands. Channels are pooled.

    Returns
    -------
    float
        At most 1, which equal images get.

    Raises
    ------
    ValueError
        If the shapes differ, or there is no such window.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(9.0), np.arange(9.0))
    >>> round(ssim(ramp, ramp), 6)
    1.0
    """
    from scipy.ndimage import minimum_filter
    from skimage.metrics import structural_similarity

    first, second, chosen = paired_values(reference, image, mask, channel_axis)
    measured = np.isfinite(first + second)
    chosen &= minimum_filter(measured, _SSIM_WINDOW, mode="constant", axes=(-2, -1))
    if not chosen.any():
        raise ValueError("SSIM needs a window of 7×7 measured pixels, and there is none.")
    span = peak_range(reference, data_range)

    def total(index: tuple[int, ...]) -> float:
        if not chosen[index].any():
            return 0.0
        level = first[index][chosen[index]][0]
        planes = (np.where(measured[index], values[index], level) for values in (first, second))
        _, local = structural_similarity(*planes, data_range=span, full=True)
        return float(local[chosen[index]].sum())

    return sum(map_threads(total, list(np.ndindex(first.shape[:-2])))) / int(chosen.sum())


def variogram(
    image: _Image,
    mask: ArrayLike | None = None,
    *,
    max_lag: int = 20,
    channel_axis: int | None = None,
) -> Floats:
    """Return half the mean squared difference of pixels 1 to `max_lag` apart in a row or column.

    Parameters
    ----------
    image : array or Raster
        Its missing pixels are left out.
    mask : bool array, optional
        True on the pixels to measure. By default, all.
    max_lag
        The greatest distance between two pixels that is measured, in pixels.
    channel_axis
        The axis of colours or bands. Channels are pooled.

    Returns
    -------
    (max_lag,) array
        The semivariance at each distance, or NaN if no pair of pixels has that distance.

    Raises
    ------
    ValueError
        If nothing is measured.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(9.0), np.arange(9.0))
    >>> variogram(ramp, max_lag=2).tolist()
    [0.5, 2.0]
    """
    values, chosen = _values(image, mask, channel_axis)
    return _semivariances(np.where(chosen, values, np.nan), max_lag)


def vmse(
    reference: _Image,
    image: _Image,
    mask: ArrayLike | None = None,
    *,
    max_lag: int = 20,
    channel_axis: int | None = None,
) -> float:
    """Return the mean squared difference between the two variograms.

    Parameters
    ----------
    reference, image : array or Raster
        The truth, and the image to judge. They have the same shape.
    mask : bool array, optional
        True on the pixels to measure. By default, all.
    max_lag
        The greatest distance between two pixels that is measured, in pixels.
    channel_axis
        The axis of colours or bands. Channels are pooled.

    Returns
    -------
    float
        It is 0 if the image is as rough as the reference at every distance.

    Raises
    ------
    ValueError
        If the shapes differ, or no chosen pixel is measured in both images.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(9.0), np.arange(9.0))
    >>> vmse(ramp, ramp + 5, max_lag=2)
    0.0
    """
    first, second = _variograms(reference, image, mask, max_lag, channel_axis)
    return float(np.mean((first - second) ** 2))


def vpsnr(
    reference: _Image,
    image: _Image,
    mask: ArrayLike | None = None,
    *,
    max_lag: int = 20,
    channel_axis: int | None = None,
) -> float:
    """Return the square of the reference's largest semivariance, over `vmse`.

    Parameters
    ----------
    reference, image : array or Raster
        The truth, and the image to judge. They have the same shape.
    mask : bool array, optional
        True on the pixels to measure. By default, all.
    max_lag
        The greatest distance between two pixels that is measured, in pixels.
    channel_axis
        The axis of colours or bands. Channels are pooled.

    Returns
    -------
    float
        A plain ratio, and not decibels.

    Raises
    ------
    ValueError
        If the shapes differ, or no chosen pixel is measured in both images.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(9.0), np.arange(9.0))
    >>> vpsnr(ramp, ramp + 5, max_lag=2)
    inf
    """
    first, second = _variograms(reference, image, mask, max_lag, channel_axis)
    error = np.mean((first - second) ** 2)
    return float(first.max() ** 2 / error) if error else np.inf


def _values(
    image: _Image, mask: ArrayLike | None, channel_axis: int | None
) -> tuple[Floats, Bools]:
    """Return (..., channels, rows, columns) values with NaN where missing, and the chosen ones."""
    frames = check_request(image, channel_axis=colour_axis(image, channel_axis))
    chosen = ~frames.missing
    if mask is not None:
        chosen &= frames.spread("mask", as_mask("mask", mask))
    values = np.where(frames.missing, np.nan, frames.data.astype(float))
    if frames.raster.alpha is None:
        return values, chosen
    return values.take(frames.data_channels, axis=-3), chosen.take(frames.data_channels, axis=-3)


def paired_values(
    reference: _Image, image: _Image, mask: ArrayLike | None, channel_axis: int | None
) -> tuple[Floats, Floats, Bools]:
    """Return both images as `_values` does, and the pixels to measure."""
    shapes = [np.shape(one.data if isinstance(one, Raster) else one) for one in (reference, image)]
    if shapes[0] != shapes[1]:
        raise ValueError(f"The reference has the shape {shapes[0]}, but the image {shapes[1]}.")
    check_same_place(as_record(reference), as_record(image))
    axes = [channel_axis, *(getattr(one, "channel_axis", None) for one in (reference, image))]
    channel_axis = next((axis for axis in axes if axis is not None), None)
    first, chosen = _values(reference, mask, channel_axis)
    second, present = _values(image, None, channel_axis)
    if not (chosen & present).any():
        raise ValueError("No pixel is measured in both images, and chosen by the mask if given.")
    if lacking := int((chosen & ~present).sum()):
        message = f"The image lacks {counted(lacking, 'pixel')} of the reference; left out."
        warnings.warn(message, stacklevel=3)
    return first, second, chosen & present


def peak_range(reference: _Image, given: float | None) -> float:
    """Return the range that PSNR and SSIM refer to."""
    if given is None:
        raster = reference if isinstance(reference, Raster) else Raster(np.asanyarray(reference))
        data = np.ma.getdata(raster.data)
        given = 255 if data.dtype == np.uint8 else np.ptp(data[~raster.missing].astype(float))
        if not given:
            raise ValueError("The reference is constant, so it has no range; give data_range.")
    if not 0 < given < np.inf:
        raise ValueError(f"data_range must be a positive number, not {given!r}.")
    return float(given)


def _variograms(
    reference: _Image, image: _Image, mask: ArrayLike | None, max_lag: int, axis: int | None
) -> tuple[Floats, Floats]:
    *both, chosen = paired_values(reference, image, mask, axis)
    first, second = (_semivariances(np.where(chosen, values, np.nan), max_lag) for values in both)
    if not (paired := np.isfinite(first)).any():
        raise ValueError(f"No two measured pixels lie within {max_lag} in a row or a column.")
    return first[paired], second[paired]


def _semivariances(values: Floats, max_lag: int) -> Floats:
    planes = np.ascontiguousarray(values).reshape(-1, *values.shape[-2:])
    lags = range(1, _MAX_LAG.checked(max_lag) + 1)
    return np.array(map_threads(lambda lag: _semivariance(planes, lag), lags))


@kernel
def _semivariance(planes: Floats, lag: int) -> float:
    total = count = 0.0
    for plane in planes:
        for down, across in ((0, lag), (lag, 0)):
            for y in range(plane.shape[0] - down):
                for x in range(plane.shape[1] - across):
                    step = plane[y + down, x + across] - plane[y, x]
                    if not np.isnan(step):
                        total, count = total + step * step, count + 2
    return total / count
