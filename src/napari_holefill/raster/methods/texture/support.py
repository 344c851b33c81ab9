"""What the measured pixels say of how to learn from them."""

import numpy as np

from napari_holefill.raster.grid.stencil import cube
from napari_holefill.raster.methods.texture.filters import Learning
from napari_holefill.raster.patch import Patch

_EARLIER = cube(3, 2)[:24]
SHORT, LONG = (_EARLIER[(_EARLIER**2).sum(axis=1) <= squared] for squared in (5, 13))

# The long filter takes twice the time, and gains little in holes that lie further than this from
# data, on average.
_DEEPEST = 8.0
# The share by which a filter learns from all of a tile, and that in an even, rough field.
_CANVAS_SHARE, _EVEN_SHARE = 0.03, 3.0
# The filters of a smooth surface reach far, so a deep hole takes this many times the steps. That
# is wasted where the kurtosis is above the second number, since edges then decide the error.
_SMOOTH_EFFORT, _FEW_EDGES = 7.0, 40.0

SMOOTH = 0.25
"""The greatest noise share of `step_statistics` on a smooth surface."""
EVEN = 4.0
"""The greatest kurtosis in a field whose texture is the same everywhere; a normal one has 3."""


def choose_learning(patch: Patch, depth: float, locality: float) -> Learning:
    """Return how to learn within `locality` pixels; `depth` is the holes' mean distance to data."""
    noise, kurtosis = step_statistics(patch)
    share = _EVEN_SHARE if noise > SMOOTH and kurtosis < EVEN else _CANVAS_SHARE
    effort = _SMOOTH_EFFORT if noise < SMOOTH and kurtosis < _FEW_EDGES else 1.0
    return Learning(LONG if depth < _DEEPEST else SHORT, locality, share, effort)


def step_statistics(patch: Patch) -> tuple[float, float]:
    """Return two numbers on the differences between measured pixels, or NaN if they are too few.

    The first is their mean square over one step, as a share of that over three: 1 in pure noise,
    and 1/9 on a smooth surface. The second is their kurtosis, which edges and spikes raise.
    """
    height, width = patch.known.shape
    if min(height, width) <= 3:
        return np.nan, np.nan
    rng = np.random.default_rng(0)
    starts = rng.integers(height - 3, size=3000) * width + rng.integers(width - 3, size=3000)
    places = starts + np.outer([0, 1, 3], [1, width])[..., None]
    places = places[..., patch.known.take(places).all(axis=(0, 1))]
    if places.shape[-1] < 300:
        return np.nan, np.nan
    samples = patch.values.reshape(len(patch.values), -1).take(places, axis=1)
    steps = samples[:, 1:] - samples[:, :1]
    steps -= steps.mean(axis=-1, keepdims=True)
    sizes = np.abs(steps).max(axis=(1, 2, 3), keepdims=True)
    # What is left of a plane is rounding, which is not noise.
    if (sizes.ravel() <= 1e-12 * np.abs(samples).max(axis=(1, 2, 3))).any():
        return np.nan, np.nan
    near, far = np.moveaxis(steps / sizes, 1, 0) ** 2
    return near.mean() / (far.mean() + 1e-30), np.mean(near**2) / (near.mean() ** 2 + 1e-30)
