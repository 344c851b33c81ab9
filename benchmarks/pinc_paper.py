"""The three experiments of the PINC paper, as RMSE on a scale of 0 to 1."""

from collections.abc import Iterator

import numpy as np
from common import print_table, rmse
from skimage import data, draw
from skimage.transform import downscale_local_mean

import napari_holefill as hf
from napari_holefill.datasets.rockpile import rock_pile

UNIT_RANGE = {"lower": 0, "upper": 1}


def score(image: np.ndarray, truth: np.ndarray, **options: object) -> tuple[float, float]:
    """Return the RMSE over the missing pixels, and the share left. As in the paper, those are 0."""
    filled, holes = hf.fill(image, region="all", **options).data, np.isnan(image)
    return rmse(np.nan_to_num(filled), truth, holes), float(np.isnan(filled[holes]).mean())


def cell(error: float, left: float) -> str:
    return f"{error:.3f}" + (f" ({left:.1%} left)" if left else "")


def shaped_holes(shape: tuple[int, ...]) -> np.ndarray:
    """Return rows of discs, squares and bars, of growing size."""
    holes = np.zeros(shape, bool)
    for step, x in enumerate(range(30, 240, 38)):
        half = 3 + 2 * step
        holes[draw.disk((60, x), half)] = True
        holes[128 - half : 128 + half, x - half : x + half] = True
        holes[175:225, x - half // 2 : x + half // 2 + 1] = True
    return holes


def photograph() -> Iterator[list[str]]:
    truth = downscale_local_mean(data.camera(), 2) / 255
    masks = np.random.default_rng(0).random(truth.shape) < 0.9, shaped_holes(truth.shape)
    runs = {
        f"{name}, order {order}": {"window": 15, "order": order, **UNIT_RANGE, **options}
        for name, options in (
            ("NC", {"method": "nc"}),
            ("PINC as published", {"method": "pinc", "stabilize": False}),
            ("PINC stabilized", {"method": "pinc"}),
        )
        for order in (0, 2)
        if order or "stabilized" not in name
    }
    for name, options in (runs | {"auto": {}}).items():
        yield [name, *(cell(*score(np.where(m, np.nan, truth), truth, **options)) for m in masks)]


def rocks() -> Iterator[list[str]]:
    piles = [rock_pile(seed=seed) for seed in range(5)]
    piles = [((scan - t.min()) / np.ptp(t), (t - t.min()) / np.ptp(t)) for scan, t in piles]
    runs = (
        ("NC 9", "0.055", {"method": "nc", "window": 9}),
        ("NC 15", "0.031", {"method": "nc", "window": 15}),
        ("adaptive NC", "0.030", {"method": "adaptive-nc"}),
        ("PINC 9 as published", "0.029", {"method": "pinc", "stabilize": False}),
        ("PINC 9 stabilized", "", {"method": "pinc"}),
    )
    for name, published, options in runs:
        cells = [
            cell(*np.mean([score(*pile, **options, **bounds) for pile in piles], axis=0))
            for bounds in (UNIT_RANGE, {"upper": "columns"})
        ]
        yield [name, published, *cells]
    yield ["auto", "", cell(*np.mean([score(*pile) for pile in piles], axis=0)), ""]


if __name__ == "__main__":
    print_table(["window 15, σ = 1.5", "90% lost at random", "shaped holes"], photograph())
    print_table(["order 2", "the paper", "bounds 0 and 1", "occlusion limit"], rocks())
