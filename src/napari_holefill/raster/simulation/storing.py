"""Turn the best guess and a drawn error into values that the image can hold."""

from collections.abc import Sequence

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.chunked.lazy import sample_of
from napari_holefill.core.chunked.windows import whole
from napari_holefill.raster.request.bounds import BOUNDS, bound_image
from napari_holefill.raster.simulation.errors import Shared
from napari_holefill.raster.simulation.frame import FilledFrame, FrameErrors


class FrameSampler:
    """Draws samples of a frame that is in memory."""

    def __init__(self, frame: FilledFrame) -> None:
        """Learn its errors."""
        self._errors = FrameErrors(frame)
        self._storers = [Storer(frame, *entry) for entry in enumerate(self._errors.places)]

    def write(self, target: Array, shared: Shared, key: Sequence[int]) -> None:
        """Write a sample into the made-up pixels of the (channels, ...) `target`."""
        drawn = self._errors.draw(shared, key)
        for channel, places in enumerate(self._errors.places):
            if len(places):
                target[channel].put(places, self._storers[channel].values(drawn[channel]))


class Storer:
    """Keeps the samples at some flat `places` of one channel within the fill's bounds and type."""

    def __init__(self, frame: FilledFrame, channel: int, places: Ints) -> None:
        """Note the best guess and the limits there."""
        given, values = frame.given, frame.values[channel]
        at = np.unravel_index(places, values.shape)
        self._given, self._guess = given.holes_only(), values[at].astype(float)
        self._limits: Floats | None = None
        self._ends = [-np.inf, np.inf]
        if not len(places):
            return
        if given.period is None and frame.kind in ("smooth", "stepped"):
            measured = sample_of(values, 50_000)[~sample_of(frame.made_up[channel], 50_000)]
            measured = measured[np.isfinite(measured) & ~np.isin(measured, given.markers)]
            self._ends = _saturation(measured)
        if given.lower is not None or given.upper is not None:
            limits = np.array([_bound(frame, name, channel, at) for name in BOUNDS])
            self._limits = np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits)

    def values(self, errors: Floats) -> Floats:
        """Return the best guess plus the `errors`, in the image's type."""
        values = self._guess + errors
        if np.isfinite(self._ends).any():
            low, high = (
                np.minimum(self._ends[0], self._guess),
                np.maximum(self._ends[1], self._guess),
            )
            values = np.clip(values, low, high)
        if self._limits is not None:
            # Cutting at a bound would leave flat spots, so the texture is mirrored there.
            low, high = self._limits
            values = np.where(values < low, 2 * low - values, values)
            values = np.clip(np.where(values > high, 2 * high - values, values), low, high)
        return self._given.stored(values, self._limits)


def _bound(frame: FilledFrame, name: str, channel: int, at: tuple[Ints, ...]) -> Floats:
    """Return the limit of some pixels, with NaN where there is none."""
    given, bound = frame.given, getattr(frame.given, name)
    if isinstance(bound, str):
        known = frame.masks(whole(given.frame_shape))[0][channel]
        image = bound_image(
            bound, np.where(known, frame.values[[channel]], 0.0).astype(float), known
        )
        assert image is not None
        return image[0][at]
    bound = given.spread(name, bound)[channel][at] if np.ndim(bound) else bound
    found = bound_image(bound, np.empty(len(at[0])), np.empty(0, bool))
    return np.full(len(at[0]), np.nan) if found is None else found


def _saturation(measured: Floats) -> list[float]:
    """Return the lowest and the highest value if the data piles up there, as at black or a sea."""
    ends, (levels, counts) = [-np.inf, np.inf], np.unique(measured, return_counts=True)
    for end, inner in ((0, 1), (-1, -2)) if len(levels) > 1 else ():
        share = counts[end] / len(measured)
        if share > 0.2 or (share > 0.01 and counts[end] > max(2 * counts[inner], 4)):
            ends[end] = float(levels[end])
    return ends
