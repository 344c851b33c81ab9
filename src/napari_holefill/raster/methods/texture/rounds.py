"""The two ways to improve a tile."""

import numpy as np

from napari_holefill.core.threads import stage
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.grid.leastsquares import LeastSquares
from napari_holefill.raster.methods.texture import filters
from napari_holefill.raster.methods.texture.canvas import SQUARE, Canvas, Slopes
from napari_holefill.raster.methods.texture.steering import Steering

STEERING_ROUNDS = 3
TENSION = 0.08
POOLING = filters.Pooling(sigma=5.0, tile_share=0.005)

# Keeps a pixel in place that no equation determines.
_HOLD = 1e-10
_TOLERANCE = 1e-2


class Rounds:
    """Rounds of fitting a model to a tile's present fill, and filling it again by that model."""

    def __init__(self, tile: Canvas) -> None:
        """Prepare what all rounds share."""
        self._tile, self._steering = tile, Steering(tile)
        self._number = np.zeros(tile.free.shape, np.int32)

    def steer(self, count: int = STEERING_ROUNDS, tension: float = TENSION) -> None:
        """Fill with a spline that follows the structure of the last fill, `count` times."""
        unknowns = find_groups(self._tile.free, reach=2)
        for done in range(count):
            with stage(0.5 * done / count, 0.5 * (done + 1) / count):
                system = LeastSquares(self._tile.values, self._number, unknowns, [SQUARE])
                self._steering.add(system, self.slopes(), tension, weight=1.0)
                system.hold(_HOLD)
                system.solve(_TOLERANCE)

    def learn(self, pooling: filters.Pooling = POOLING, steering: float = 0.025) -> None:
        """Fill with the prediction filters learned from the last fill.

        The steered spline stays in with the small weight `steering`: the filters do not fit at the
        border, and can be too loose deep in a hole.
        """
        tile, slopes = self._tile, self.slopes()
        unknowns = find_groups(tile.free, reach=filters.REACH)
        with stage(0.5, 1.0):
            system = LeastSquares(tile.values, self._number, unknowns, filters.FOOTPRINTS)
            self._steering.add(system, slopes, TENSION, weight=steering)
            filters.add_predictions(system, tile, slopes, pooling)
            system.hold(_HOLD)
            system.solve(_TOLERANCE)

    def slopes(self) -> Slopes:
        """Measure the present fill."""
        return Slopes.of(self._tile, self._steering.trust)
