"""Point clouds: accuracy, speed and memory beside SciPy, and where IMLS beats MLS."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import fastest, in_new_process, print_table
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
from scipy.spatial import Delaunay, KDTree

import napari_holefill as hf
from napari_holefill.datasets.lidar import survey
from napari_holefill.points.methods import METHODS, mls
from napari_holefill.points.search import search_cloud
from napari_holefill.points.sites import Sites

COMPARED = ("auto", "imls", "idw", "nearest")


def ground_of(cloud: hf.PointCloud) -> np.ndarray:
    """Return the ground class, or all points of a cloud without classes."""
    return cloud.xyz[cloud.features.get("classification", np.full(len(cloud.xyz), 2)) == 2]


def thin_plate(points: np.ndarray, xy: np.ndarray) -> np.ndarray:
    origin, spacing = xy.mean(axis=0), np.median(KDTree(points[:, :2]).query(xy, [150])[0]) / 7
    fit = RBFInterpolator((points[:, :2] - origin) / spacing, points[:, 2], 150, smoothing=1.0)
    return fit((xy - origin) / spacing)


def scores(points: np.ndarray) -> list[str]:
    """Cut twenty holes of 150 points, fill them, and read the surface at the removed points."""
    points = points - np.median(points, axis=0)
    points = points[np.argsort(np.abs(points[:, :2]).max(axis=1), kind="stable")[:30_000]]
    tree, gone = KDTree(points[:, :2]), np.zeros(len(points), bool)
    low, high = np.quantile(points[:, :2], [0.15, 0.85], axis=0)
    inner = points[((points[:, :2] > low) & (points[:, :2] < high)).all(axis=1), :2]
    gone[tree.query(np.random.default_rng(0).choice(inner, 20, replace=False), 150)[1]] = True
    kept, (*xy, truth) = points[~gone], points[gone].T
    results = {method: hf.fill_points(kept, method=method) for method in COMPARED}
    around = kept[np.unique(KDTree(kept[:, :2]).query(np.transpose(xy), 60)[1])]
    clouds = [*(np.vstack([around, r.new_points]) for r in results.values()), around]
    found = [LinearNDInterpolator(cloud[:, :2], cloud[:, 2])(*xy) for cloud in clouds]
    errors = np.array([*found, thin_plate(kept, np.transpose(xy))]) - truth
    inside = np.isfinite(errors).all(axis=0)
    auto = results["auto"]
    distance, nearest = KDTree(auto.new_points[:, :2]).query(np.transpose(xy))
    filled = inside & (distance < KDTree(kept[:, :2]).query(np.transpose(xy))[0])
    covered = np.mean((np.abs(errors[0]) < 2 * auto.uncertainty[nearest])[filled])
    rmse = np.sqrt(np.mean(errors[:, inside] ** 2, axis=1))
    return [*(f"{each:.3f}" for each in rmse), f"{covered:.0%}"]


def accuracy(files: list[Path]) -> None:
    clouds = {path.name: hf.read(path) for path in files} or {"simulated survey": survey()}
    rows = ([name, *scores(ground_of(cloud))] for name, cloud in clouds.items())
    print_table(["survey", *COMPARED, "triangles", "SciPy thin plate", "auto within 2σ"], rows)


def conditioning() -> Iterator[list[str]]:
    """Fit the bottom of a bowl from a rim that is ever more nearly one circle."""
    turn = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    for width in (1e-1, 1e-4, 1e-5, 1e-8):
        radius = 10 + width * (-1) ** np.arange(80)
        x, y = radius * np.cos(turn), radius * np.sin(turn)
        condition = np.linalg.cond(np.array([x**0, x, y, x * x, x * y, y * y])) ** 2
        fits = (mls.normal_equation_heights, mls.orthogonal_heights)
        misses = [fit(np.array([x, y, radius**2 / 50]), np.zeros((2, 1)), 3.0)[0] for fit in fits]
        yield [f"{width:.0e}", f"{condition:.0e}", *(f"{abs(miss):.0e}" for miss in misses)]


def fitting() -> Iterator[list[str]]:
    search = search_cloud(ground_of(survey(side=320)))
    sites = Sites.in_gaps(search.surface, search.gaps)
    xy = sites.to_world(METHODS["nearest"].function(sites).values)[:, :2]
    peer = fastest(partial(thin_plate, search.surface.xyz, xy))[0]
    for method in ("auto", "imls"):
        seconds = fastest(partial(METHODS[method].function, sites))[0]
        yield [f"{method}, {len(xy):,} new points", f"{seconds:.2f}", f"{peer / seconds:.0f}×"]


def timed(path: Path, method: str) -> float:
    points = np.load(path)
    work = (
        (lambda p: Delaunay(p[:, :2]))
        if method not in METHODS
        else partial(hf.fill_points, method=method)
    )
    work(ground_of(survey()))
    start = time.perf_counter()
    work(points)
    return time.perf_counter() - start


def scale(path: Path) -> Iterator[list[str]]:
    for side, methods in ((570, ["auto"]), (1650, ["auto", "imls", "SciPy's Delaunay alone"])):
        np.save(path, points := ground_of(survey(side=side)))
        for method in methods:
            seconds, memory = in_new_process(timed, path, method)
            yield [f"{len(points):,}", method, f"{seconds:.1f}", f"{memory:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surveys", type=Path, nargs="*", help="test accuracy alone, on these files")
    accuracy(files := parser.parse_args().surveys)
    if files:
        return
    print_table(["width of the rim", "condition number", "error of mls", "of imls"], conditioning())
    print_table(["fitting", "seconds", "speed over SciPy's RBFInterpolator"], fitting())
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["points", "search and fill", "seconds", "peak GB"], scale(Path(scratch, "a.npy"))
        )


if __name__ == "__main__":
    main()
