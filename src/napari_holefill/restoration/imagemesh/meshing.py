"""Turn an image into an adaptive mesh.

From Liu, Xu and Yu, "Feature-preserving Image Restoration from Adaptive Triangular Meshes" (2014).
Vertices lie on edges, where the image bends, and evenly elsewhere. Each triangle stores the
direction of the structure tensor G * (∇f ∇fᵀ), where f is the image and G a Gaussian blur.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.missing import as_measured
from napari_holefill.core.options import Option, Range
from napari_holefill.core.phrases import counted
from napari_holefill.core.threads import Progress, checkpoint, stage, watch
from napari_holefill.raster.request.checks import colour_axis
from napari_holefill.raster.request.frames import check_request
from napari_holefill.records import ImageMesh, Raster
from napari_holefill.restoration.imagemesh.edges import edge_points
from napari_holefill.restoration.imagemesh.scatter import scattered_points

RATIO = Option("ratio", "float", 0.06, "The mesh's vertices for each pixel.", Range(0.001, 0.5))
_EDGE_SHARE = 0.25
_TENSOR_SIGMA = 1.8
_FEWEST_VERTICES = 10


def mesh_image(
    image: ArrayLike | Raster,
    ratio: float = 0.06,
    *,
    channel_axis: int | None = None,
    progress: Progress | None = None,
) -> ImageMesh:
    """Cover one grey or colour image with triangles that follow its edges.

    Parameters
    ----------
    image : (rows, columns[, channels]) array or Raster
        It must have no holes.
    ratio
        The number of vertices over that of pixels, from 0.001 to 0.5.
    channel_axis, progress
        As for `fill`.

    Returns
    -------
    ImageMesh
        The triangles with their values. `restore_image` turns it back into an image.

    Raises
    ------
    ValueError
        If the image is a stack, has holes, or is too small for the ratio.

    Examples
    --------
    >>> len(mesh_image(np.hypot(*np.indices((40, 50))), ratio=0.1).vertices)
    200
    """
    ratio = RATIO.checked(ratio)
    frames = check_request(image, channel_axis=colour_axis(image, channel_axis))
    if frames.data.ndim > 3:
        raise ValueError(f"A mesh takes one frame, not a stack of {frames.raster.data.shape}.")
    if lacking := int(frames.missing.sum()):
        raise ValueError(f"The image lacks {counted(lacking, 'value')}; fill all its holes first.")
    shape = frames.data.shape[1:]
    count = round(ratio * shape[0] * shape[1])
    if count < _FEWEST_VERTICES or min(shape) < 3:
        raise ValueError(
            f"An image of shape {shape} is too small for a mesh at the ratio {ratio:g}: it needs "
            f"3 rows, 3 columns and {_FEWEST_VERTICES} vertices."
        )
    planes = frames.data.astype(float)
    # Rounding keeps the choice of points the same in any units.
    levelled = np.round((planes - planes.min()) / (np.ptp(planes) or 1.0) * 2**20) / 2**20
    with watch(progress):
        vertices, faces = _triangles(levelled, count)
        centres = vertices[faces].mean(axis=1).T
        values = np.array([ndimage.map_coordinates(p, centres, order=1) for p in planes]).T
        checkpoint(0.9)
        metric = _directions(levelled, centres)
    source, at_vertices = frames.raster, frames.data[:, vertices[:, 0], vertices[:, 1]].T
    channels = np.s_[:, 0] if source.channel_axis is None else np.s_[:, :]
    return ImageMesh(
        vertices,
        faces,
        as_measured(values[channels], frames.data.dtype),
        vertex_values=at_vertices[channels],
        metric=metric,
        shape=shape,
        spacing=source.spacing and tuple(source.spacing[-2:]),
        unit=source.unit,
        transform=source.transform,
        crs=source.crs,
    )


def _triangles(planes: Floats, count: int) -> tuple[Ints, Ints]:
    import pythoncdt as cdt

    grey = planes.mean(axis=0)
    on_edges, segments = edge_points(grey, int(_EDGE_SHARE * count), np.sqrt(grey.size / count))
    taken = np.zeros(grey.shape, bool)
    taken[tuple(on_edges.T)] = True
    with stage(0.3, 0.7):
        points = scattered_points(planes, taken, count)
    vertices, number = np.argwhere(points), (np.cumsum(points) - 1).reshape(points.shape)
    rim = np.concatenate(
        [
            number[side][points[side]]
            for side in (np.s_[0, :-1], np.s_[:-1, -1], np.s_[-1, :0:-1], np.s_[:0:-1, 0])
        ]
    )
    outline = np.column_stack([rim, np.roll(rim, -1)])
    constraints = np.vstack([outline, number[tuple(on_edges.T)][segments]])
    triangulation = cdt.Triangulation(
        cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    triangulation.insert_vertices(np.ascontiguousarray(vertices, float))
    triangulation.insert_edges(np.ascontiguousarray(constraints, np.uint32))
    triangulation.erase_outer_triangles()
    faces = triangulation.triangles_array()["vertices"].astype(np.int64)
    faces = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    return vertices, faces[np.lexsort(faces.T[::-1])]


def _directions(planes: Floats, centres: Floats) -> Ints:
    """Return the structure tensor's direction and coherence at the `centres`, in a byte each."""
    down, across = np.gradient(planes, axis=(1, 2))
    yy, xx, yx = (
        ndimage.map_coordinates(
            ndimage.gaussian_filter((a * b).sum(axis=0), _TENSOR_SIGMA), centres, order=1
        )
        for a, b in ((down, down), (across, across), (down, across))
    )
    angle = np.rint(np.arctan2(2 * yx, yy - xx) / (2 * np.pi) * 256) % 256
    coherence = np.rint(255 * np.hypot(yy - xx, 2 * yx) / (yy + xx + 1e-14))
    return np.column_stack([angle, coherence]).astype(np.uint8)
