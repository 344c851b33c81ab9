"""Find the pixels and lines that hold no true measurement."""

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.options import Option, Range
from napari_holefill.core.threads import Progress, map_threads, stage, watch
from napari_holefill.raster.request.checks import colour_axis
from napari_holefill.raster.request.frames import Frames, check_request
from napari_holefill.records import Raster
from napari_holefill.restoration.defects.clusters import mark_clusters
from napari_holefill.restoration.defects.scars import find_scars
from napari_holefill.restoration.defects.spikes import MARGIN, mark, residuals
from napari_holefill.restoration.noise import noise_level, plane_of

SENSITIVITY = Option(
    "sensitivity", "float", 1.0, "Higher finds fainter defects, and more that are none.",
    Range(0.1, 10),
)  # fmt: skip
# Of the range of values: smaller bumps are mostly real, unless the noise is far smaller still.
_LEAST_SHARE = 0.025
_MOST_NOISES = 100
_WIDEST_DEAD_BAND, _SHORTEST_LINE = 8, 16
_MOST_FRAMES = 64
_BAND = 128


def find_defects(
    image: ArrayLike | Raster,
    sensitivity: float = 1.0,
    *,
    persistent: bool = False,
    nodata: float | None = None,
    channel_axis: int | None = None,
    progress: Progress | None = None,
) -> Bools:
    """Mark spikes, hot, dead and flying pixels, their clusters, dead lines and scan scars.

    Parameters
    ----------
    image : (..., rows, columns) array or Raster
        Each frame and channel is searched by itself.
    sensitivity
        From 0.1 to 10. At 2, a defect needs to stand out half as far.
    persistent
        On a stack, mark only what is bad in every frame.
    nodata, channel_axis, progress
        As for `fill`.

    Returns
    -------
    bool array
        True on the defects, in the image's shape. It suits `fill`. Missing pixels are not marked.

    Raises
    ------
    ValueError
        If nothing is measured, or `persistent` is asked of a single frame.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 1, (20, 20))
    >>> image[5, 7] = 200
    >>> np.argwhere(find_defects(image)).tolist()
    [[5, 7]]
    """
    factor = 1 / SENSITIVITY.checked(sensitivity)
    frames = check_request(image, nodata=nodata, channel_axis=colour_axis(image, channel_axis))
    defects = np.zeros(frames.raster.data.shape, bool)
    arranged, whole = frames.arrange(defects), frames.data.dtype.kind != "f"
    if persistent and np.prod(frames.data.shape[:-3]) < 2:
        raise ValueError("Persistent defects need a stack, and this image has one frame.")

    def search(index: tuple[int, ...]) -> None:
        if persistent:
            arranged[..., index[0], :, :] = _persistent(frames, index[0], factor, whole)
        else:
            arranged[index] = _defects(plane_of(frames, index), factor, whole)

    planes = frames.data.shape[-3:-2] if persistent else frames.data.shape[:-2]
    with watch(progress):
        map_threads(search, [i for i in np.ndindex(planes) if i[-1] in frames.data_channels])
    arranged &= ~frames.missing
    return defects


def _persistent(frames: Frames, channel: int, factor: float, whole: bool) -> Bools:
    """Return the defects of the frames' median, but for those that some frame contradicts."""
    indices = list(np.ndindex(frames.data.shape[:-3]))
    sample = indices[:: -(-len(indices) // _MOST_FRAMES)]
    with stage(0.0, 0.5):
        median = _median(np.array([plane_of(frames, (*index, channel)) for index in sample]))
        defects = _defects(median, factor, whole)
    rows, columns = np.nonzero(defects)
    around = [
        (np.clip(rows + y, 0, len(median) - 1), np.clip(columns + x, 0, median.shape[1] - 1))
        for y, x in ((-1, -1), (-1, 1), (1, -1), (1, 1))
    ]

    def departure(plane: Floats) -> Floats:
        return plane[rows, columns] - _median(np.array([plane[at] for at in around]))

    def is_sound(index: tuple[int, ...]) -> Bools:
        plane = plane_of(frames, (*index, channel))
        stuck = plane[rows, columns] == median[rows, columns]
        return (np.abs(departure(plane)) < 0.25 * usual) & ~stuck

    usual = np.abs(departure(median))
    with stage(0.5, 1.0):
        defects[rows, columns] = ~np.any(map_threads(is_sound, indices), axis=0)
    return defects


def _defects(plane: Floats, factor: float, whole: bool) -> Bools:
    if not np.isfinite(plane).any():
        return np.zeros(plane.shape, bool)
    measured = plane[np.isfinite(plane)]
    low, high = np.quantile(measured[:: 1 + len(measured) // 250_000], (0.02, 0.98))
    rounding = 0.5 if whole else 1e-7 * np.abs(measured).max()
    noise = max(noise_level(plane), rounding)
    floor = 2.5 * noise + min(_LEAST_SHARE * (high - low), _MOST_NOISES * noise)
    lines = _dead_rows(plane, factor * floor) | _dead_rows(plane.T, factor * floor).T
    lines |= find_scars(np.where(lines, np.nan, plane), floor, factor)
    padded = np.pad(np.where(lines, np.nan, plane), MARGIN, constant_values=np.nan)
    padded = np.ascontiguousarray(padded)
    residual, marked = np.full((2, *padded.shape), np.nan), np.zeros(padded.shape, bool)
    end = len(padded) - MARGIN
    bands = [(top, min(top + _BAND, end)) for top in range(MARGIN, end, _BAND)]
    with stage(0.2, 0.6):
        map_threads(lambda band: residuals(padded, *band, residual), bands)
    with stage(0.6, 0.9):
        map_threads(lambda band: mark(padded, residual, *band, floor, factor, marked), bands)
    with stage(0.9, 1.0):
        map_threads(lambda band: mark_clusters(padded, *band, 2 * floor, factor, marked), bands)
    return lines | marked[MARGIN:-MARGIN, MARGIN:-MARGIN]


def _median(values: Floats) -> Floats:
    """Return the lower median along the first axis, without NaN; numpy's warns if all are."""
    middle = np.maximum(np.isfinite(values).sum(axis=0) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle[None], axis=0)[0]


def _dead_rows(plane: Floats, limit: float) -> Bools:
    """Mark narrow bands stuck at one value, and single rows far above or below both neighbours."""
    counts = np.isfinite(plane).sum(axis=1)
    long = counts >= _SHORTEST_LINE
    level = _median(plane.T)
    stuck = long & ((plane == level[:, None]).sum(axis=1) >= 0.98 * counts)
    dead = np.zeros(len(plane), bool)
    for start, stop in np.flatnonzero(np.diff(stuck, prepend=False, append=False)).reshape(-1, 2):
        sides = [(a, b) for a, b in ((start - 1, start), (stop, stop - 1)) if 0 <= a < len(plane)]
        apart = [(np.abs(plane[a] - level[b]) > limit / 4).sum() > counts[a] / 2 for a, b in sides]
        dead[start:stop] = stop - start <= _WIDEST_DEAD_BAND and bool(apart) and all(apart)
    steps = np.diff(np.where(dead[:, None], np.nan, plane), axis=0)
    compared = np.isfinite(steps[:-1] + steps[1:]).sum(axis=1)
    for sign in (1, -1):
        beyond = ((sign * steps[:-1] > limit / 2) & (sign * steps[1:] < -limit / 2)).sum(axis=1)
        dead[1:-1] |= (compared >= _SHORTEST_LINE) & (beyond > 0.8 * compared)
    return np.broadcast_to(dead[:, None], plane.shape)
