"""Meshes and CSRBF: accuracy, speed and memory beside pymeshfix and SciPy.

python benchmarks/meshes.py           # speed, on the sample pot and a photograph
python benchmarks/meshes.py FOLDER    # accuracy and uncertainty, on the closed meshes in FOLDER
"""

import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pymeshfix
from common import fastest, in_new_process, print_table, rmse
from mesh_holes import SIZES, Cut, cuts, signed_distances
from scipy import ndimage
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from skimage import data, draw

import napari_holefill as hf
from napari_holefill.core.numerics.csrbf import Interpolant
from napari_holefill.datasets.pot import pot


def with_holes(mesh: hf.Mesh, count: int, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Cut round holes that do not touch, and return the vertices and faces that are left."""
    middles = mesh.vertices[mesh.faces].mean(axis=1)
    tree, (lost, blocked) = KDTree(middles), np.zeros((2, len(middles)), bool)
    for face in np.random.default_rng(0).permutation(len(middles)):
        if count and not blocked[face] and middles[face, 0] < 0.6:  # not on the handle
            lost[tree.query_ball_point(middles[face], radius)] = True
            blocked[tree.query_ball_point(middles[face], 2.7 * radius)] = True
            count -= 1
    used, faces = np.unique(mesh.faces[~lost], return_inverse=True)
    return mesh.vertices[used], faces.reshape(-1, 3)


def meshfix(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mesh = pymeshfix.PyTMesh()
    mesh.set_quiet(True)
    mesh.load_array(vertices, faces.astype(np.int32))
    mesh.fill_small_boundaries(nbe=0, refine=True)
    return mesh.return_arrays()


def ours(vertices: np.ndarray, faces: np.ndarray, method: str) -> tuple[np.ndarray, np.ndarray]:
    result = hf.fill_mesh(vertices, faces, method=method)
    return result.vertices, result.faces


def repairs() -> Iterator[list[str]]:
    vertices, faces = with_holes(pot(120), 8, 0.15)
    fine = pot(300).vertices
    truth, given = KDTree(fine), KDTree(vertices)
    runs = {"pymeshfix": meshfix} | {
        m: partial(ours, method=m) for m in ("auto", "fair", "csrbf", "flat")
    }
    seconds = {}
    for name, repair in runs.items():
        seconds[name], (points, triangles) = fastest(partial(repair, vertices, faces), runs=5)
        middles = points[triangles].mean(axis=1)
        middles = middles[given.query(middles)[0] > 0.03]
        near = fine[truth.query(middles, 8)[1]]
        centred = near - near.mean(axis=1, keepdims=True)
        normals = np.linalg.svd(centred)[2][:, 2]
        error = np.sqrt(np.mean(np.sum((middles - near.mean(axis=1)) * normals, axis=1) ** 2))
        speed = seconds["pymeshfix"] / seconds[name]
        yield [
            f"{name}, 8 holes in {len(faces):,} faces",
            f"{error:.4f}",
            f"{seconds[name]:.3f}",
            f"{speed:.1f}×",
        ]


def meshlib(vertices: np.ndarray, faces: np.ndarray, edge: float) -> tuple[np.ndarray, np.ndarray]:
    from meshlib import mrmeshnumpy, mrmeshpy

    mesh = mrmeshnumpy.meshFromFacesVerts(faces.astype(np.int32), vertices)
    nicely = mrmeshpy.FillHoleNicelySettings()
    nicely.smoothCurvature = True
    nicely.triangulateParams.metric = mrmeshpy.getUniversalMetric(mesh)
    nicely.subdivideSettings.maxEdgeLen, nicely.subdivideSettings.maxEdgeSplits = 1.5 * edge, 10**5
    for rim in mesh.topology.findHoleRepresentiveEdges():
        mrmeshpy.fillHoleNicely(mesh, rim, nicely)
    return mrmeshnumpy.getNumpyVerts(mesh), mrmeshnumpy.getNumpyFaces(mesh.topology)


def processor_seconds(work: Callable[[], object], runs: int) -> float:
    return min(timeit.repeat(work, timer=time.process_time, repeat=runs + 1, number=1))


def beside_meshlib() -> Iterator[list[str]]:
    for cells in (130, 520):
        vertices, faces = with_holes(pot(cells), 20, 0.1)
        edge = np.median(np.linalg.norm(np.subtract(*vertices[faces[:, :2].T]), axis=1))
        own, peer = (
            processor_seconds(partial(repair, vertices, faces), 7)
            for repair in (hf.fill_mesh, partial(meshlib, edge=edge))
        )
        yield [f"{len(faces):,}", f"{own:.2f}", f"{own / peer:.2f}"]


def retouching() -> Iterator[list[str]]:
    """Rebuild a dent in each square of 20 cells on a wavy sheet."""
    for side in (160, 500):
        x, y = np.indices((side, side)).reshape(2, -1)
        vertices = np.column_stack([x, y, 2 * np.sin(x / 9) * np.cos(y / 11)])
        first = np.flatnonzero((x < side - 1) & (y < side - 1))[:, None]
        faces = np.add(first, [0, side, 1, 1, side, side + 1]).reshape(-1, 3)
        dents = np.hypot(x % 20 - 10, y % 20 - 10) < 4
        seconds = processor_seconds(partial(hf.fill_mesh, vertices, faces, mask=dents), 2)
        yield [f"{len(faces):,}", f"{(side // 20) ** 2}", f"{seconds:.2f}"]


def timed(path: Path) -> float:
    vertices, faces = np.load(path).values()
    hf.fill_mesh(*with_holes(pot(), 2, 0.15))
    start = time.perf_counter()
    hf.fill_mesh(vertices, faces)
    return time.perf_counter() - start


def scale(path: Path) -> str:
    vertices, faces = with_holes(pot(560), 1000, 0.026)
    np.savez(path, vertices, faces)
    seconds, memory = in_new_process(timed, path)
    holes = len(hf.fill_mesh(vertices, faces, max_area=0).holes)
    return f"{len(faces):,} faces with {holes:,} holes take {seconds:.1f} s and {memory:.2f} GB.\n"


def photograph() -> None:
    image = data.astronaut()[:342, 100:338]
    rng, damage = np.random.default_rng(0), np.zeros(image.shape[:2], bool)
    while damage.sum() < 2000:
        start = rng.integers(40, np.array(damage.shape) - 40)
        rows, columns = draw.line(*start, *(start + rng.integers(-35, 35, 2)))
        damage[rows, columns] = damage[rows + 1, columns] = damage[rows, columns + 1] = True
        damage[rows + 1, columns + 1] = True
    ring = np.argwhere(ndimage.binary_dilation(damage, iterations=2) & ~damage)
    peer = fastest(lambda: RBFInterpolator(ring, image[*ring.T])(np.argwhere(damage)))[0]
    seconds = fastest(lambda: hf.fill(image, damage, method="csrbf", channel_axis=-1).data, 9)[0]
    band = Interpolant(ring.T / 1.0, image[*ring.T].T / 1.0, 0.03 * 342, "paper").band_bytes
    print(
        f"With {damage.sum():,} damaged and {len(ring):,} ring pixels, csrbf takes "
        f"{seconds:.3f} s: "
        f"{peer / seconds:.0f}× SciPy's dense RBFInterpolator. At the paper's r0 = 0.03, the band "
        f"takes {band / 1e6:.1f} MB, and the dense matrix {8 * len(ring) ** 2 / 1e6:.0f} MB.\n"
    )


def which_when() -> Iterator[list[str]]:
    methods = ("csrbf", "lcsrbf", "auto")
    for name in ("camera", "brick", "gravel", "cell"):
        truth, cells = getattr(data, name)()[:400, :400] / 1.0, []
        for width in (1, 7):
            rng, lines = np.random.default_rng(0), np.zeros(truth.shape, bool)
            for ends in rng.integers(10, 390, (12, 4)):
                lines[draw.line(*ends)] = True
            lines = ndimage.maximum_filter(lines, width)
            cells += [
                f"{rmse(hf.fill(truth, lines, method=m).data, truth, lines):.1f}" for m in methods
            ]
        yield [name, *cells]


def error_of(cut: Cut, vertices: np.ndarray, faces: np.ndarray) -> float:
    """Return the RMS distance from the vertices that were cut away to a repaired surface."""
    distances = signed_distances(np.vstack(cut.lost_vertices), vertices[faces])
    return float(np.sqrt(np.mean(distances**2)))


def errors_in_deviations(cut: Cut, result: Any) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each patch's kind, and its new vertices' errors and stated deviations."""
    for hole in result.holes:
        own = np.unique(result.faces[result.record.face_features["hole_id"] == hole.id])
        own = own[own >= len(cut.mesh.vertices)]
        if len(own) and (k := cut.piece_of(hole)) is not None:
            errors = np.abs(signed_distances(result.vertices[own], cut.pieces[k]))
            yield hole.filled_with, errors, result.uncertainty[own]


def real_meshes(folder: Path) -> None:
    methods, ratios, checks = ("auto", "fair", "csrbf", "flat"), {}, {}
    for cut in cuts(folder, (SIZES[0], SIZES[-1])):
        used, faces = np.unique(cut.mesh.faces, return_inverse=True)
        peer = error_of(cut, *meshfix(cut.mesh.vertices[used], faces.reshape(-1, 3)))
        results = [hf.fill_mesh(cut.mesh, method=method) for method in methods]
        ratios[cut.name] = [error_of(cut, r.vertices, r.faces) / peer for r in results]
        for method, result in zip(methods, results, strict=True):
            for kind, *pair in errors_in_deviations(cut, result):
                checks.setdefault(f"{method}: {kind}" if method == "auto" else method, []).append(
                    pair
                )
    ratios["geometric mean"] = np.exp(np.log(list(ratios.values())).mean(axis=0))
    print_table(
        ["Error over pymeshfix's", *methods],
        ([n, *(f"{r:.2f}" for r in row)] for n, row in ratios.items()),
    )
    rows = []
    for name, pairs in sorted(checks.items()):
        # Coordinates in a file are rounded, so an error under a millionth of the mesh is none.
        within = [np.mean([np.mean(e <= k * s + 1e-6) for e, s in pairs]) for k in (1, 2, 3)]
        rows.append([name, str(len(pairs)), *(f"{share:.0%}" for share in within)])
    print_table(["Patches", "holes", "within 1 σ", "within 2 σ", "within 3 σ"], rows)


def main() -> None:
    if sys.argv[1:]:
        real_meshes(Path(sys.argv[1]))
        return
    print_table(["", "RMS distance to the truth", "seconds", "speed"], repairs())
    with tempfile.TemporaryDirectory() as scratch:
        print(scale(Path(scratch, "mesh.npz")))
    if find_spec("meshlib"):
        print_table(
            ["Faces, with 20 holes", "processor seconds", "over MeshLib's"], beside_meshlib()
        )
    print_table(["Faces", "marked areas", "processor seconds"], retouching())
    photograph()
    header = ["1 pixel: csrbf", "lcsrbf", "auto", "7 pixels: csrbf", "lcsrbf", "auto"]
    print_table(["RMSE on scratches", *header], which_when())


if __name__ == "__main__":
    main()
