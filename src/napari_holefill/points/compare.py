"""Rank the methods for clouds on holes cut in the user's own points."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.options import Method
from napari_holefill.core.threads import Progress, stage, watch
from napari_holefill.points.conversion.range_images import range_image
from napari_holefill.points.methods import METHODS
from napari_holefill.points.search import Search, search_cloud
from napari_holefill.points.sites import Sites
from napari_holefill.points.uncertainty.trials import Trials, cut_trials, radii_of
from napari_holefill.raster.compare import Comparison, Score, compare, score_of
from napari_holefill.records import PointCloud

# The radii of the test holes in a cloud that has no holes, and the bands of distance, in spacings.
_RADII = np.geomspace(2.5, 8.0, 32)
_BANDS = (1.5, 2.5, 4.0, 6.0, 9.0, 14.0, 22.0, 35.0)
_FEWEST_PER_BAND = 20


def compare_points(
    cloud: ArrayLike | PointCloud,
    *,
    methods: Sequence[str] | None = None,
    progress: Progress | None = None,
    **search_options: Any,
) -> Comparison:
    """Cut holes as wide as the real ones out of measured points, and score each method on them.

    An organised scan is compared as the range image that it is, with the methods for images.

    Parameters
    ----------
    cloud : (points, 3) array or PointCloud
        As for `fill_points`.
    methods
        The names to try, each with its default settings. By default, all.
    progress
        Called now and then with the share done. An exception that it raises cancels the work.
    **search_options
        `classes`, `ground_filter`, `surface` and `max_edge`, as for `fill_points`.

    Returns
    -------
    Comparison
        The errors across the surface, in the cloud's units, with the best method first.

    Raises
    ------
    ValueError
        If a method or an option is unknown, or there are too few points to cut holes in.

    Examples
    --------
    >>> x, y = np.mgrid[-20:20, -20:20].reshape(2, -1)
    >>> bowl = np.column_stack([x, y, (x * x + y * y) / 100])
    >>> compare_points(bowl, methods=["nearest", "imls"]).best
    'imls'
    """
    for name in search_options.keys() - {"classes", "ground_filter", "surface", "max_edge"}:
        raise ValueError(f"{name} does not apply to a point cloud.")
    names = list(METHODS) if methods is None else [methods] if isinstance(methods, str) else methods
    if not names:
        raise ValueError(f"methods is empty; name some of {', '.join(METHODS)}.")
    with watch(progress):
        with stage(0.0, 0.3):
            search = search_cloud(cloud, **search_options)
        if not isinstance(search, Search):
            with stage(0.3, 1.0):
                return compare(range_image(search.cloud), methods=methods)
        chosen = [METHODS.find(name) for name in dict.fromkeys(names)]
        with stage(0.3, 0.4):
            trials = _trials(search)
        sites, scores = trials.sites, []
        deepest = np.sort(sites.clearance)[-min(_FEWEST_PER_BAND, len(sites.hole))]
        bands = np.digitize(np.minimum(sites.clearance, deepest), _BANDS)
        bands = np.unique(bands, return_inverse=True)[1]
        for done, method in enumerate(chosen):
            with stage(0.4 + 0.6 * done / len(chosen), 0.4 + 0.6 * (done + 1) / len(chosen)):
                scores.append(_score(method, trials, bands))
    return Comparison(
        tuple(sorted(scores, key=lambda score: score.rmse)),
        tuple(_means(bands, sites.clearance * sites.spacing[sites.hole]).tolist()),
        len(bands),
        element="point",
        distance_unit=search.cloud.unit or "units",
    )


def _trials(search: Search) -> Trials:
    radii: Floats = _RADII
    if len(search.gaps) and len((real := Sites.in_gaps(search.surface, search.gaps)).hole):
        radii = radii_of(real)
    if (trials := cut_trials(search.surface, radii)) is None:
        raise ValueError("There are too few points on one surface to cut test holes in.")
    return trials


def _score(method: Method, trials: Trials, bands: Ints) -> Score:
    seconds = []
    for run in range(2):  # The first run may have to compile.
        with stage(run / 2, (run + 1) / 2):
            start = time.perf_counter()
            heights = method.function(trials.sites, **method.settings({})).values
            seconds.append(time.perf_counter() - start)
    errors = (heights - trials.truth) * trials.sites.spacing[trials.sites.hole]
    return score_of(method.name, errors, bands, min(seconds))


def _means(bands: Ints, values: Floats) -> Floats:
    return np.bincount(bands, values) / np.bincount(bands)
