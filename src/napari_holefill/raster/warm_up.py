"""Compile the default fill before it is needed."""

from functools import cache

import numpy as np

from napari_holefill.raster.fill import fill


@cache
def warm_up() -> None:
    """Fill a small image with a narrow and a wide hole, once in each process."""
    y, x = np.indices((96, 96))
    holes = (np.hypot(y - 48, x - 48) < 26) | (np.hypot(y - 9, x - 9) < 3)
    fill(np.sin(y / 7) * np.cos(x / 5), holes).uncertainty  # noqa: B018
