"""Fill georeferenced tiles as one surface, and write each tile with what was filled in it."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.chunked.streams import on_cluster, run_streams
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.phrases import counted
from napari_holefill.io.atomic import write_text
from napari_holefill.io.writing import writing
from napari_holefill.jobs import images
from napari_holefill.jobs.batch import Row, make_folder, side_outputs, target_in
from napari_holefill.jobs.journal import Journal
from napari_holefill.jobs.mosaic_layout import MosaicTile, forget_tiles, join_tiles
from napari_holefill.jobs.one_file import READING, check_options, check_paths
from napari_holefill.jobs.options import Notify, Options
from napari_holefill.raster.fill import report_streams
from napari_holefill.raster.one_frame import fill_stack
from napari_holefill.raster.request.checks import check_arguments
from napari_holefill.raster.request.frames import Frames
from napari_holefill.raster.uncertainty.calibration import deviation_type, with_rounding
from napari_holefill.records import Raster
from napari_holefill.records.history import FillStep, History, with_earlier

_NOT_FOR_MOSAICS = ("frame", "spatial_dims", "voxel_size", "channel_axis", "holes_table")


def run_mosaic(
    sources: list[Path],
    folder: Path,
    given: Options,
    resume: bool,
    on_row: Callable[[Row], None],
    notify: Notify,
) -> str:
    """Fill the tiles, and return the report on all of them. Each tile's row goes to `on_row`."""
    make_folder(folder)
    journal, given = Journal(folder, given | {"mosaic": True}, resume, sources), dict(given)
    reading = {name: given.pop(name) for name in READING if name in given}
    _check(sources, folder, given)
    report_path, address = given.pop("report", None), given.pop("scheduler", None)
    sides = {name: given.pop(name) for name in images.OUTPUTS if name in given}
    seed = given.pop("sample", None)
    try:
        surface, tiles = join_tiles(sources, reading)
        result: Any = fill_stack(surface, **images.image_keywords(surface, given, notify))
        images.check_uncertainty(given, "uncertainty" in sides, surface)
        record = result.record if seed is None else result.sample(seed, record=True)
        sigma = np.nan * record.data if result.uncertainty is None else result.uncertainty
        layers: Any = np.stack([record.data, result.filled, sigma])

        def finish(tile: MosaicTile, _: Window, block: Floats) -> None:
            inputs = journal.inputs(tile.path)
            written, row = _write_tile(tile, block, record.history.steps[-1], folder, sides, given)
            journal.note(tile.path, inputs, written, row.report)
            on_row(row)

        streams = []
        for tile in tiles:
            if (summary := journal.summary(tile.path)) is None:
                streams.append((layers[..., *tile.window].rechunk(-1), partial(finish, tile)))
            else:
                on_row(Row(tile.path.name, "kept", summary))
        with nullcontext() if address is None else on_cluster(address):
            if len(streams) < len(tiles) and not report_path:  # A report would fill all again.
                run_streams(streams)
                return ""
            run_streams([*streams, *report_streams(result, with_error=True)])
            report = result.report if seed is None else result.report.as_sample(seed)
            if report_path:
                write_text(report_path, report.to_json() + "\n")
            return str(report)
    finally:
        forget_tiles()


def _check(sources: list[Path], folder: Path, given: Options) -> None:
    check_options(Raster, given)
    for name in sorted(given.keys() & _NOT_FOR_MOSAICS):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to a mosaic.")
    overwrite = given.pop("overwrite", False)
    for source in sources:
        if source.parent.samefile(folder):
            raise ValueError("Tiles are read while others are written, so name another folder.")
        check_paths(source, folder / source.name, {**given, "overwrite": overwrite})


def _write_tile(
    tile: MosaicTile, layers: Floats, step: FillStep, folder: Path, sides: Options, given: Options
) -> tuple[list[Path], Row]:
    """Write a tile, given the mosaic's (values, marks, deviations) of its channels and pixels."""
    source = tile.read()
    frames = Frames.of(check_arguments(source, period=given.get("period")))
    values, marks, deviations = layers.reshape(3, -1, *frames.frame_shape)
    data = np.ma.getdata(source.data, subok=False).copy()
    filled = np.zeros(data.shape, bool)
    sigma = np.zeros(data.shape, deviation_type(data.dtype))
    frames.arrange(sigma)[frames.missing] = np.nan
    for number, channel in enumerate(frames.data_channels):
        # Where tiles overlap, a neighbour may have measured what this one lacks.
        at = (frames.missing[channel] | (marks[number] > 0)) & np.isfinite(values[number])
        frames.arrange(data)[channel][at] = frames.stored(values[number][at].astype(float))
        frames.arrange(filled)[channel][at] = True
        frames.arrange(sigma)[channel][at] = with_rounding(deviations[number][at], data.dtype)
    made_up = frames.arrange(filled)
    count, left = (int(mask.any(axis=0).sum()) for mask in (made_up, frames.missing & ~made_up))
    record = frames.record(frames.result(data, filled), filled)
    if count:
        record = replace(record, history=History(filled, (step,), sigma).after(source.history))
    paths = side_outputs(tile.path, folder, sides)
    outputs = images.image_outputs(
        target_in(folder, tile.path, source, given),
        record,
        paths,
        filled,
        with_earlier(sigma, filled, source.history),
    )
    with writing(outputs):
        pass
    return [path for path, _ in outputs], _row(tile.path.name, count, left, frames)


def _row(name: str, filled: int, left: int, frames: Frames) -> Row:
    remaining = f" Left {counted(left, 'pixel')}." if left else ""
    if filled:
        return Row(name, "filled", f"Filled {counted(filled, 'pixel')}.{remaining}")
    if not left:
        return Row(name, "no holes", "No pixel is missing, so it was copied.")
    if frames.missing[frames.data_channels].all():
        return Row(name, "no data", "Nothing is measured in it, so it was copied.")
    return Row(name, "not filled", f"Nothing was filled.{remaining}")
