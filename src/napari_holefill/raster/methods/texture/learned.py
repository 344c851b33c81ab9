"""A fill by prediction filters that are learned from the image itself."""

from typing import Annotated

from napari_holefill.core.options import Range
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.methods.texture.refine import refine, roughly_filled
from napari_holefill.raster.methods.texture.rounds import learn, steer
from napari_holefill.raster.methods.texture.support import choose_learning
from napari_holefill.raster.patch import Patch


def learned(patch: Patch, *, locality: Annotated[float, Range(3, 16)] = 5.0) -> Estimate:
    """Learn how pixels predict their neighbours around each hole, and fill it to match.

    Suits terrain, machined surfaces and microscopy, noisy or not. Cannot know of an object that
    lies wholly inside a hole.

    Parameters
    ----------
    locality
        The distance over which the texture is taken to be the same, in pixels.
    """
    with upright(patch) as turned, roughly_filled(turned) as whole:
        learning = choose_learning(turned, whole.depth[whole.free].mean(), locality)
        with stage(0.0, 0.5):
            refine(whole, steer)
        with stage(0.5, 1.0):
            refine(whole, lambda canvas: learn(canvas, learning))
    return Estimate(patch.values)
