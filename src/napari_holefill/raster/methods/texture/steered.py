"""A spline that follows edges."""

from functools import partial
from typing import Annotated

from napari_holefill.core.options import Range
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.methods.texture.refine import refine, roughly_filled
from napari_holefill.raster.methods.texture.rounds import STEERING_ROUNDS, TENSION, steer
from napari_holefill.raster.patch import Patch


def steered(
    patch: Patch,
    *,
    rounds: Annotated[int, Range(1, 10)] = STEERING_ROUNDS,
    tension: Annotated[float, Range(0.01, 2)] = TENSION,
) -> Estimate:
    """Carry edges and ridges through each hole, with a spline that is stiff along them.

    Suits depth frames and scenes with sharp outlines. Draws noise out into streaks.

    Parameters
    ----------
    rounds
        How often the direction is taken anew from the last fill. More rounds give sharper edges.
    tension
        How soon a slope at the rim levels out inside the hole.
    """
    return upright(partial(fill_steered, rounds=rounds, tension=tension), patch)


def fill_steered(patch: Patch, rounds: int, tension: float = TENSION) -> Estimate:
    """Fill a frame in place, as it lies."""
    with roughly_filled(patch) as whole:
        refine(whole, lambda canvas: steer(canvas, rounds, tension))
    return Estimate(patch.values)
