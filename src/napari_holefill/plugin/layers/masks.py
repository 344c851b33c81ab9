"""Turn Labels and Shapes layers into masks on an image's pixels."""

from itertools import pairwise
from typing import Any

import numpy as np
from skimage import draw

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.chunked.lazy import as_dask, is_lazy


def layer_mask(layer: Any, image: Any) -> Bools:
    """Return what the Labels or Shapes `layer` marks, in the last axes of the `image` layer."""
    shape = tuple(int(length) for length in image.level_shapes[0][: image.ndim])
    if layer.ndim > image.ndim:
        raise ValueError(f"Layer {layer.name!r} has more axes than {image.name!r}.")
    if hasattr(layer, "shape_type"):
        return _shapes_mask(layer, image, shape[-layer.ndim :])
    labels = layer.data[0] if layer.multiscale else layer.data
    labels = as_dask(labels) if is_lazy(labels) else np.asarray(labels)
    remedy = "Use “New layer to paint” to get one that fits."
    if labels.shape != shape[-labels.ndim :]:
        raise ValueError(
            f"Layer {layer.name!r} has the shape {labels.shape}, but {image.name!r} has {shape}. "
            + remedy
        )
    corners = np.vstack([np.zeros(labels.ndim), np.diag(labels.shape)])
    if np.abs(to_pixels(corners, layer, image) - corners).max() > 0.25:
        raise ValueError(
            f"Layer {layer.name!r} does not lie on the pixels of {image.name!r}. {remedy}"
        )
    return labels != 0


def to_pixels(points: Array, layer: Any, image: Any) -> Array:
    """Convert points of `layer` to pixel coordinates in the last axes of `image`."""
    padding = tuple(image.data_to_world(np.zeros(image.ndim)))[: max(image.ndim - layer.ndim, 0)]
    converted = [image.world_to_data((*padding, *layer.data_to_world(point))) for point in points]
    return np.array(converted)[:, -layer.ndim :]


def _shapes_mask(layer: Any, image: Any, shape: tuple[int, ...]) -> Bools:
    mask = np.zeros(shape, bool)
    unit_steps = to_pixels(np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-2:]]), layer, image)
    magnification = np.linalg.norm(unit_steps[1:] - unit_steps[0], axis=1).mean()
    for vertices, kind, width in zip(layer.data, layer.shape_type, layer.edge_width, strict=True):
        points = to_pixels(vertices, layer, image)
        index = np.rint(points[:, :-2]).astype(int)
        if (index != index[0]).any():
            raise ValueError(f"A shape in {layer.name!r} is not drawn within one frame.")
        if ((index[0] >= 0) & (index[0] < shape[:-2])).all():
            _draw_shape(mask[tuple(index[0])], points[:, -2:], kind, width * magnification)
    return mask


def _draw_shape(frame: Bools, points: Array, kind: str, width: float) -> None:
    if kind in ("line", "path"):
        radius = max(width / 2, 0.71)
        for start, end in pairwise(points):
            along = (end - start) / (np.linalg.norm(end - start) or 1)
            side = radius * np.array([-along[1], along[0]])
            band = np.array([start + side, end + side, end - side, start - side])
            frame[draw.polygon(*band.T, frame.shape)] = True
        for point in points:
            frame[draw.disk(point, radius, shape=frame.shape)] = True
        return
    if kind == "ellipse":
        angles = np.linspace(0, 2 * np.pi, 180)
        axes = (points[[1, 3]] - points[0]) / 2
        points = points.mean(axis=0) + np.stack([np.cos(angles), np.sin(angles)], axis=1) @ axes
    frame[draw.polygon(*points.T, frame.shape)] = True
