"""The default fill. It asks why the pixels are missing, and what else is known of them.

| What it finds                         | Where the fill is described |
|---------------------------------------|-----------------------------|
| a `measure`: depths or disparities    | `depth`                     |
| holes that lie behind crests          | `censored.shadows`          |
| a guide, or channels with other holes | `guided`                    |
| bounds that the rims break            | `censored.saturation`       |
| other bounds                          | `censored.bounds`           |
| none of these                         | `blind`                     |
"""

from typing import Literal

from napari_holefill.raster.estimate import Cutter, Estimate
from napari_holefill.raster.methods.blind import fill_blind
from napari_holefill.raster.methods.censored.bounds import within_bounds
from napari_holefill.raster.methods.censored.saturation import (
    beyond_bounds,
    cut_beyond_bound,
    hides_values,
)
from napari_holefill.raster.methods.censored.shadows import fill_shadows, shadow_cutter
from napari_holefill.raster.methods.censored.sight import Ground, View, find_view
from napari_holefill.raster.methods.depth.fill import depth_cutter, fill_depth
from napari_holefill.raster.methods.guided.fill import fill_guided
from napari_holefill.raster.patch import Patch


def auto(patch: Patch, *, measure: Literal[None, "depth", "disparity"] = None) -> Estimate:
    """Fill each hole by its cause, and from the data beside it.

    Suits nearly everything. It uses a guide, the intact channels and bounds, and it notices the
    shadows of a height map. It gives the best guess, not a sample: a large hole comes out smoother
    than the real surface.

    Parameters
    ----------
    measure
        What the values are, if they come from a depth camera or from stereo matching. A larger
        depth is farther away, and a larger disparity is nearer. No pixel is then left floating
        between two surfaces.
    """
    if measure is not None and patch.is_volume:
        raise ValueError(
            "A volume has no depths or disparities; leave out measure, or fill by frame."
        )
    # Bounds say little of periodic values, which are unwrapped here.
    bounded = patch.period is None and (patch.lower is not None or patch.upper is not None)
    saturated = bounded and hides_values(patch)
    if measure is not None:
        estimate = fill_depth(patch, measure, _interpolate)
    elif not saturated and (view := _viewer(patch)):
        estimate = fill_shadows(patch, view, _interpolate)
    else:
        estimate = _interpolate(patch)
    if saturated:
        return beyond_bounds(patch, estimate)
    return within_bounds(patch, estimate) if bounded else estimate


def cutter_for(patch: Patch, measure: str | None = None) -> Cutter | None:
    """Return what cuts test holes the way that the patch's real ones arose, if that is known."""
    if hides_values(patch):
        return cut_beyond_bound
    if measure is not None and not patch.is_volume:
        return depth_cutter(patch, measure)
    return shadow_cutter(view) if (view := _viewer(patch)) else None


def _interpolate(patch: Patch) -> Estimate:
    if patch.guide is None and patch.other_channels is None:
        return fill_blind(patch)
    return fill_guided(patch)


def _viewer(patch: Patch) -> View | None:
    if patch.is_volume or len(patch.values) > 1 or patch.period is not None:
        return None
    return find_view(Ground(patch.values[0], patch.known, patch.wanted))
