"""Fill the range image of an organised cloud, and turn the filled pixels into points."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import stage
from napari_holefill.points.evidence.rims import JUMP
from napari_holefill.points.result import Patches
from napari_holefill.points.scans.continuity import continues_surface
from napari_holefill.points.scans.rays import Rays
from napari_holefill.points.scans.search import Scan
from napari_holefill.points.sites import Sites, Surface
from napari_holefill.points.uncertainty.calibration import UNTESTED, Fit, fit_calibrated
from napari_holefill.raster.fill import fill


def fill_scan(scan: Scan, numbers: Ints, fit: Fit | None) -> Patches:
    """Fill the holes with these `numbers`: by the depth fill, or else by a method for points."""
    wanted = np.isin(scan.hole, numbers)
    rays = scan.rays.completed(wanted)
    depths, sign, offset = _as_depths(rays)
    notes: tuple[str, ...] = ()
    with stage(0.0, 0.9):
        if fit is None:
            measure = None if scan.cloud.crs else "depth"  # A map has no near and far.
            result = fill(depths, measure=measure, spacing=rays.steps())
            filled, deviations = result.data, result.uncertainty
            notes = tuple(note for note in result.report.notes if note.kind.is_lower_bound)
        else:
            filled, deviations, notes = _fill_as_points(rays, depths, scan.hole, wanted, fit)
    if deviations is None:
        deviations, notes = np.full(depths.shape, np.nanstd(depths)), (*notes, UNTESTED)
    kept = continues_surface(rays, filled, np.where(wanted, scan.hole, -1))
    values = sign * (filled[kept] - offset)
    points = rays.points(values, kept)
    along = rays.deviations(values, deviations[kept], kept)
    order = np.argsort(scan.hole[kept], kind="stable")
    return Patches(
        points[order],
        scan.hole[kept][order],
        along[order],
        np.zeros(len(points), bool),
        dict.fromkeys(np.unique(scan.hole[wanted & ~kept]).tolist(), JUMP),
        notes,
        scan.cells[kept][order],
    )


def _as_depths(rays: Rays) -> tuple[Floats, float, float]:
    """Return values that are positive and grow with distance, and their sign and offset."""
    if rays.model != "parallel":
        return np.abs(rays.values), float(np.sign(np.nanmax(rays.values))), 0.0
    # A parallel scanner looks down on z, as a camera would from very far away.
    far = np.nanmax(rays.values) + 10 * max(rays.values.shape) * max(rays.steps())
    return far - rays.values, -1.0, float(far)


def _fill_as_points(
    rays: Rays, depths: Floats, hole: Ints, wanted: Bools, fit: Fit
) -> tuple[Floats, Floats, tuple[str, ...]]:
    measured = np.isfinite(depths)
    unit = np.median(rays.widths(depths)[measured]) * np.sqrt(np.prod(rays.steps()))
    surface = Surface.of(np.column_stack([*np.nonzero(measured), depths[measured] / unit]))
    order = np.argsort(hole[wanted], kind="stable")
    pixels = np.argwhere(wanted)[order]
    numbers = np.unique(hole[wanted][order], return_inverse=True)[1]
    sites = Sites.from_above(surface, 1.0, numbers, pixels.astype(float))
    heights, spread, notes = fit_calibrated(sites, fit)
    filled, deviations = depths.copy(), np.zeros_like(depths)
    filled[*pixels.T], deviations[*pixels.T] = sites.to_world(heights)[:, 2] * unit, spread * unit
    return filled, deviations, notes
