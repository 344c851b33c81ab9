"""A simulated airborne survey, whose ground has gaps under buildings, trees and a pond."""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.points.classes import GROUND, WATER
from napari_holefill.records import PointCloud

_TREES, _BUILDING = 5, 6


def ground_height(x: Floats, y: Floats) -> Floats:
    """Return the true ground, in metres from the survey's corner."""
    hills = 4 * np.sin(x / 31) * np.cos(y / 43) + 1.2 * np.sin((x + 2 * y) / 17)
    return 0.06 * x + hills + 0.25 * np.sin(x / 3.1 + np.sin(y / 7))


def survey(side: float = 200.0, density: float = 2.0, seed: int = 0) -> PointCloud:
    """Return a classified square of `side` metres, with `density` points on each square metre."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, side, (2, int(side * side * density)))
    z = ground_height(x, y) + rng.normal(0, 0.03, len(x))
    labels = np.full(len(x), GROUND, np.uint8)
    # Each 40 m plot has one thing on it.
    plots = int(np.ceil(side / 40))
    plot = (x // 40 * plots + y // 40).astype(int)
    kind, size, turn, *shift = rng.uniform(size=(5, plots * plots))[:, plot]
    dx, dy = x % 40 - 14 - 12 * shift[0], y % 40 - 14 - 12 * shift[1]
    level = ground_height(x - dx, y - dy)
    along = dx * np.cos(3 * turn) + dy * np.sin(3 * turn)
    across = dy * np.cos(3 * turn) - dx * np.sin(3 * turn)
    pond = (plot == plots + 1) & (np.hypot(along, 1.4 * across) < 10)
    house = ~pond & (kind < 0.4) & (np.abs(along) < 5 + 5 * size) & (np.abs(across) < 5)
    crown = 1 - (np.hypot(dx, dy) / (3 + 4 * size)) ** 2
    tree = ~pond & (kind >= 0.4) & (crown > 0)
    z[pond], labels[pond] = level[pond] - 1, WATER
    z[house], labels[house] = (level + 9 - 0.6 * np.abs(across))[house], _BUILDING
    z[tree] = level[tree] + 5 + 9 * np.sqrt(crown[tree]) * rng.uniform(0.6, 1, tree.sum())
    labels[tree] = _TREES
    return PointCloud(np.column_stack([x, y, z]), features={"classification": labels}, unit="m")
