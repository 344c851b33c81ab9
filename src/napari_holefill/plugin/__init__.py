"""The napari plugin: the only part of the package that knows napari or Qt."""

from typing import Any

from napari_holefill.raster.in_memory import FillResult
from napari_holefill.raster.one_frame import fill_stack

__all__ = ["fill_layer"]


def fill_layer(image: Any, **options: Any) -> FillResult:
    """Fill an Image or Labels layer as the widgets do, and return the result without showing it.

    Parameters
    ----------
    image : Image layer, a list of them, or Labels layer
        A Labels layer is filled with `measure="labels"`, and a stack of labels as a volume.
        A list holds the channels of one picture. They are filled together, and the result has
        them along its first axis. The no-data value that was set for a layer in a widget holds.
    **options
        Those of `napari_holefill.fill`. `mask` and `exclude` may be Labels or Shapes layers, or the
        path of a file of polygons. With several channels, `mask` may be a list with a layer or None
        for each. `guide`, `lower` and `upper` may be Image layers.

        There are two more. `frame` is an index into a stack's leading axes, and only that frame is
        filled. With `saturated=True`, the pixels that have the highest value are holes.

    Returns
    -------
    FillResult
        It has the type and the position of the layer's file, so `napari_holefill.write` takes it.
        It is lazy for a large dask or zarr layer.

    Raises
    ------
    ValueError
        If a layer does not lie on the image's pixels, or for any cause that `fill` refuses.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> ramp = np.add.outer(np.arange(5.0), np.arange(5.0))
    >>> ramp[2, 2] = np.nan
    >>> round(float(fill_layer(Image(ramp), method="spline").data[2, 2]), 6)
    4.0
    """
    from napari_holefill.plugin.request import Request  # Keeps the manifest's imports light.

    record, keywords = Request.of(image, **options).arguments(lazy=True)
    return fill_stack(record, **keywords)
