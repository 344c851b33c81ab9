"""Rank the methods on holes cut in the user's own data."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.options import Method
from napari_holefill.core.phrases import counted
from napari_holefill.core.threads import Progress, stage, watch
from napari_holefill.raster.methods.diagnosis import diagnose
from napari_holefill.raster.methods.table import METHODS, check_dims
from napari_holefill.raster.request.frames import check_request
from napari_holefill.raster.solving import Solver
from napari_holefill.raster.validation.scores import Outcome, as_filler, cross_validate
from napari_holefill.raster.validation.trials import trials_for
from napari_holefill.records import Raster

_FEWEST_PER_DISTANCE = 20


@dataclass(frozen=True)
class Score:
    """One method's errors, in the data's units, over the test pixels that it filled.

    `filled_share` is under 1 if it left some. `seconds` is its time on all the test windows.
    """

    method: str
    rmse: float
    mae: float
    seconds: float
    filled_share: float
    rmse_by_distance: tuple[float, ...]


def score_of(method: str, errors: Floats, bands: Ints, seconds: float) -> Score:
    """Sum up a method's errors, which are NaN where it gave no value, in all and by `bands`."""
    filled = np.isfinite(errors)
    errors = np.where(filled, np.abs(errors), 0)
    with np.errstate(invalid="ignore"):
        by_distance = np.sqrt(np.bincount(bands, errors**2) / np.bincount(bands, filled))
        rmse, mae = np.sqrt(np.sum(errors**2) / filled.sum()), errors.sum() / filled.sum()
    share = float(filled.mean())
    return Score(method, float(rmse), float(mae), seconds, share, tuple(by_distance.tolist()))


