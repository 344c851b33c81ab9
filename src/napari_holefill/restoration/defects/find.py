"""Find the pixels, lines and frames that hold no true measurement."""

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.options import Option, Range
from napari_holefill.core.threads import Progress, map_threads, stage, watch
from napari_holefill.raster.request.checks import colour_axis
from napari_holefill.raster.request.frames import Frames, check_request
from napari_holefill.records import Raster
from napari_holefill.restoration.defects.clusters import mark_clusters
from napari_holefill.restoration.defects.frames import bad_frames
from napari_holefill.restoration.defects.lines import dead_rows, faint_rows
from napari_holefill.restoration.defects.mosaic import mosaic_period, unshared
from napari_holefill.restoration.defects.outliers import lower_median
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
    """Mark spikes, hot, dead and flying pixels, their clusters, bad lines, scars and lost frames.

    Parameters
    ----------
    image : (..., rows, columns) array or Raster
        Each frame and channel is searched by itself, and so is each colour of a raw mosaic. In a
        stack, a frame that is black, blurred or repeated is marked whole.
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
        with stage(0.0, 0.9):
            map_threads(search, [i for i in np.ndindex(planes) if i[-1] in frames.data_channels])
        if not persistent:
            with stage(0.9, 1.0):
                arranged[bad_frames(frames, factor)] = True
    arranged &= ~frames.missing
    return defects


def _persistent(frames: Frames, channel: int, factor: float, whole: bool) -> Bools:
    """Return the defects of the frames' median, but for those that some frame contradicts."""
    indices = list(np.ndindex(frames.data.shape[:-3]))
    sample = indices[:: -(-len(indices) // _MOST_FRAMES)]
    with stage(0.0, 0.5):
        median = lower_median(np.array([plane_of(frames, (*index, channel)) for index in sample]))
        defects, reach = _defects(median, factor, whole), mosaic_period(median)
    rows, columns = np.nonzero(defects)
    around = [
        (np.clip(rows + y, 0, len(median) - 1), np.clip(columns + x, 0, median.shape[1] - 1))
        for y, x in reach * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    ]

    def departure(plane: Floats) -> Floats:
        return plane[rows, columns] - lower_median(np.array([plane[at] for at in around]))

    def is_sound(index: tuple[int, ...]) -> Bools:
        plane = plane_of(frames, (*index, channel))
        stuck = plane[rows, columns] == median[rows, columns]
        return (np.abs(departure(plane)) < 0.25 * usual) & ~stuck

    usual = np.abs(departure(median))
    with stage(0.5, 1.0):
        defects[rows, columns] = ~np.any(map_threads(is_sound, indices), axis=0)
    return defects


def _defects(plane: Floats, factor: float, whole: bool) -> Bools:
    (lines, spots), period = np.zeros((2, *plane.shape), bool), mosaic_period(plane)
    colours = [np.s_[y::period, x::period] for y, x in np.ndindex(period, period)]
    for number, colour in enumerate(colours):
        with stage(number / len(colours), (number + 1) / len(colours)):
            own = np.ascontiguousarray(plane[colour])
            lines[colour], spots[colour] = _lines_and_spots(own, factor, whole)
    return lines | (spots if period == 1 else unshared(plane, spots, period))


def _lines_and_spots(plane: Floats, factor: float, whole: bool) -> tuple[Bools, Bools]:
    if not np.isfinite(plane).any():
        return np.zeros(plane.shape, bool), np.zeros(plane.shape, bool)
    measured = plane[np.isfinite(plane)]
    low, high = np.quantile(measured[:: 1 + len(measured) // 250_000], (0.02, 0.98))
    rounding = 0.5 if whole else 1e-7 * np.abs(measured).max()
    noise = max(noise_level(plane), rounding)
    floor = 2.5 * noise + min(_LEAST_SHARE * (high - low), _MOST_NOISES * noise)
    lines = dead_rows(plane, factor * floor) | dead_rows(plane.T, factor * floor).T
    lines |= find_scars(np.where(lines, np.nan, plane), floor, factor)
    rest = np.where(lines, np.nan, plane)
    lines |= faint_rows(rest, noise, factor) | faint_rows(rest.T, noise, factor).T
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
    return lines, marked[MARGIN:-MARGIN, MARGIN:-MARGIN]
