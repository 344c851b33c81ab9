"""The value of the nearest measured pixel.

That is u(x) = f(y), for the measured y with the least |x - y|.
"""

import numpy as np

from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.distance import nearest_known
from napari_holefill.raster.patch import Patch


def nearest(patch: Patch) -> Estimate:
    """Give each missing pixel the value of the nearest measured one.

    Suits class maps and other data in which a value between two others means nothing. Leaves
    steps on smooth surfaces.
    """
    down, across = nearest_known(patch.known, patch.aspect)
    at = rows, columns = np.nonzero(patch.wanted)
    patch.values[:, rows, columns] = patch.values[:, rows + down[at], columns + across[at]]
    return Estimate(patch.values)
