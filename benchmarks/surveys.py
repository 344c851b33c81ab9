"""A survey larger than memory: time and peak memory as it grows. Linux only."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import laspy
import numpy as np
from common import in_new_process, print_table

import napari_holefill as hf
from napari_holefill.datasets.lidar import survey
from napari_holefill.jobs.job import Job
from napari_holefill.jobs.surveys import fill_survey

# A tile of this side holds 500,000 points. The simulated holes lie across the tiles' edges.
SIDE, SHIFT = 500, 20


def write_tiles(folder: Path, count: int) -> list[Path]:
    """Write tiles in a near square. Each is the mirror image of its neighbours, so they join."""
    cloud, columns, paths = survey(side=SIDE + SHIFT), int(np.ceil(np.sqrt(count))), []
    cloud = cloud.take((cloud.xyz[:, :2] > SHIFT).all(axis=1))
    for number in range(count):
        place = np.array(divmod(number, columns))
        xy = np.where(place % 2, SIDE + SHIFT - cloud.xyz[:, :2], cloud.xyz[:, :2] - SHIFT)
        header = laspy.LasHeader(version="1.4", point_format=6)
        header.scales = [0.001] * 3
        las = laspy.LasData(header)
        (las.x, las.y), las.z = (xy + SIDE * place).T, cloud.xyz[:, 2]
        las.classification = cloud.features["classification"]
        paths.append(folder / f"{number:03}.laz")
        las.write(paths[-1])
    return paths


def timed(tiles: list[Path], folder: Path) -> float:
    hf.fill_points(survey(side=80))
    start = time.perf_counter()
    print(fill_survey(tiles, folder, Job()).splitlines()[0])
    return time.perf_counter() - start


def rows(millions: list[int]) -> Iterator[list[str]]:
    for size in millions:
        with tempfile.TemporaryDirectory() as scratch:
            tiles = write_tiles(Path(scratch), 2 * size)
            seconds, memory = in_new_process(timed, tiles, Path(scratch, "out"))
        yield [f"{size}", f"{seconds:.0f}", f"{seconds / size:.1f}", f"{memory:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", type=int, nargs="*", default=[2, 10, 50], help="of points")
    table = list(rows(parser.parse_args().millions))
    print_table(["million points", "seconds", "seconds for a million", "peak GB"], table)


if __name__ == "__main__":
    main()
