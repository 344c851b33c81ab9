"""A fill by prediction filters that are learned from the image itself."""

from dataclasses import replace
from typing import Annotated

from napari_holefill.core.options import Range
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.texture.canvas import Canvas
from napari_holefill.raster.methods.texture.refine import fill_by
from napari_holefill.raster.methods.texture.rounds import POOLING, Rounds
from napari_holefill.raster.patch import Patch


def learned(patch: Patch, *, locality: Annotated[float, Range(3, 16)] = POOLING.sigma) -> Estimate:
    """Learn how pixels predict their neighbours around each hole, and fill it to match.

    Suits terrain, machined surfaces and microscopy, noisy or not. Cannot know of an object that
    lies wholly inside a hole.

    Parameters
    ----------
    locality
        The distance over which the texture is taken to be the same, in pixels.
    """

    def recipe(tile: Canvas) -> None:
        rounds = Rounds(tile)
        rounds.steer()
        rounds.learn(replace(POOLING, sigma=locality))

    return Estimate(fill_by(patch, recipe))
