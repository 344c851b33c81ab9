"""The napari plugin: the only part of the package that knows napari or Qt."""

from typing import Any

from napari_holefill.raster.in_memory import FillResult
from napari_holefill.raster.one_frame import fill_stack

__all__ = ["fill_layer"]


def fill_layer(image: Any, **options: Any) -> FillResult:
    """Fill an Image layer exactly as the widgets do, and return the result without showing it.

    The keywords are those of `napari_holefill.fill`. `mask` and `exclude` may be Labels or Shapes
    layers, and a bound may be an Image layer. The result has the type and position of the layer's
    file, so `napari_holefill.write` takes it. It is lazy for a large dask or zarr layer.

    One more keyword, `frame`, is an index into a stack's leading axes. Only that frame is filled.
    """
    from napari_holefill.plugin.request import Request  # Keeps the manifest's imports light.

    record, keywords = Request.of(image, **options).arguments(lazy=True)
    return fill_stack(record, **keywords)
