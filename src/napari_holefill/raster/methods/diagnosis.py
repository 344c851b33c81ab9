"""Tell why the holes of a frame arose. Each cause has its fill, and its way to cut test holes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from napari_holefill.core.notes import lower_bound
from napari_holefill.raster.estimate import Cutter, Estimate
from napari_holefill.raster.methods.candidates import interpolate
from napari_holefill.raster.methods.censored.bounds import within_bounds
from napari_holefill.raster.methods.censored.flanks import cut_flanks, fill_flanks, on_flanks
from napari_holefill.raster.methods.censored.peaks import with_peaks
from napari_holefill.raster.methods.censored.saturation import (
    beyond_bounds,
    cut_beyond_bound,
    hides_values,
)
from napari_holefill.raster.methods.censored.shadows import cut_shadows, fill_shadows
from napari_holefill.raster.methods.censored.sight import Ground, find_view
from napari_holefill.raster.methods.counts import are_dim_counts, fill_rate, never_negative
from napari_holefill.raster.methods.depth.fill import DepthFrame
from napari_holefill.raster.methods.labels.fill import fill_labels
from napari_holefill.raster.methods.labels.grains import with_grain_note
from napari_holefill.raster.methods.neighbours.depth import with_votes
from napari_holefill.raster.methods.neighbours.lost import fill_lost, is_lost
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.solving import Solver

Measure = Literal[None, "depth", "disparity", "terrain", "counts", "labels"]
CauseName = Literal[None, "random", "shadow", "steep"]
_NO_VIEW = lower_bound(
    "no_view", "no line of sight fits the shadows, which were filled like any hole"
)


@dataclass(frozen=True)
class Cause:
    """Why some holes arose. Without a `cutter`, test holes are the real holes' shapes, moved."""

    name: str
    fill: Solver
    cutter: Cutter | None = None


_RANDOM = Cause(
    "random", lambda patch: with_grain_note(patch, with_peaks(patch, interpolate(patch)))
)


def diagnose(patch: Patch, measure: Measure, cause: CauseName) -> Cause:
    """Return why the patch's holes arose: the given `cause`, or that which the data shows."""
    # Terrain is filled like any heights, and drained afterwards.
    measure = None if measure == "terrain" else measure
    if measure in ("counts", "labels") and cause not in (None, "random"):
        raise ValueError(f"cause={cause!r} is for heights and depths, not {measure}; leave it out.")
    if measure == "labels":
        return Cause("random", fill_labels)
    found = _by_values(patch, measure, cause)
    if measure == "counts":
        return replace(found, fill=partial(never_negative, found.fill))
    return found


def _by_values(patch: Patch, measure: Measure, cause: CauseName) -> Cause:
    if measure in ("depth", "disparity") and patch.is_volume:
        raise ValueError(
            "A volume has no depths or disparities; leave out measure, or fill by frame."
        )
    if is_lost(patch):
        return Cause("random", partial(fill_lost, stepped=measure in ("depth", "disparity")))
    # Bounds say little of periodic values, which are unwrapped here.
    bounded = patch.period is None and (patch.lower is not None or patch.upper is not None)
    saturated = bounded and cause is None and hides_values(patch)
    if measure == "counts" or (measure is None and cause is None and are_dim_counts(patch)):
        found = Cause("random", fill_rate)
    elif measure is not None:
        found = _in_depth_frame(patch, measure, cause)
    else:
        found = _RANDOM if saturated or cause == "random" else _in_height_map(patch, cause)
    if saturated:
        fill = found.fill if measure else interpolate
        return Cause("saturated", lambda p: beyond_bounds(p, fill(p)), cut_beyond_bound)
    if bounded:
        return Cause(found.name, lambda p: within_bounds(p, found.fill(p)), found.cutter)
    return found


def _in_depth_frame(patch: Patch, measure: str, cause: CauseName) -> Cause:
    if cause == "steep":
        raise ValueError("cause='steep' is for height maps; leave out measure, or the cause.")
    shadows = None if cause is None else cause == "shadow"
    frame = DepthFrame.of(patch, measure, shadows)

    def fill_rest(rest: Patch) -> Estimate:
        return DepthFrame.of(rest, measure, shadows).fill(_RANDOM.fill, rest)

    name = "shadow" if frame.has_shadows else "random"
    return Cause(
        name, partial(with_votes, partial(frame.fill, _RANDOM.fill), fill_rest), frame.cutter
    )


def _in_height_map(patch: Patch, cause: CauseName) -> Cause:
    if patch.is_volume or len(patch.values) > 1 or patch.period is not None:
        if cause is None:
            return _RANDOM
        raise ValueError(
            f"cause={cause!r} is for height maps, and not for volumes, colours or periodic values; "
            "leave it out."
        )
    ground = Ground(patch.values[0], patch.known, patch.wanted)
    if cause != "steep" and (view := find_view(ground, surely=cause == "shadow")):
        fill = partial(fill_shadows, interpolate, view)
        return Cause("shadow", fill, partial(cut_shadows, view.opposite()))
    if cause == "steep" or (cause is None and on_flanks(ground)):
        return Cause("steep", partial(fill_flanks, interpolate), cut_flanks)
    return Cause("random", _fill_without_view) if cause == "shadow" else _RANDOM


def _fill_without_view(patch: Patch) -> Estimate:
    estimate = _RANDOM.fill(patch)
    return replace(estimate, notes=(_NO_VIEW(), *estimate.notes))
