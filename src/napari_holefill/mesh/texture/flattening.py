"""Lay triangles out in a plane with their angles kept, and find the pixels that each covers.

See Lévy, Petitjean, Ray and Maillot, "Least squares conformal maps for automatic texture atlas
generation" (2002).
"""

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.mesh.geometry import dots, face_vectors, lengths

# A pixel's centre lies well inside a triangle if each corner has over this share in it.
_INSIDE = 1e-6


def flattened(vertices: Floats, faces: Ints) -> Floats:
    """Return the (faces, 3, 2) places of the corners of connected faces, at any scale."""
    used, local = np.unique(faces, return_inverse=True)
    points, local = vertices[used] - vertices[used[0]], local.reshape(-1, 3)
    points /= np.abs(points).max()
    first, second = (points[local[:, k]] - points[local[:, 0]] for k in (1, 2))
    areas, base = lengths(face_vectors(points, local)), np.maximum(lengths(first), 1e-12)
    # Each triangle in its own plane, as complex numbers, and the side across from each corner.
    apex = (dots(first, second) + 2j * areas) / base
    sides = np.column_stack([apex - base, -apex, base])
    sides /= np.sqrt(np.maximum(areas, 1e-3 * lengths(np.abs(sides)) ** 2 + 1e-24))[:, None]
    system = csc_array((sides.ravel(), (np.arange(local.size) // 3, local.ravel())))
    start = lengths(points).argmax()
    end = lengths(points - points[start]).argmax()
    free = np.delete(np.arange(len(used)), [start, end])
    places = (np.arange(len(used)) == end).astype(complex)
    adjoint = system[:, free].conj().T
    normal = adjoint @ system[:, free] + 1e-12 * eye_array(len(free))
    places[free] = splu(normal.tocsc()).solve(-adjoint @ (system @ places))
    return np.stack([places.real, places.imag], axis=-1)[local]


def signed_areas(corners: Floats) -> Floats:
    """Return the areas of (faces, 3, 2) triangles, negative where they run clockwise."""
    u, v = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) / 2


def rasterised(corners: Floats, shape: tuple[int, int]) -> tuple[Ints, Floats, Ints]:
    """Return each pixel's first triangle or -1, its corners' shares, and each one's hidden pixels.

    The corners are given as column and row, and the first pixel's centre is at (0.5, 0.5).
    """
    owners, shares = np.full(shape, -1), np.zeros((*shape, 3))
    hidden = np.zeros(len(corners), np.int64)
    _rasterise(np.ascontiguousarray(corners), owners, shares, hidden)
    return owners, shares, hidden


@lean_kernel
def _rasterise(corners: Floats, owners: Ints, shares: Floats, hidden: Ints) -> None:
    height, width = owners.shape
    for f in range(len(corners)):
        ax, bx, cx = corners[f, 0, 0] - 0.5, corners[f, 1, 0] - 0.5, corners[f, 2, 0] - 0.5
        ay, by, cy = corners[f, 0, 1] - 0.5, corners[f, 1, 1] - 0.5, corners[f, 2, 1] - 0.5
        doubled = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        if not doubled > 0:
            continue
        for y in range(max(int(min(ay, by, cy)), 0), min(int(max(ay, by, cy)) + 1, height)):
            for x in range(max(int(min(ax, bx, cx)), 0), min(int(max(ax, bx, cx)) + 1, width)):
                b = ((x - ax) * (cy - ay) - (y - ay) * (cx - ax)) / doubled
                c = ((bx - ax) * (y - ay) - (by - ay) * (x - ax)) / doubled
                least = min(b, c, 1 - b - c)
                if owners[y, x] >= 0:
                    hidden[f] += least > _INSIDE
                elif least > -_INSIDE / 1000:
                    owners[y, x] = f
                    shares[y, x, 0], shares[y, x, 1], shares[y, x, 2] = 1 - b - c, b, c
