"""The lazy result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.chunked.lazy import as_dask, load
from napari_holefill.core.chunked.streams import Stream
from napari_holefill.core.options import Method
from napari_holefill.raster.finish import Finished, recorded, with_water
from napari_holefill.raster.labelled import Labelled
from napari_holefill.raster.measurement.result import Measurable
from napari_holefill.raster.report import RasterReport
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.bounds import BOUNDS
from napari_holefill.raster.simulation.sampler import Sampler
from napari_holefill.raster.tiled.graph import Graph
from napari_holefill.raster.tiled.job import Job
from napari_holefill.raster.tiled.scales import SCALES
from napari_holefill.raster.uncertainty.calibration import deviation_type
from napari_holefill.records import Raster
from napari_holefill.records.history import FillStep, with_earlier


@dataclass(frozen=True, eq=False)
class LazyFillResult(Labelled, Measurable):
    """A filled image whose tiles are computed when they are asked for.

    `data`, `filled`, `uncertainty` and the data of `record` are dask arrays, and mean what they do
    in a `FillResult`.
    """

    data: Any = field(repr=False)
    filled: Any = field(repr=False)
    uncertainty: Any = field(repr=False)
    record: Raster = field(repr=False)
    _graph: Graph = field(repr=False)
    _sampler: Sampler = field(repr=False)

    @cached_property
    def report(self) -> RasterReport:
        """What was filled and left. This fills any tile that has not been computed yet."""
        return self._graph.report()

    def _fill_another(self, given: Arguments, *method: Any) -> Any:
        return fill_lazily(given, *method)

    def _report_streams(self, with_error: bool) -> list[Stream]:
        return self._graph.streams(with_error)


def fill_lazily(given: Arguments, method: Method, settings: Mapping[str, Any]) -> Any:
    """Return a `LazyFillResult`, without reading a pixel."""
    return lazy_result(Job(given, method, settings, SCALES[given.dims], _fill_overview))


def _fill_overview(job: Job, of_deviations: bool) -> Floats:
    result = lazy_result(job, is_overview=True)
    return load(result.uncertainty if of_deviations else result.data)


def lazy_result(job: Job, is_overview: bool = False) -> LazyFillResult:
    """Return the result of a job."""
    given = job.given
    for name in BOUNDS:
        if isinstance(rule := getattr(given, name), str) and len(job.tiling.tiles()) > 1:
            raise ValueError(
                f"{name}={rule!r} needs whole {rule}, and this image is filled in tiles. "
                "Give a number or an image, or load the image into memory."
            )
    graph, source = Graph(job), as_dask(given.raster.data)._meta
    sigma = None
    if job.method.has_uncertainty:
        sigma = graph.uncertainty(np.empty(0, deviation_type(source.dtype)))
    data, filled = graph.image("data", source), graph.image("filled", np.empty(0, bool))
    stored, pending = graph.image("stored", source), graph.image("pending", np.empty(0, np.uint8))
    if not is_overview:
        data, filled, stored = with_water(given, Finished(data, filled, stored), job.settings)
    step = FillStep(job.method.name, job.all_settings)
    record = recorded(given, stored, filled, step, sigma, pending)
    sigma = with_earlier(sigma, filled, given.raster.history)
    sampler = Sampler(given, data, record, lambda: sigma, job.method.is_stepped(job.settings))
    return LazyFillResult(data, filled, sigma, record, graph, sampler)