@dataclass(frozen=True)
class Comparison:
    """The methods' scores, best first. One that left test pixels comes after all that did not.

    Attributes
    ----------
    rows
        One score for each method.
    distances, distance_unit
        The mean distances to data that `rmse_by_distance` belongs to, and their unit.
    pixels_tested, element
        How many measured pixels or points were cut out, and which of the two they are.
    by_cause
        Whether the test holes were cut the way that the real ones arose.
    """

    rows: tuple[Score, ...]
    distances: tuple[float, ...]
    pixels_tested: int
    element: str = "pixel"
    distance_unit: str = "px"
    by_cause: bool = False

    @property
    def best(self) -> str:
        """The name of the first method."""
        return self.rows[0].method

    def __str__(self) -> str:
        """Return the ranked table."""
        cells = table_cells(self)
        width = max(len(row[0]) for row in cells)
        lines = [row[0].ljust(width) + "".join(f"{c:>11}" for c in row[1:]) for row in cells]
        return "\n".join([*lines, caption(self)])

    def to_csv(self) -> str:
        """Return the table as CSV, with a column for each distance."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        digits = ".1f" if self.distance_unit == "px" else ".3g"
        by_distance = [
            f"rmse_at_{distance:{digits}}_{self.distance_unit}" for distance in self.distances
        ]
        writer.writerow(["method", "rmse", "mae", "seconds", "filled_share", *by_distance])
        for row in self.rows:
            numbers = (row.rmse, row.mae, row.seconds, row.filled_share, *row.rmse_by_distance)
            writer.writerow([row.method, *("" if np.isnan(n) else n for n in numbers)])
        return text.getvalue()


def table_cells(comparison: Comparison) -> list[list[str]]:
    """Return the header and the rows, as they are shown."""
    return [["method", "RMSE", "MAE", "seconds"]] + [
        [
            row.method + "*" * (row.filled_share < 1),
            f"{row.rmse:.4g}",
            f"{row.mae:.4g}",
            f"{row.seconds:.3f}",
        ]
        for row in comparison.rows
    ]


def caption(comparison: Comparison) -> str:
    """Return what a reader of the table needs to know."""
    tested = counted(comparison.pixels_tested, f"measured {comparison.element}")
    lines = [f"Errors on {tested}, cut out and filled."]
    if comparison.by_cause:
        lines.append("They were cut out the way that the real holes arose.")
    lines += [
        f"* {row.method} filled only {np.floor(1000 * row.filled_share) / 10:g}% of them."
        for row in comparison.rows
        if row.filled_share < 1
    ]
    return "\n".join(lines)


def compare(
    image: ArrayLike | Raster,
    mask: ArrayLike | None = None,
    *,
    methods: Sequence[str] | None = None,
    measure: str | None = None,
    cause: str | None = None,
    progress: Progress | None = None,
    **hole_options: Any,
) -> Comparison:
    """Cut test holes out of measured data, and score each method on them.

    Where the cause of the real holes is known, such as saturation or shadows, the test holes are
    cut the same way. Otherwise they only have the real holes' shapes. Large images and stacks are
    sampled, so the cost is bounded. The test holes are the same on every call.

    Parameters
    ----------
    image, mask, progress
        As for `fill`. An image without holes is tested with round ones.
    methods
        The names to try, each with its default settings. By default, all.
    measure : {"depth", "disparity", "counts"}, optional
        What the values are, for the methods that take it.
    cause : {"random", "shadow", "steep"}, optional
        Why the pixels are missing, as for `auto`. The test holes are cut that way.
    **hole_options
        `guide`, `lower`, `upper`, `period`, `region`, `nodata`, `channel_axis`, `axes`,
        `spatial_dims`, `spacing`, `max_hole_size` and `exclude`, as for `fill`. Only `auto` uses
        the guide and the neighbouring frames.

    Returns
    -------
    Comparison
        The scores, best first.

    Raises
    ------
    ValueError
        If an argument is not valid, or too little is measured to cut test holes in.

    Examples
    --------
    >>> bowl = np.hypot(*np.mgrid[-30:30, -30:30]) ** 2
    >>> compare(bowl, methods=["nearest", "spline"]).best
    'spline'
    """
    frames = check_request(image, mask, **hole_options)
    able = [name for name, method in METHODS.items() if frames.dims == 2 or method.fills_volumes]
    names = able if methods is None else [methods] if isinstance(methods, str) else methods
    chosen = [METHODS.find(name) for name in dict.fromkeys(names)]
    if not chosen:
        raise ValueError(f"methods is empty; name some of {', '.join(METHODS)}.")
    for method in chosen:
        check_dims(method, frames.dims)
    hints = METHODS["auto"].settings({"measure": measure, "cause": cause})
    if measure == "labels":
        raise ValueError("Labels have no error in their values to compare; fill them with auto.")
    with watch(progress):
        found = trials_for(
            frames,
            frames.some_frames(),
            lambda _, patch: diagnose(patch, **hints).cutter,
            thorough=True,
        )
        trials = [trial for _, trial in found]
        if not trials:
            raise ValueError("Too little is measured to cut test holes in; use a larger image.")
        depths = np.concatenate([np.tile(t.depth, len(t.truth)) for t in trials])
        bands = _distance_bands(depths)
        fillers = [as_filler(_with_hints(method, hints)) for method in chosen]
        # The first trial runs twice, so that compiling is not timed.
        with stage(0.0, 1 / (len(trials) + 1)):
            cross_validate(fillers, trials[:1])
        with stage(1 / (len(trials) + 1), 1.0):
            outcomes = cross_validate(fillers, trials)
    scores = [_score(m.name, own, bands) for m, own in zip(chosen, outcomes, strict=True)]
    scores.sort(key=lambda score: (-score.filled_share, score.rmse))
    distances = np.bincount(bands, depths) / np.bincount(bands)
    tested, by_cause = sum(len(t.depth) for t in trials), all(t.by_cause for t in trials)
    return Comparison(tuple(scores), tuple(distances.tolist()), tested, by_cause=by_cause)


def _distance_bands(depths: Floats) -> Ints:
    """Sort the pixels into bands of distance that widen inward; the last is never tiny."""
    bands = np.rint(2 * np.log2(np.rint(np.maximum(depths, 1)))).astype(int)
    deepest = np.sort(bands)[-min(_FEWEST_PER_DISTANCE, len(bands))]
    return np.unique(np.minimum(bands, deepest), return_inverse=True)[1]


def _with_hints(method: Method, hints: dict[str, Any]) -> Solver:
    options = method.options
    given = {
        n: hint for n, hint in hints.items() if hint and n in options and hint in options[n].choices
    }
    return partial(method.function, **method.settings(given))


def _score(method: str, outcomes: list[Outcome], bands: Ints) -> Score:
    errors = np.concatenate([outcome.errors.ravel() for outcome in outcomes])
    return score_of(method, errors, bands, sum(outcome.seconds for outcome in outcomes))
