"""The ground filter against reference ground, and the terrain model against triangles."""

import argparse
from pathlib import Path

import numpy as np
from common import print_table
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

import napari_holefill as hf
from napari_holefill.datasets.lidar import survey
from napari_holefill.points.classes import METRES
from napari_holefill.points.ground import find_ground
from napari_holefill.points.terrain.model import terrain_model

MOST_POINTS = 80_000


def filter_errors(everything: Path, reference: Path) -> list[str]:
    """Score the filter as the ISPRS test does, given all points and the ground among them."""
    points = hf.read(everything).xyz
    truth, found = KDTree(hf.read(reference).xyz).query(points)[0] < 1e-6, find_ground(points)
    return [f"{share.mean():.1%}" for share in (~found[truth], found[~truth], found != truth)]


def model_errors(cloud: hf.PointCloud) -> list[str]:
    """Withhold a tenth of the ground, and read grids of 1 m, and the triangles, at those points."""
    spread = np.abs(cloud.xyz[:, :2] - np.median(cloud.xyz[:, :2], axis=0)).max(axis=1)
    cloud = cloud.take(np.sort(np.argsort(spread, kind="stable")[:MOST_POINTS]))
    is_ground = cloud.features.get("classification", np.full(len(cloud.xyz), 2)) == 2
    withheld = is_ground & (np.random.default_rng(1).random(len(is_ground)) < 0.1)
    size = 1 / METRES.get(cloud.unit or "", 1.0)
    model = terrain_model(cloud.take(~withheld), size)
    corner = np.array([model.record.transform[2], model.record.transform[5], 0])
    kept, (x, y, z) = cloud.xyz[is_ground & ~withheld] - corner, (cloud.xyz[withheld] - corner).T
    triangles = LinearNDInterpolator(kept[:, :2], kept[:, 2])
    rows, columns = (np.indices(model.filled.shape) + 0.5) * size
    ours, theirs, sigma = (
        map_coordinates(grid, [-y / size - 0.5, x / size - 0.5], order=1, mode="nearest")
        for grid in (model.record.data, triangles(columns, -rows), model.uncertainty)
    )
    errors = np.array([ours, theirs, triangles(x, y)]) - z
    inside = np.isfinite(errors).all(axis=0)
    rmse = np.sqrt(np.mean(errors[:, inside] ** 2, axis=1))
    covered = np.mean((np.abs(errors[0]) < 2 * sigma)[inside])
    return [*(f"{each:.3f}" for each in rmse), f"{covered:.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surveys", type=Path, nargs="*", help="classified surveys")
    parser.add_argument("--isprs", type=Path, nargs=2, metavar=("ALL", "GROUND"))
    arguments = parser.parse_args()
    if arguments.isprs:
        header = ["ground rejected", "objects accepted", "all errors"]
        print_table(header, [filter_errors(*arguments.isprs)])
    clouds = {path.name: hf.read(path) for path in arguments.surveys} or {"simulated": survey()}
    header = ["survey", "our grid", "grid from triangles", "triangles", "within 2σ"]
    print_table(header, ([name, *model_errors(cloud)] for name, cloud in clouds.items()))


if __name__ == "__main__":
    main()
