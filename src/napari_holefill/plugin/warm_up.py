"""Compile each kind's default fill while the user is still looking at its widget."""

from functools import cache

import numpy as np

from napari_holefill.datasets.lidar import survey
from napari_holefill.datasets.pot import broken_pot
from napari_holefill.mesh.fill import fill_mesh
from napari_holefill.points.fill import fill_points
from napari_holefill.raster.fill import fill


@cache
def for_images() -> None:
    """Fill a small image with a narrow and a wide hole, and calibrate it."""
    y, x = np.indices((96, 96))
    holes = (np.hypot(y - 48, x - 48) < 26) | (np.hypot(y - 9, x - 9) < 3)
    str(fill(np.sin(y / 7) * np.cos(x / 5), holes).report)


@cache
def for_clouds() -> None:
    """Fill a small survey."""
    fill_points(survey(side=120))


@cache
def for_meshes() -> None:
    """Fill the sample mesh."""
    fill_mesh(broken_pot())
