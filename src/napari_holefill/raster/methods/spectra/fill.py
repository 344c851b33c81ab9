"""Fill all bands of a frame at once, and hand the result out by the channels' own plans."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.windows import whole
from napari_holefill.core.notes import NoteKind
from napari_holefill.core.options import Method
from napari_holefill.core.threads import checkpoint, stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.contact import overlapping, touching
from napari_holefill.raster.grid.packed import groups_of
from napari_holefill.raster.methods.auto import auto
from napari_holefill.raster.methods.spectra.components import Components
from napari_holefill.raster.methods.spectra.dead_bands import are_ordered, fill_dead_band
from napari_holefill.raster.methods.spectra.gaps import fill_gaps
from napari_holefill.raster.methods.spectra.lost_spectra import fill_lost_spectra, interpolated
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.request.frames import Frame, Frames
from napari_holefill.raster.request.region import NO_DATA, WIDEST_CRACK, plan_frame
from napari_holefill.raster.uncertainty.calibration import patch_deviations

FEWEST_BANDS = 16
_COMPONENTS = NoteKind(
    "components", "The bands were filled together, through the components that the spectra share."
)
_DEAD_BAND = NoteKind(
    "dead_band",
    "Bands without any data were filled from the bands beside them. A line that lay within such "
    "bands alone is lost, and the expected error does not allow for it.",
)


def has_spectra(frames: Frames, method: Method, settings: Mapping[str, Any]) -> bool:
    """Tell whether a fill goes through the components. This holds for all its frames or none."""
    if method.name != "auto" or frames.dims != 2 or len(frames.data_channels) < FEWEST_BANDS:
        return False
    if settings["measure"] not in (None, "counts") or settings["cause"] not in (None, "random"):
        return False
    return not frames.wraps and all(x is None for x in (frames.lower, frames.upper, frames.period))


def fill_spectra(
    frames: Frames, index: tuple[int, ...], settings: Mapping[str, Any]
) -> Iterator[tuple[Frame, Estimate | None]]:
    """Yield each set of channels with the same holes, and its fill if it has holes to fill."""
    planned = _plans(frames, index)
    known, wanted = np.zeros((2, *frames.missing[index].shape), bool)
    for frame in planned:
        known[frame.channels], wanted[frame.channels] = frame.plan.known, frame.plan.wanted
    if not known.any():
        yield from (_lost_frame(frames, frame, settings) for frame in frames.plans(index))
        return
    with stage(0.0, 0.9):
        values, sigma, unfit = _fill_cube(frames, index, known, wanted)
    for done, alike in enumerate(planned):
        checkpoint(0.9 + 0.1 * done / len(planned))
        if not alike.plan.known.any():
            parts, note = _revived(frames, alike, values, sigma, known), _DEAD_BAND()
        else:
            parts, note = [alike], _COMPONENTS()
        for frame in parts:
            if not len(frame.plan.holes):
                # Intact bands are not counted, or the report would speak of them as frames.
                yield from [(frame, None)] * (not frame.plan.known.all())
                continue
            found, spread = values[frame.channels], sigma[frame.channels]
            if unfit[frame.channels].any():
                found, spread = interpolated(frames.patch(frame))
            if settings["measure"] == "counts":
                np.maximum(found, 0, out=found)
            yield frame, Estimate(found, (note,), spread, cause="random")


def _lost_frame(
    frames: Frames, frame: Frame, settings: Mapping[str, Any]
) -> tuple[Frame, Estimate | None]:
    """Fill a frame without data from its neighbours. It states its deviations, as all others do."""
    if not len(frame.plan.holes):
        return frame, None
    patch = frames.patch(frame)
    solver = partial(auto, measure=settings["measure"], cause=settings["cause"])
    estimate, sigma = solver(patch), np.zeros(patch.values.shape)
    filled = replace(patch, values=estimate.values)
    sigma[:, patch.wanted] = patch_deviations(filled, solver, estimate.error)
    return frame, replace(estimate, deviations=sigma)


def _fill_cube(
    frames: Frames, index: tuple[int, ...], known: Bools, wanted: Bools
) -> tuple[Floats, Floats, Bools]:
    """Return the (bands, ...) values with NaN where there is none, and their deviations.

    The third array marks the bands that are better filled one by one.
    """
    live, shape = np.flatnonzero(known.any(axis=(1, 2))), frames.frame_shape
    has_any = np.asarray(known.any(axis=0))
    spectra = np.ascontiguousarray(frames.data[index][:, has_any][live].T, float)
    measured = np.ascontiguousarray(known[:, has_any][live].T)
    spectra[~measured] = 0
    # Squares of values must neither overflow nor vanish.
    size = float(np.abs(spectra).max()) or 1.0
    spectra /= size
    with stage(0.0, 0.2):
        model = Components.of(spectra, measured)
    with stage(0.2, 0.5):
        deviations, poor = fill_gaps(spectra, measured, np.flatnonzero(has_any), shape, model)
    values, sigma = np.full(known.shape, np.nan), np.zeros(known.shape)

    def put(pixels: Bools, found: Floats, spread: Floats) -> None:
        at = np.ix_(live, np.flatnonzero(pixels))
        values.reshape(len(known), -1)[at] = size * found.T
        sigma.reshape(len(known), -1)[at] = size * spread.T

    put(has_any, spectra, deviations)
    lost = wanted.any(axis=0) & ~has_any
    if lost.any():
        # A hole that meets no data is reached across the other pixels without any.
        reached = lost | overlapping(~has_any, lost & ~touching(lost, has_any))
        guide = frames.guide_in(index, whole(shape))
        holes = Patch(np.zeros((0, *shape)), has_any, reached, frames.aspect, guide=guide)
        with stage(0.5, 1.0):
            put(reached, *fill_lost_spectra(spectra, model, holes))
    unfit = np.zeros(len(known), bool)
    unfit[live] = poor
    return values, sigma, unfit


def _revived(
    frames: Frames, dead: Frame, values: Floats, sigma: Floats, known: Bools
) -> list[Frame]:
    """Fill bands without data into `values` and `sigma`, and return them with new plans."""
    live, plan = np.flatnonzero(known.any(axis=(1, 2))), dead.plan
    present = np.isfinite(values[live]).all(axis=0)
    spectra, area = values[:, present][live].T, plan.left[NO_DATA] & present
    size = float(np.abs(spectra).max()) or 1.0
    is_marked = (
        frames.forced is not None and frames.forced[dead.index][dead.channels[0]][area].all()
    )
    is_limited = frames.max_hole_size is not None and area.sum() > frames.max_hole_size
    if len(live) < FEWEST_BANDS // 2 or (is_limited and not is_marked) or not are_ordered(spectra):
        return [dead]
    filled, spectra = [], spectra / size
    for band in dead.channels:
        at = int(np.searchsorted(live, band))
        is_inside = 0 < at < len(live) and live[at] - live[at - 1] <= WIDEST_CRACK + 1
        if is_inside or is_marked or frames.region == "all":
            found, spread = fill_dead_band(spectra, live, band)
            inherited = sigma[live[max(at - 1, 0) : at + 1]][:, present].max(axis=0)
            values[band, present] = size * found
            sigma[band, present] = np.hypot(size * spread, inherited)
            filled.append(band)
    left = plan.left | {NO_DATA: plan.left[NO_DATA] & ~area}
    revived = replace(plan, wanted=area, solved=area, holes=groups_of(area), left=left)
    rest = [band for band in dead.channels if band not in filled]
    return [Frame(dead.index, own, how) for own, how in ((filled, revived), (rest, plan)) if own]


def _plans(frames: Frames, index: tuple[int, ...]) -> list[Frame]:
    """Do as `Frames.plans`, in a time that is linear in the number of bands."""
    masks, alike = frames.masks(index), defaultdict(list)
    for band in frames.data_channels:
        alike[b"".join(np.packbits(m).tobytes() for m in masks[band] if m is not None)].append(band)
    planned = []
    for bands in alike.values():
        missing, forced, excluded, made_up = masks[bands[0]]
        planned.append(Frame(index, bands, plan_frame(missing, forced, excluded, frames, made_up)))
    return planned
