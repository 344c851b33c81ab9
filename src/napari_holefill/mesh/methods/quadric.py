"""A plane or a quadric, fitted to a piece of a mesh.

The surface is f(x) = xᵀ A x + b · x + c = 0. The symmetric matrix A, the vector b and the number c
minimise

    Σ f(p)² + w² Σ |∇f(m) - n|²

over the vertices p, and over the middles m and unit normals n of the faces. The weight w is a
length. Fitting the normals too makes f nearly the distance from the surface, and needs no
eigenproblem: Tasdizen, Tarel and Cooper, "Improving the stability of algebraic curves for
applications" (2000). Cylinders and spheres are fitted exactly.
"""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.mesh.geometry import dots, lengths, unit

_ROWS, _COLUMNS = np.triu_indices(3)
# Each term's matrix, such that xᵀ M x is the product of two coordinates.
_TERMS = np.eye(3)[_ROWS, :, None] * np.eye(3)[_COLUMNS, None, :]
_TERMS = (_TERMS + _TERMS.transpose(0, 2, 1)) / 2
# The length w above, in rim edges.
_NORMAL_WEIGHT = 0.15
# Keeps a curvature that the data do not show at 0.
_RIDGE = 4e-3
# A plane is kept unless a quadric's misfit is this many times smaller.
_GAIN = 1.6


@dataclass(frozen=True)
class Quadric:
    """The surface; `misfit` is the RMS distance of its vertices and `tilt` that of its normals."""

    centre: Floats
    curvature: Floats
    slope: Floats
    offset: float
    misfit: float = 0.0
    tilt: float = 0.0

    @classmethod
    def plane(cls, point: Floats, normal: Floats) -> "Quadric":
        """Return the plane through a point."""
        return cls(point, np.zeros((3, 3)), unit(normal), 0.0)

    @classmethod
    def fitted(
        cls, points: Floats, middles: Floats, normals: Floats, weight: float = _NORMAL_WEIGHT
    ) -> "Quadric":
        """Fit vertices, and the unit `normals` of faces at their `middles`."""
        centre = points.mean(axis=0)
        p, m = points - centre, middles - centre
        values = np.column_stack([p[:, _ROWS] * p[:, _COLUMNS], p, np.ones(len(p))])
        by_axis = np.zeros((len(m), 3, 10))
        by_axis[..., :6], by_axis[..., 6:9] = 2 * np.einsum("kij,nj->nik", _TERMS, m), np.eye(3)
        slopes = by_axis.reshape(-1, 10)
        system = values.T @ values + weight**2 * (slopes.T @ slopes)
        system[range(6), range(6)] += _RIDGE * weight**2 * len(p)
        side, fits = weight**2 * (normals.ravel() @ slopes), []
        for first in (6, 0):
            terms = np.zeros(10)
            terms[first:] = np.linalg.solve(system[first:, first:], side[first:])
            gradients = (slopes @ terms).reshape(-1, 3)
            misfit = np.sqrt(np.mean((values @ terms) ** 2)) / (lengths(gradients).mean() + 1e-12)
            tilt = np.sqrt(np.mean(lengths(unit(gradients) - normals) ** 2))
            curvature = np.tensordot(terms[:6], _TERMS, 1)
            fits.append(cls(centre, curvature, terms[6:9], terms[9], float(misfit), float(tilt)))
        plane, curved = fits
        return curved if plane.misfit > _GAIN * curved.misfit + 1e-6 and len(p) > 7 else plane

    @property
    def is_plane(self) -> bool:
        """Whether it has no curvature."""
        return not self.curvature.any()

    def gradients(self, points: Floats) -> Floats:
        """Return ∇f."""
        return 2 * (points - self.centre) @ self.curvature + self.slope

    def heights(self, points: Floats) -> Floats:
        """Return the signed distances from the surface, to first order."""
        gradients = self.gradients(points)
        values = dots(points - self.centre, gradients + self.slope) / 2 + self.offset
        return values / np.maximum(lengths(gradients), 1e-12)


def onto(surfaces: list[Quadric], points: Floats, heights: Floats | float = 0.0) -> Floats | None:
    """Return the nearest points at these `heights` over all of 1 to 3 surfaces, by Newton's method.

    Return None where the surfaces do not meet, or meet too flatly to tell where.
    """
    for _ in range(12):
        misses = np.stack([s.heights(points) for s in surfaces], axis=-1) - heights
        normals = np.stack([unit(s.gradients(points)) for s in surfaces], axis=-2)
        products = normals @ normals.swapaxes(-1, -2)
        if np.linalg.det(products).min() < 0.01:
            return None
        if np.abs(misses).max() < 1e-9:
            return points
        points = points - (np.linalg.solve(products, misses[..., None]) * normals).sum(axis=-2)
    return points if np.abs(misses).max() < 1e-4 else None
