"""Test holes in whole meshes, and distances to the surface that was cut away."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import KDTree

import napari_holefill as hf
from napari_holefill.mesh.topology.rims import Topology

# Radii as shares of the mesh's diagonal, and how many holes of each are cut.
SIZES = ((0.025, 24), (0.034, 18), (0.045, 12))


@dataclass(frozen=True)
class Cut:
    """A mesh with test holes. `pieces` are the (faces, 3, 3) corners of what each hole lacks."""

    name: str
    mesh: hf.Mesh
    pieces: list[np.ndarray]
    lost_vertices: list[np.ndarray]

    def piece_of(self, hole: object) -> int | None:
        """Return the piece that a hole lacks, or None if the mesh had that hole before."""
        on_rim = hole.outline[0, 0]
        matches = (k for k, piece in enumerate(self.pieces) if (piece == on_rim).all(axis=2).any())
        return next(matches, None)


def cuts(folder: Path, sizes: tuple[tuple[float, int], ...] = SIZES) -> Iterator[Cut]:
    """Cut round holes of each size in each mesh of a folder, which is scaled to a diagonal of 1."""
    for path in sorted(folder.iterdir()):
        given = hf.read(path)
        topology = Topology(given.vertices, given.faces)
        faces = topology.faces
        vertices = given.vertices / np.linalg.norm(np.ptp(given.vertices[faces], axis=(0, 1)))
        for radius, count in sizes:
            pieces = _pieces(vertices, faces, topology.open_edges.ravel(), radius, count)
            if pieces:
                kept = np.delete(faces, np.concatenate(pieces), axis=0)
                lost = [vertices[np.setdiff1d(faces[piece], kept)] for piece in pieces]
                corners = [vertices[faces[piece]] for piece in pieces]
                yield Cut(f"{path.stem}, {radius:.1%}", hf.Mesh(vertices, kept), corners, lost)


def _pieces(
    vertices: np.ndarray, faces: np.ndarray, border: np.ndarray, radius: float, count: int
) -> list[np.ndarray]:
    """Return groups of faces that lie apart, and each make one simple hole."""
    middles = KDTree(vertices[faces].mean(axis=1))
    free, pieces = np.ones(len(faces), bool), []
    for near in middles.query_ball_point(vertices[border], 1.6 * radius):
        free[near] = False
    for face in np.random.default_rng(1).permutation(len(faces))[:3000]:
        if not free[face] or len(pieces) == count:
            continue
        centre = middles.data[face]
        near = np.array(middles.query_ball_point(centre, radius, return_sorted=True))
        piece = near[(np.linalg.norm(vertices[faces[near]] - centre, axis=2) < radius).all(axis=1)]
        used, local = np.unique(faces[piece], return_inverse=True)
        if len(piece) < 12:
            continue
        loops = Topology(vertices[used], local.reshape(-1, 3)).loops()
        # A disc has two faces for each inner vertex, and one for each but two of those on its rim.
        inner = len(used) - len(loops[0].vertices) if len(loops) == 1 else 0
        if inner and len(piece) == len(used) + inner - 2:
            pieces.append(piece)
            free[middles.query_ball_point(centre, 3 * radius)] = False
    return pieces


def signed_distances(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return how far points lie outside the nearest of some (faces, 3, 3) triangles."""
    most = min(len(triangles), 20 if len(triangles) > 60 else 60)
    near = KDTree(triangles.mean(axis=1)).query(points, list(range(1, most + 1)))[1]
    spread = np.repeat(points, most, axis=0)
    offsets = (
        spread - trimesh.triangles.closest_point(1e3 * triangles[near.ravel()], 1e3 * spread) / 1e3
    )
    offsets = offsets.reshape(len(points), most, 3)
    rows, best = np.arange(len(points)), np.nanargmin(np.linalg.norm(offsets, axis=2), axis=1)
    sides = np.sum(
        offsets[rows, best] * trimesh.triangles.cross(triangles[near[rows, best]]), axis=1
    )
    return np.copysign(np.linalg.norm(offsets[rows, best], axis=1), sides)
