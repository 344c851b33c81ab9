"""Turn a mesh back into an image."""

import numpy as np
from scipy import sparse

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.missing import as_measured
from napari_holefill.core.options import Option, Range
from napari_holefill.core.threads import Progress, map_threads, watch
from napari_holefill.records import ImageMesh, Raster
from napari_holefill.restoration.imagemesh.local_rbf import KERNELS, find_owners, interpolate

_METHODS = ("arbf", "rbf", "vertex-rbf", "piecewise")
METHOD = Option("method", "choice", "arbf", "How to interpolate.", choices=_METHODS)
KERNEL = Option("kernel", "choice", KERNELS[0], "The radial basis function.", choices=KERNELS)
SCALE = Option("scale", "float", 1.0, "The output's size over the image's.", Range(0.01, 100))
_SHAPE = Option("shape", "float", 0.5, "", Range(0.01, 10))
_SHAPES = {"multiquadric": 0.3, "inverse-multiquadric": 0.6, "gaussian": 0.6, "thin-plate": 1.0}
# On the diagonal: it tames nodes that nearly coincide.
_SMOOTHING = 3e-3
_ELONGATION = 3.5
_MOST_VALUES = 500_000_000
_BATCH = 2000


def restore_image(
    mesh: ImageMesh,
    method: str = "arbf",
    scale: float = 1.0,
    *,
    kernel: str = "multiquadric",
    shape: float | None = None,
    progress: Progress | None = None,
) -> Array:
    """Return the image of a mesh, in its type and with any channels last.

    Parameters
    ----------
    mesh
        From `mesh_image` or `read`.
    method : {"arbf", "rbf", "vertex-rbf", "piecewise"}
        Radial basis functions on the face centres with or without the mesh's metric, or on the
        vertices; or one value for each face.
    scale
        The output's size over the image's, from 0.01 to 100.
    kernel : {"multiquadric", "inverse-multiquadric", "gaussian", "thin-plate"}
        The radial basis function.
    shape
        The kernel's width, over the mean distance to a face's nodes. Each kernel has a default.
    progress
        As for `fill`.

    Returns
    -------
    array
        The restored image.

    Raises
    ------
    ValueError
        If the mesh is unsound, an option is unknown, or the output would be too large.

    Examples
    --------
    >>> from napari_holefill import mesh_image
    >>> restore_image(mesh_image(np.hypot(*np.indices((40, 50)))), scale=2).shape
    (80, 100)
    """
    if not isinstance(mesh, ImageMesh):
        raise ValueError(f"restore_image takes what mesh_image returns, not {type(mesh).__name__}.")
    method, kernel, mesh = METHOD.checked(method), KERNEL.checked(kernel), mesh.checked()
    width = _SHAPES[kernel] if shape is None else _SHAPE.checked(shape)
    size = [max(round(length * SCALE.checked(scale)), 1) for length in mesh.shape]
    if size[0] * size[1] * mesh.values[0].size > _MOST_VALUES:
        raise ValueError(f"{size[0]:,} × {size[1]:,} pixels are too many; choose a smaller scale.")
    ys, xs = (
        np.clip((np.arange(new) + 0.5) * old / new - 0.5, 0, old - 1)
        for new, old in zip(size, mesh.shape, strict=True)
    )
    corners = mesh.vertices[mesh.faces].astype(float)
    with watch(progress):
        owners = find_owners(corners, ys, xs)
        if owners.min() < 0:
            raise ValueError("The mesh's faces do not cover its image.")
        if method == "piecewise":
            return mesh.values[owners]
        neighbours, places, values = _nodes(mesh, corners, method == "vertex-rbf")
        nodes = places, np.array(values, float, order="C").reshape(len(values), -1)
        stretch = _stretch(np.asarray(mesh.metric) * (method == "arbf"))
        basis, out = (KERNELS.index(kernel), width, _SMOOTHING), np.empty((*size, values[0].size))

        def draw(start: int) -> None:
            span = start, min(start + _BATCH, len(corners))
            interpolate(span, corners, neighbours, nodes, stretch, basis, (ys, xs, owners), out)

        map_threads(draw, range(0, len(corners), _BATCH))
    return as_measured(out.reshape(*size, *values.shape[1:]), mesh.values.dtype)


def placed(mesh: ImageMesh, image: Array) -> Raster:
    """Return a restored `image` as a record that covers the same ground as the mesh's image."""
    down, across = (old / new for old, new in zip(mesh.shape, image.shape, strict=False))
    spacing, transform = mesh.spacing, mesh.transform
    return Raster(
        image,
        channel_axis=2 if image.ndim == 3 else None,
        spacing=spacing and (spacing[0] * down, spacing[-1] * across),
        unit=mesh.unit,
        transform=transform and tuple(map(float, np.multiply(transform, (across, down, 1) * 2))),
        crs=mesh.crs,
    )


def _nodes(
    mesh: ImageMesh, corners: Floats, on_vertices: bool
) -> tuple[tuple[Ints, Ints], Floats, Array]:
    """Return each face's nodes, and their places and values.

    They are the centres of the faces that share a vertex with it, or those faces' vertices.
    """
    starts, shape = np.arange(0, mesh.faces.size + 1, 3), (len(mesh.faces), len(mesh.vertices))
    uses = sparse.csr_array((np.ones(mesh.faces.size, bool), mesh.faces.ravel(), starts), shape)
    near = uses @ (uses.T @ uses if on_vertices else uses.T)
    lists = near.indptr.astype(np.int64), near.indices.astype(np.int64)
    if on_vertices:
        return lists, mesh.vertices.astype(float), np.asarray(mesh.vertex_values)
    return lists, corners.mean(axis=1), mesh.values


def _stretch(metric: Ints) -> Floats:
    """Return each metric's square root: distances across an edge count for more than along it."""
    angle, coherence = metric[:, 0] * (np.pi / 256), metric[:, 1] / 255
    across, cosine, sine = 1 + (_ELONGATION - 1) * coherence, np.cos(angle), np.sin(angle)
    return np.column_stack([across * cosine, across * sine, -sine, cosine]).reshape(-1, 2, 2)
