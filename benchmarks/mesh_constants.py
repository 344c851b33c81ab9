"""Fit the constants of the default mesh patch and of its uncertainty on test holes.

    python benchmarks/mesh_constants.py FOLDER

FOLDER holds real meshes. The output replaces BLEND in mesh/methods/smooth.py, and BLENDED and PLAIN
in mesh/uncertainty.py.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mesh_holes import cuts, signed_distances
from scipy.optimize import minimize

from napari_holefill.mesh import uncertainty
from napari_holefill.mesh.methods import smooth
from napari_holefill.mesh.methods.auto import constructed
from napari_holefill.mesh.methods.height_field import HeightField
from napari_holefill.mesh.methods.plain import fair
from napari_holefill.mesh.patch import WALL_RINGS, MeshPatch, span_hole, unspanned
from napari_holefill.mesh.topology.search import search_mesh


@dataclass(frozen=True)
class Trial:
    """A test hole that gets a smooth patch, with its truth in the patch's own coordinates."""

    case: int
    shapes: smooth.Shapes
    piece: np.ndarray
    lost: np.ndarray


def trials(folder: Path) -> list[Trial]:
    found = []
    for case, cut in enumerate(cuts(folder)):
        search = search_mesh(cut.mesh)
        for hole in search.holes:
            if (k := cut.piece_of(hole)) is None or len(hole.outline) > 150:
                continue
            flat = span_hole(unspanned(search.topology, hole._rims))
            if flat is None or constructed(flat) or not len((faired := fair(flat)).new_points):
                continue
            if smooth.on_quadric(faired) is None:
                shapes = smooth.Shapes(flat, faired, HeightField.around(faired, WALL_RINGS))
                truth = (
                    (a - flat.origin) / flat.scale for a in (cut.pieces[k], cut.lost_vertices[k])
                )
                found.append(Trial(case, shapes, *truth))
    return found


def misses(patch: MeshPatch, points: np.ndarray) -> np.ndarray:
    return patch.scale * signed_distances(points, patch.points[patch.triangles])


def fit_blend(found: list[Trial]) -> np.ndarray:
    """Minimise the mean logarithm of the squared error, half by hole and half by mesh and size."""
    traits, cases = np.array([t.shapes.traits() for t in found]), [t.case for t in found]
    products = []
    for trial in found:
        faired = trial.shapes.faired
        moved = (faired.moved(faired.new_points + trial.shapes.steps(k)) for k in range(3))
        errors = np.array([misses(patch, trial.lost) for patch in moved])
        # A lost vertex that is nearer to the wall than to any patch says little about the blend.
        wall, faces, _ = faired.wall(WALL_RINGS)
        nearest = faired.scale * np.abs(signed_distances(trial.lost, wall[faces]))
        errors *= np.minimum(1, nearest / (np.abs(errors).mean(axis=0) + 1e-12))
        products.append(errors @ errors.T)

    def loss(constants: np.ndarray) -> float:
        weights = smooth.blend_weights(traits, constants.reshape(3, -1))
        squares = np.einsum("hi,hij,hj->h", weights, products, weights) + 1e-12
        by_case = np.bincount(cases, squares)
        return (
            np.log(squares).mean()
            + np.log(by_case[by_case > 0]).mean()
            + 1e-3 * constants @ constants
        )

    return minimize(loss, np.zeros(smooth.BLEND.size)).x.reshape(3, -1)


def fit_deviations(found: list[Trial], patches: list[MeshPatch], start: np.ndarray) -> np.ndarray:
    """Maximise the normal likelihood of the distances to the truth. Each hole counts the same."""
    pairs = zip(patches, found, strict=True)
    errors = np.concatenate([signed_distances(p.new_points, trial.piece) for p, trial in pairs])
    traits = np.vstack([uncertainty.traits(patch, patch.new_points) for patch in patches])
    counts = np.array([len(patch.new_points) for patch in patches])
    spreads = None if patches[0].spreads is None else np.hstack([p.spreads for p in patches])

    def loss(constants: np.ndarray) -> float:
        variances = uncertainty.variances(constants, traits, spreads)
        return np.average(
            np.log(variances) + errors**2 / variances, weights=np.repeat(1 / counts, counts)
        )

    # Less than kriging's whole deviation would be too little on terrain, which has few holes here.
    bounds = [(None, None)] * len(start) if spreads is None else [(None, None)] * 6 + [(1, None)]
    return minimize(loss, start, bounds=bounds).x.round(2)


def main() -> None:
    found = trials(Path(sys.argv[1]))
    smooth.BLEND = fit_blend(found).round(2)
    print(f"On {len(found)} holes:\nBLEND = {smooth.BLEND.tolist()}")
    blended = [smooth.smooth(trial.shapes.flat) for trial in found]
    print(f"BLENDED = {fit_deviations(found, blended, uncertainty.BLENDED).tolist()}")
    plain = [trial.shapes.faired for trial in found]
    print(f"PLAIN = {fit_deviations(found, plain, uncertainty.PLAIN).tolist()}")


if __name__ == "__main__":
    main()
