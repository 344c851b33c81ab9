"""The cheap test of whether a frame's pattern repeats: its autocorrelation comes back."""

import numpy as np
from scipy import fft, ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.raster.grid.blur import bin_sum, blur
from napari_holefill.raster.grid.windows import busiest_window
from napari_holefill.raster.methods.texture.fill import can_learn
from napari_holefill.raster.patch import Patch

_SIDE, _NARROWEST = 160, 32
# A band repeats if its autocorrelation falls under the first number and comes back over the second.
_FALLEN, _BACK = 0.05, 0.27
# The finest band may also never fall, as along scan lines, for this share of the longest lag.
_ALONG = 0.6
# A correlation must also be this many times the standard error of that of white noise.
_CHANCE = 6.0


def seems_to_repeat(patch: Patch) -> bool:
    """Look at the finest detail of one window, and at that of two halvings of it."""
    if not can_learn(patch) or min(patch.known.shape) < _NARROWEST:
        return False
    step = 1 + max(patch.known.shape) // (4 * _SIDE)
    coarse = busiest_window(
        patch.wanted[::step, ::step], patch.known[::step, ::step], _SIDE // step
    )
    window = tuple(slice(step * part.start, step * part.stop) for part in coarse)
    known, values = patch.known[window], patch.values[:, *window]
    if not known.any():
        return False
    values = (values - values[:, known].mean(axis=1)[:, None, None]) * known
    values /= np.abs(values).max(axis=(1, 2), keepdims=True) + 1e-300
    sums = np.concatenate([values, known[None]], dtype=np.float32)
    for level in range(3):
        if min(sums.shape[1:]) >= _NARROWEST / 2 and _comes_back(sums, finest=level == 0):
            return True
        sums = bin_sum(sums, 2)
    return False


def _comes_back(sums: Floats, finest: bool) -> bool:
    """Take each channel's sum in the bins of an image, and last the number of pixels in them."""
    smooth, there = blur(sums, 1.5), sums[-1] > 0
    detail = (sums[:-1] / (sums[-1] + 1e-9) - smooth[:-1] / (smooth[-1] + 1e-9)) * there
    # The blur is one-sided along the border, which makes a line of detail out of any slope.
    there[:3] = there[-3:] = there[:, :3] = there[:, -3:] = False
    if not there.any() or (size := np.abs(detail[:, there]).mean()) < 1e-5:
        return False
    # A few edges or spikes must not hide the pattern.
    correlation, pairs = _autocorrelation(np.tanh(detail / (3 * size)) * there, there)
    reach = np.array(correlation.shape) // 2
    lobes = ndimage.label(correlation > _FALLEN, np.ones((3, 3)))[0]
    elsewhere = lobes != lobes[*reach]
    if finest:
        rows, columns = np.ogrid[: len(correlation), : correlation.shape[1]]
        elsewhere |= np.hypot(rows / reach[0] - 1, columns / reach[1] - 1) >= _ALONG
    least = np.maximum(_BACK, _CHANCE / np.sqrt(pairs))
    return bool((correlation > least)[elsewhere].any())


def _autocorrelation(detail: Floats, there: Bools) -> tuple[Floats, Floats]:
    """Return it for lags up to a quarter of the image, and the number of pairs at each."""
    reach = [length // 4 for length in there.shape]
    shape = [fft.next_fast_len(n + r, real=True) for n, r in zip(there.shape, reach, strict=True)]
    power = np.abs(fft.rfft2(np.concatenate([detail, there[None]], dtype=np.float32), shape)) ** 2
    lags = np.ix_(*(np.arange(-r, r + 1) for r in reach))
    products, pairs = fft.irfft2(np.array([power[:-1].sum(axis=0), power[-1]]), shape)[:, *lags]
    pairs = np.maximum(pairs, 1)
    covariance = products / pairs
    return covariance / covariance[*reach], pairs
