"""`compare`, for images and for point clouds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.threads import Progress
from napari_holefill.points.compare import compare_points
from napari_holefill.raster import compare as images
from napari_holefill.raster.compare import Comparison
from napari_holefill.records import Mesh, PointCloud, Raster

# An array of three columns and more rows than this is a list of points, and no image.
_FEWEST_POINTS = 100


def compare(
    image: ArrayLike | Raster | PointCloud,
    mask: ArrayLike | None = None,
    *,
    methods: Sequence[str] | None = None,
    progress: Progress | None = None,
    **hole_options: Any,
) -> Comparison:
    """Cut test holes in the measured part of an image or a cloud, and score each method on them.

    Where the cause of the real holes is known, such as saturation or shadows, the test holes are
    cut the same way. Large data is sampled, and the test holes are the same on every call.

    Parameters
    ----------
    image : array, Raster or PointCloud
        An image as for `fill`, or points as for `fill_points`. Without holes, it gets round ones.
    mask, progress
        As for `fill`.
    methods
        The names to try, each with its default settings. By default, all.
    **hole_options
        For an image, `measure`, `cause` and the other arguments of `fill`. For a cloud, `classes`,
        `ground_filter`, `surface` and `max_edge`.

    Returns
    -------
    Comparison
        The scores, with the best method first.

    Raises
    ------
    ValueError
        If an argument does not apply, or too little is measured to cut test holes in.

    Examples
    --------
    >>> bowl = np.hypot(*np.mgrid[-30:30, -30:30]) ** 2
    >>> compare(bowl, methods=["nearest", "spline"]).best
    'spline'
    """
    if isinstance(image, Mesh):
        raise ValueError("compare takes images and point clouds, and this is a mesh.")
    if isinstance(image, Raster) and image.classes:
        raise ValueError("The values name classes, so no error can be measured; fill with nearest.")
    if isinstance(image, Raster) or not (isinstance(image, PointCloud) or _is_points(image)):
        return images.compare(image, mask, methods=methods, progress=progress, **hole_options)
    if mask is not None:
        raise ValueError("mask does not apply to a point cloud.")
    return compare_points(image, methods=methods, progress=progress, **hole_options)


def _is_points(array: ArrayLike) -> bool:
    shape = np.shape(array)
    return len(shape) == 2 and shape[1] == 3 and shape[0] > _FEWEST_POINTS
