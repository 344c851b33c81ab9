"""Surfaces and holes for the tests."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from napari_holefill.points.conversion.rasters import grid_faces
from napari_holefill.raster.methods.table import METHODS

ALL_METHODS = list(METHODS)


def terrain(shape=(64, 72), seed=0):
    """Return a rough surface with a standard deviation of about 1."""
    rng = np.random.default_rng(seed)
    surface = sum(s**2 * ndimage.gaussian_filter(rng.standard_normal(shape), s) for s in (1, 2, 5))
    return (surface - surface.mean()) / surface.std()


def plane(shape):
    y, x = np.indices(shape)
    return 100 + 0.37 * y - 0.21 * x


def disc(shape, centre, radius):
    y, x = np.indices(shape)
    return np.hypot(y - centre[0], x - centre[1]) < radius


def blobs(shape=(64, 72), seed=1, share=0.08, size=1.5):
    """Return small holes that keep clear of the border."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), size)
    return np.pad((noise > np.quantile(noise, 1 - share))[2:-2, 2:-2], 2)


def damaged(truth, holes):
    return np.where(holes, np.nan, truth)


def rmse(values, truth, holes):
    return float(np.sqrt(np.mean((values - truth)[holes] ** 2)))


def hills(x, y):
    return 2 * np.sin(x / 9) * np.cos(y / 11) + 0.2 * x


def ground(count=6000, side=60.0, height=hills, noise=0.0, seed=0):
    """Return points at random places on a surface."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, side, (2, count))
    return np.column_stack([x, y, height(x, y) + rng.normal(0, noise, count)])


def without(points, centre, radius):
    return points[np.linalg.norm(points[:, : len(centre)] - centre, axis=1) > radius]


def sphere(count=6000):
    """Return evenly spread points on the unit sphere."""
    z, turn = np.linspace(-1, 1, count + 2)[1:-1], np.arange(count) * np.pi * (3 - 5**0.5)
    return np.column_stack(
        [np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]
    )


def ball(count=3000):
    """Return the vertices and outward faces of the unit sphere."""
    vertices = sphere(count)
    faces = ConvexHull(vertices).simplices
    inward = np.linalg.det(vertices[faces]) < 0
    return vertices, np.where(inward[:, None], faces[:, ::-1], faces)


def sheet(side=30, height=lambda x, y: 0 * x):
    """Return the vertices and upward faces of a square grid."""
    x, y = np.indices((side, side), float).reshape(2, -1)
    return np.column_stack([x, y, height(x, y)]), grid_faces(np.arange(side**2).reshape(side, side))


def cut(vertices, faces, centre, radius, inner=-1.0):
    """Return the faces whose middles are not in a ball, or a shell."""
    distance = np.linalg.norm(vertices[faces].mean(axis=1)[:, : len(centre)] - centre, axis=1)
    return faces[(distance > radius) | (distance < inner)]


def open_edges(faces):
    """Return the number of edges without a reverse twin; no edge may run one way twice."""
    edges = [edge for a, b, c in faces.tolist() for edge in ((a, b), (b, c), (c, a))]
    unique = set(edges)
    assert len(unique) == len(edges)
    return sum((b, a) not in unique for a, b in edges)
