"""Guesses about an image that are offered to the user, and never acted on unasked."""

from collections.abc import Sequence

import numpy as np

from napari_holefill.core.chunked.lazy import sample_of
from napari_holefill.raster.report import PixelsLeft
from napari_holefill.raster.request.region import NO_DATA
from napari_holefill.records import Raster


def suspect_zero_share(raster: Raster) -> float:
    """Return the share of pixels that are 0, if 0 seems to mean "no reading"; else return 0.

    That is so when a wide gap parts 0 from all other values, as in a depth frame. The real zeros
    of a fluorescence image have small values next to them.
    """
    if raster.nodata is not None or raster.channel_axis is not None:
        return 0.0
    values = np.ma.getdata(sample_of(raster.data)).astype(float)
    levels = np.unique(values[np.isfinite(values) & (values != 0)])
    if len(levels) < 8 or levels[0] * levels[-1] < 0:
        return 0.0
    gap = np.abs(levels).min()
    apart = gap > 8 * np.median(np.diff(levels)) and gap > 0.02 * np.abs(levels).max()
    return float(np.mean(values == 0)) if apart else 0.0


def zero_hint(raster: Raster) -> str | None:
    """Say in plain words that the zeros look like holes, if they do."""
    if not (share := suspect_zero_share(raster)):
        return None
    amount = f"{share:.0%} of the" if share >= 0.01 else "Some"
    return (
        f"{amount} pixels are exactly 0, far from all other values. "
        "Depth cameras write 0 where they got no reading."
    )


def has_lost_slices(raster: Raster, left: Sequence[PixelsLeft]) -> bool:
    """Tell whether a fill by slices leaves something that a fill of the volume might reach."""
    is_stack = raster.data.ndim - (raster.channel_axis is not None) > 2
    return is_stack and any(part.reason == NO_DATA for part in left)


def looks_like_depth(raster: Raster) -> bool:
    """Tell whether many holes lie against a step in a smooth scene, as occlusion shadows do."""
    if raster.channel_axis is not None or raster.transform or "height unit" in raster.attributes:
        return False
    first = (0,) * (raster.data.ndim - 2)
    frame = Raster(
        raster.data[first][:: max(raster.data.shape[-2] // 500, 1)], nodata=raster.nodata
    )
    rows, columns = np.nonzero(~frame.missing)
    values = np.ma.getdata(frame.data)[rows, columns].astype(float)
    rises, runs, same_row = np.abs(np.diff(values)), np.diff(columns), np.diff(rows) == 0
    across_hole, beside = same_row & (runs > 1), same_row & (runs == 1)
    if across_hole.sum() < 20 or not beside.any():
        return False
    expected = np.quantile(rises[beside], 0.75) * runs[across_hole]
    spread = np.ptp(np.quantile(values, [0.01, 0.99]))
    return bool(np.mean(rises[across_hole] > np.maximum(2 * expected, 0.05 * spread)) > 0.2)
