"""A simulated scan of a knobbly pot with a handle, with holes."""

import numpy as np
from skimage.measure import marching_cubes

from napari_holefill.records import Mesh


def pot(cells: int = 72) -> Mesh:
    """Return the whole pot, about 2 units wide."""
    x, y, z = np.mgrid[
        -1.1 : 1.6 : cells * 1j, -1.35 : 1.35 : cells * 1j, -1.35 : 1.35 : cells * 1j
    ]
    body = np.sqrt(x * x + y * y + z * z) - 0.85 - 0.03 * np.sin(9 * y) * np.cos(7 * x + 5 * z)
    handle = np.hypot(np.hypot(x - 0.9, y) - 0.42, z) - 0.13
    blended = -np.log(np.exp(-14 * body) + np.exp(-14 * handle))
    vertices, faces, _, _ = marching_cubes(blended, 0.0, allow_degenerate=False)
    return Mesh(vertices.astype(float) * 2.7 / (cells - 1) - [1.1, 1.35, 1.35], faces).checked()


def broken_pot() -> Mesh:
    """Return the pot with round holes, one with an island, and a chip out of its handle."""
    whole = pot()
    centres = whole.vertices[whole.faces].mean(axis=1)
    lost = np.zeros(len(centres), bool)
    for centre, inner, outer in (
        ((0.0, 0.0, 0.85), 0.12, 0.34),
        ((-0.55, 0.45, 0.48), 0, 0.2),
        ((-0.3, -0.65, 0.48), 0, 0.15),
        ((0.0, 0.3, -0.8), 0, 0.3),
        ((1.32, 0.0, 0.13), 0, 0.16),
    ):
        distance = np.linalg.norm(centres - centre, axis=1)
        lost |= (distance >= inner) & (distance < outer)
    used, faces = np.unique(whole.faces[~lost], return_inverse=True)
    return Mesh(whole.vertices[used], faces.reshape(-1, 3))
