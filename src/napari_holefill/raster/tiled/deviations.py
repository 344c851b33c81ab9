"""The uncertainty of one tile, in the same steps as its values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.chunked.windows import Tile, within
from napari_holefill.core.threads import alone
from napari_holefill.raster.finish import deviations_of
from napari_holefill.raster.request.frames import Frames
from napari_holefill.raster.tiled.blocks import Block
from napari_holefill.raster.tiled.contributions import Contribution, blend
from napari_holefill.raster.tiled.job import Index, Job, Planned
from napari_holefill.raster.uncertainty.calibration import patch_deviations


def whole_deviations(job: Job, index: Index, tile: Tile, block: Block) -> Floats:
    """Return the uncertainty of a frame that is one tile; NaN at its holes if it has none."""
    assert block.uncertainty is not None
    with alone():
        sigma = block.uncertainty()
    if sigma is None:
        return deviations_of(_holes(job, index, tile))
    return sigma.reshape(block.filled.shape)


def estimate_deviations(
    job: Job, index: Index, _: Tile, plans: Sequence[Planned], contributions: list[Contribution]
) -> list[Contribution]:
    """Return contributions whose values are the standard deviations of these."""
    with alone():
        return [
            replace(own, values=_deviations(job, index, planned, own))
            for planned, own in zip(plans, contributions, strict=True)
        ]


def assemble_deviations(
    job: Job, index: Index, tile: Tile, plans: Sequence[Planned], around: list[list[Contribution]]
) -> Floats:
    """Blend such contributions into a tile of the uncertainty."""
    parts = []
    for planned, near in zip(plans, zip(*around, strict=True), strict=True):
        wanted = planned.frame.plan.wanted[job.tiling.window(tile)]
        parts.append((planned.frame.channels, *blend(job.tiling, tile, job.feather, near, wanted)))
    return deviations_of(_holes(job, index, tile), parts)


def _holes(job: Job, index: Index, tile: Tile) -> Frames:
    return Frames.of(job.given.holes_only().part(index, job.tiling.window(tile)))


def _deviations(job: Job, index: Index, planned: Planned, own: Contribution) -> Floats:
    sigma = np.full(own.values.shape, np.nan)
    known, reached = planned.frame.plan.known[own.window], np.isfinite(own.values).all(0)
    if own.deviations is not None:
        sigma[:, reached] = own.deviations[:, reached]
    elif reached.any() and (known.any() or not own.error.calibrated):
        wanted = np.zeros_like(known)
        wanted.put(own.flat[reached], True)
        patch = job.patch(planned.frame, own.window, wanted)
        patch.values[:, wanted] = own.values[:, reached]
        sigma[:, reached] = patch_deviations(patch, job.solver, own.error)
    active = np.zeros_like(known)
    active.put(own.flat[reached], True)
    for overview, shared, _ in job.overviews_in(planned, own.window, active, True):
        broad = np.zeros((len(sigma), *known.shape))
        broad[:, *within(shared, own.window)] = overview.enlarged(shared)
        broad = broad.reshape(len(sigma), -1)[:, own.flat]
        sigma = np.where(broad > 0, np.fmax(sigma, broad), sigma)
    return sigma
