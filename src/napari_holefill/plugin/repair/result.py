"""The steps of a repair as one result, which can be sampled and measured."""

from dataclasses import replace
from functools import cache

import numpy as np

from napari_holefill.core.notes import is_note
from napari_holefill.plugin.quantities import ValueUnit
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.state import Assembly, Step
from napari_holefill.plugin.repair.windows import in_any_channel
from napari_holefill.raster.in_memory import FillResult
from napari_holefill.raster.report import RasterReport, Tally
from napari_holefill.raster.request.remarks import GAPS_AT_EDGE

_STILL_MISSING = "not filled, or reverted"


def whole_result(now: Assembly) -> FillResult:
    """Return everything that is filled as one result, with the best guess as its values."""
    if now.result is None:
        record, report = now.best_guess, _whole_report(now)
        now.result = FillResult(
            record.data,
            now.filled,
            report,
            record,
            now.uncertainty,
            lambda seed: now.sample(seed).data,
        )
    return now.result


def whole_report(now: Assembly) -> RasterReport:
    """Return one report for all steps. Its method and settings are those of the largest fill."""
    report, seed = whole_result(now).report, now.state.seed
    return report if seed is None else report.as_sample(seed)


def _whole_report(now: Assembly) -> RasterReport:
    source, steps, dims = now.state.source, now.state.steps, now.state.dims
    reports = [step_report(step) for step in now.live_steps if step.result is not None]
    is_plain = len(steps) == len(reports) == 1 and source.history is None
    if is_plain and steps[0].area.shape == source.data.shape:
        return replace(reports[0], _unit=ValueUnit.of(source).name)
    tally = Tally(sum(r.holes_filled for r in reports), sum(r.pixels_filled for r in reports), 1)
    tally.values = tally.pixels * source.channel_count
    if now.origin is not None:
        filled = Holes.of(in_any_channel(now.filled, source), dims)
        tally = Tally(len(filled), len(filled.flat), 1, values=int(now.filled.sum()))
        if len(left := Holes.of(in_any_channel(now.best_guess.missing, source), dims)):
            tally.left_holes[_STILL_MISSING] = len(left)
            tally.left_pixels[_STILL_MISSING] = len(left.flat)
    for one in reports:
        tally.causes.update({one.cause: one.pixels_filled} if one.cause else {})
    largest = max(reports, key=lambda report: report.pixels_filled, default=None)
    fill = largest or (source.history.steps[-1] if source.history else None)
    method, settings = (fill.method, fill.settings) if fill else ("none", {})
    report = tally.report(source, method, settings, cache(lambda: _expected_rmse(now, reports)))
    return replace(report, notes=tuple(dict.fromkeys(n for one in reports for n in one.notes)))


def step_report(step: Step) -> RasterReport:
    """Return a fill's own report, without an expected error if none was asked for."""
    assert step.result is not None
    report = step.result.report
    if step.by_hand:  # It saw only a window, whose edge is not the image's.
        notes = tuple(note for note in report.notes if not is_note(note, GAPS_AT_EDGE))
        report = replace(report, notes=notes)
    return report if step.with_uncertainty else replace(report, _expected_rmse=lambda: None)


def _expected_rmse(now: Assembly, reports: list[RasterReport]) -> float | None:
    if now.origin is None:  # Reading a large image's uncertainty again would take long.
        known = [(r.expected_rmse**2, r.pixels_filled) for r in reports if r.expected_rmse]
        squares, pixels = np.reshape(known, (-1, 2)).T
        return float(np.sqrt(np.average(squares, weights=pixels))) if known else None
    if (sigma := now.uncertainty()) is None:
        return None
    stated = sigma[now.filled & np.isfinite(sigma)].astype(float)
    return float(np.sqrt(np.mean(stated**2))) if stated.size else None
