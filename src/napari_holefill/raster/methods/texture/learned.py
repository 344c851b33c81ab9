"""A fill by prediction filters that are learned from the image itself."""

from typing import Annotated

from napari_holefill.core.options import Range
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.methods.texture.fill import learning_stages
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

    def fill(turned: Patch) -> Estimate:
        *_, values = learning_stages(turned, locality)
        return Estimate(values)

    return upright(fill, patch)
