"""The three ways to improve a canvas."""

import numpy as np

from napari_holefill.core.arrays import Ints
from napari_holefill.core.threads import stage
from napari_holefill.raster.grid.relaxation import Unknowns
from napari_holefill.raster.methods.texture import filters
from napari_holefill.raster.methods.texture.canvas import Canvas, Slopes
from napari_holefill.raster.methods.texture.steering import Steering

STEERING_ROUNDS = 3
TENSION = 0.08

# The tension of the first spline, which must not overshoot.
_FIRST_TENSION = 0.03
# The weight and the tension of the steered spline beside the learned filters.
_BACKING, _BACKING_TENSION = 0.025, 0.08
# The steps of the solver: so many for any hole, and so many more for each pixel of its depth.
_SPANNING_STEPS, _STEERING_STEPS, _LEARNING_STEPS = (16, 6), (40, 3), (100, 5)
# Depth beyond this adds no steps.
_DEEPEST = 12


def span(canvas: Canvas) -> None:
    """Fill with a spline in tension that knows no direction."""
    unknowns = Unknowns(canvas.free, canvas.depth, reach=1)
    equations = Steering(canvas, unknowns).unsteered(_FIRST_TENSION)
    unknowns.relax(canvas.values, [equations], _step_counts(unknowns, _SPANNING_STEPS))


def steer(canvas: Canvas, count: int, tension: float = TENSION) -> None:
    """Fill with a spline that follows the structure of the last fill, `count` times."""
    unknowns = Unknowns(canvas.free, canvas.depth, reach=1)
    steering, counts = Steering(canvas, unknowns), _step_counts(unknowns, _STEERING_STEPS)
    for done in range(count):
        with stage(done / count, (done + 1) / count):
            unknowns.relax(canvas.values, [steering.steered(Slopes.of(canvas), tension)], counts)


def learn(canvas: Canvas, learning: filters.Learning) -> None:
    """Fill with the prediction filters learned from the last fill.

    The steered spline stays in with a small weight: the filters do not fit at the border, and can
    be too loose deep in a hole.
    """
    slopes, unknowns = Slopes.of(canvas), Unknowns(canvas.free, canvas.depth, learning.reach)
    equations = [Steering(canvas, unknowns).steered(slopes, _BACKING_TENSION, _BACKING)]
    equations += filters.learn_filters(canvas, unknowns, slopes, learning)
    counts = _step_counts(unknowns, _LEARNING_STEPS)
    unknowns.relax(canvas.values, equations, counts, exact=True)


def _step_counts(unknowns: Unknowns, steps: tuple[float, float]) -> Ints:
    return np.rint(steps[0] + steps[1] * np.minimum(unknowns.depths, _DEEPEST)).astype(np.int64)
