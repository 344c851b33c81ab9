"""Fill georeferenced tiles as one surface, and write each tile with what was filled in it."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.chunked.streams import run_streams
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.notes import joined
from napari_holefill.core.phrases import counted
from napari_holefill.io.writing import writing
from napari_holefill.jobs import images
from napari_holefill.jobs.batch import NO_DATA, make_folder, target_in
from napari_holefill.jobs.job import For, Job, Notify, does_not_apply
from napari_holefill.jobs.journal import Journal, Row
from napari_holefill.jobs.mosaic_layout import MosaicTile, forget_tiles, join_tiles
from napari_holefill.jobs.one_file import write_report
from napari_holefill.raster.fill import report_streams
from napari_holefill.raster.finish import Finish, Finished, deviations_of, recorded
from napari_holefill.raster.request.alignment import with_nan
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.checks import check_arguments
from napari_holefill.raster.request.frames import Frames
from napari_holefill.raster.request.saturated import as_floats
from napari_holefill.records.history import LOWER_BOUND, PENDING, FillStep, with_earlier

_NOT_FOR_MOSAICS = ("frame", "axes", "spatial_dims", "voxel_size", "channel_axis", "holes_table")


class _Layers(NamedTuple):
    """The mosaic's result, channels first. `values` and `sample` have NaN where there is none."""

    values: Floats
    sample: Floats
    filled: Bools
    sigma: Floats
    pending: Array


def run_mosaic(
    sources: list[Path], folder: Path, job: Job, on_row: Callable[[Row], None], notify: Notify
) -> str:
    """Fill the tiles, and return the report on all of them. Each tile's row goes to `on_row`."""
    make_folder(folder)
    _check(sources, folder, job)
    try:
        with closing(Journal(folder, replace(job, mosaic=True), sources)) as journal, job.cluster():
            surface, tiles = join_tiles(sources, job.given(For.READING))
            result = images.fill_for(surface, job, notify)
            given, layers, streams = result._sampler.given, _layers(result, job.sample), []
            write = partial(_write_tile, given, result, surface.data.dtype, folder, job)

            def finish(tile: MosaicTile, _: Window, block: Any) -> None:
                written, row = write(tile, block)
                journal.note(journal.inputs(tile.path), written, row)
                on_row(row)

            for tile in tiles:
                if row := journal.kept(tile.path):
                    on_row(row)
                    continue
                first, *others = (layer[:, *tile.window].rechunk(-1) for layer in layers)
                block = first.map_blocks(_Layers, *others, meta=np.empty(0, object))
                streams.append((block, partial(finish, tile)))
            if len(streams) < len(tiles) and not job.report:  # A report would fill all again.
                run_streams(streams)
                return ""
            run_streams([*streams, *report_streams(result, with_error=True)])
            report = result.report if job.sample is None else result.report.as_sample(job.sample)
            write_report(job, report)
            return joined("\n", report.sentences())
    finally:
        forget_tiles()


def _check(sources: list[Path], folder: Path, job: Job) -> None:
    job.check_applies(For.IMAGE)
    for name in sorted(job.given().keys() & _NOT_FOR_MOSAICS):
        raise does_not_apply(name, "a mosaic")
    inputs = job.protecting(sources)
    for source in sources:
        if source.parent.samefile(folder):
            raise ValueError("Tiles are read while others are written, so name another folder.")
        own = replace(job.beside(source, folder), report=job.report)
        inputs.check(own.outputs(folder / source.name))


def _layers(result: Any, seed: int | None) -> list[Any]:
    values = with_nan(result.record)
    sample = values if seed is None else with_nan(result.sample(seed, record=True))
    sigma = values if result.uncertainty is None else result.uncertainty
    layers = values, sample, result.filled, sigma, result.record.history.layers[PENDING]
    return list(map(result._sampler.given.arrange, layers))


def _write_tile(
    given: Arguments,
    result: Any,
    read_as: np.dtype[Any],
    folder: Path,
    job: Job,
    tile: MosaicTile,
    layers: _Layers,
) -> tuple[list[Path], Row]:
    """Finish a tile in its own type, with its own no-data values, and write it."""
    source = tile.read()
    if (
        given.raster.data.dtype != read_as and source.data.dtype.kind != "f"
    ):  # Saturated values needed more room.
        source = as_floats(source)
    frames = _frames_of(check_arguments(source), given, tile, layers)
    # Where tiles overlap, a neighbour may have measured what this one lacks.
    finished, sigma = _finished(frames, layers.values, frames.missing), None
    channels, marks = frames.data_channels, frames.arrange(finished.filled)
    if result.uncertainty is not None:
        places = [np.flatnonzero(marks[channel]) for channel in channels]
        parts = zip(channels, places, layers.sigma, strict=True)
        stated = (([channel], at, own.take(at)[None]) for channel, at, own in parts)
        sigma = frames.restore(deviations_of(frames, stated, given.raster.data.dtype.kind == "f"))
    record = replace(source, data=finished.stored)
    if marks.any():
        step: FillStep = result.record.history.steps[-1]
        step = replace(step, error_is_lower_bound=bool(layers.pending.max() == LOWER_BOUND))
        record = recorded(frames, finished.stored, finished.filled, step, sigma)
    if job.sample is not None and record.history is not None:
        drawn = _finished(frames, layers.sample, frames.arrange(record.history.filled)).stored
        history = record.history.as_sample(job.sample, record.data)
        record = replace(record, data=drawn, history=history)
    outputs = images.image_outputs(
        target_in(folder, tile.path, source, job),
        record,
        job.beside(tile.path, folder),
        with_earlier(sigma, finished.filled, source.history),
    )
    with writing(outputs):
        return [path for path, _ in outputs], _row(tile.path.name, frames, marks)


def _frames_of(own: Arguments, given: Arguments, tile: MosaicTile, layers: _Layers) -> Frames:
    """Return a tile with the mosaic's holes, bounds and period."""

    def placed(part: Array) -> Array:
        spread = np.zeros(own.shape, part.dtype)  # Alpha has none of these.
        spread[own.data_channels] = part
        return own.restore(spread)

    rules = {name: getattr(given, name) for name in ("lower", "upper", "exclude")}
    for name, image in rules.items():
        rules[name] = placed(given.cut(image, (), tile.window)) if np.ndim(image) else image
    holes = placed(layers.filled | np.isnan(layers.values))
    return Frames.of(replace(own, mask=holes, period=given.period, **rules))


def _finished(frames: Frames, values: Floats, wanted: Bools) -> Finished:
    finish = Finish(frames)
    for channel, own in zip(frames.data_channels, values, strict=True):
        at = np.flatnonzero(wanted[channel] & np.isfinite(own))
        finish.put((), [channel], at, own.take(at)[None].astype(float))
    return finish.done()


def _row(name: str, frames: Frames, marks: Bools) -> Row:
    filled, left = (int(mask.any(axis=0).sum()) for mask in (marks, frames.missing & ~marks))
    remaining = f" Left {counted(left, 'pixel')}." if left else ""
    if filled:
        return Row(name, "filled", f"Filled {counted(filled, 'pixel')}.{remaining}")
    if not left:
        return Row(name, "no holes", "No pixel is missing, so it was copied.")
    if frames.missing[frames.data_channels].all():
        return Row(name, *NO_DATA)
    return Row(name, "not filled", f"Nothing was filled.{remaining}")
