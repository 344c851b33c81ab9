"""A spline that follows edges."""

from typing import Annotated

from napari_holefill.core.options import Range
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.methods.texture.refine import in_stages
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

    def fill(turned: Patch) -> Estimate:
        *_, values = in_stages(turned, [lambda canvas: steer(canvas, rounds, tension)])
        return Estimate(values)

    return upright(fill, patch)
