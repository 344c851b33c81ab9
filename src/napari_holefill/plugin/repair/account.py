"""The report on a repair of several steps: what was done to which hole."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Ints
from napari_holefill.core.phrases import counted
from napari_holefill.plugin.quantities import ValueUnit
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.listing import Listing
from napari_holefill.plugin.repair.state import Assembly, Step
from napari_holefill.plugin.repair.windows import in_any_channel
from napari_holefill.raster.in_memory import FillResult
from napari_holefill.raster.report import RasterReport, Tally

_MOST_RANGES = 12
_STILL_MISSING = "not filled, or reverted"


def whole_result(now: Assembly) -> FillResult:
    """Return everything that is filled as one result, with the best guess as its values."""
    record = now.best_guess
    return FillResult(record.data, now.filled, whole_report(now), record, now.uncertainty)


def whole_report(now: Assembly) -> RasterReport:
    """Return one report for all steps. Its method and settings are those of the largest fill."""
    fills = [step for step in now.live_steps if step.result is not None]
    reports = [_report(step) for step in fills]
    source = now.state.source
    if len(now.state.steps) == len(fills) == 1 and fills[0].area.shape == source.data.shape:
        return reports[0]
    tally = Tally(sum(r.holes_filled for r in reports), sum(r.pixels_filled for r in reports), 1)
    if now.origin is not None:
        filled = in_any_channel(now.filled, source)
        tally = Tally(len(Holes.of(filled, now.state.dims)), int(filled.sum()), 1)
        left = Holes.of(in_any_channel(now.best_guess.missing, source), now.state.dims)
        if len(left):
            tally.left_holes[_STILL_MISSING], tally.left_pixels[_STILL_MISSING] = (
                len(left),
                len(left.flat),
            )
    largest = max(reports, key=lambda report: report.pixels_filled, default=None)
    fill = largest or (source.history and source.history.steps[-1])
    method, settings = (fill.method, fill.settings) if fill else ("none", {})
    notes = tuple(dict.fromkeys(note for report in reports for note in report.notes))
    return replace(
        tally.report(method, settings, lambda: _expected_rmse(now, reports)), notes=notes
    )


def error_sentence(now: Assembly, report: RasterReport) -> str:
    """Say what error to expect, or nothing if no fill states one."""
    if now.known_uncertainty is None or report.expected_rmse is None:
        return ""
    error = ValueUnit.of(now.state.source).error(report.expected_rmse)
    bound = "at least " if report.error_is_lower_bound else ""
    unknown = [step for step in now.live_steps if step.result and not step.with_uncertainty]
    partly = f" It is unknown where {unknown[0].label} was used." if unknown else ""
    return f"Expected error of a filled value: {bound}{error}.{partly}"


def in_words(now: Assembly, listing: Listing | None) -> str:
    """Return the report as the viewer shows it."""
    if not now.state.steps:
        return "Nothing is filled yet."
    report = whole_report(now)
    holes, pixels = counted(report.holes_filled, "hole"), counted(report.pixels_filled, "pixel")
    lines = [f"Filled: {holes} ({pixels}).", error_sentence(now, report), *map(str, report.left)]
    if now.state.seed is not None:
        lines.append(f"The values are a realistic sample, with the seed {now.state.seed}.")
    parts = ["\n".join(filter(None, lines))]
    for number, (step, ids) in enumerate(_steps_with_holes(now, listing), 1):
        how = step.action.capitalize() + ("" if step.result is None else f" with {step.label}")
        lines = [f"{number}. {how}{'' if ids is None else f': {_numbers(ids)}'}."]
        lines += [f"Settings: {step.settings}."] if step.settings else []
        if step.result is not None:
            lines += step.result.report.notes
        elif step.number == 0:
            lines.append(str(now.state.source.history))
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def to_dict(now: Assembly, listing: Listing | None) -> dict[str, Any]:
    """Return the report for JSON: that of the whole, and `steps`."""
    steps = [
        {
            "action": step.action,
            "holes": None if ids is None else ids.tolist(),
            **({} if step.result is None else {"report": _report(step).to_dict()}),
        }
        for step, ids in _steps_with_holes(now, listing)
    ]
    return whole_report(now).to_dict() | {"seed": now.state.seed, "steps": steps}


def _report(step: Step) -> RasterReport:
    assert step.result is not None
    report = step.result.report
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


def _steps_with_holes(now: Assembly, listing: Listing | None) -> list[tuple[Step, Ints | None]]:
    steps = sorted(now.live_steps, key=lambda step: step.number)
    if listing is None or now.origin is None:
        return [(step, None) for step in steps]
    holes, axis = listing.holes, now.state.source.channel_axis
    channels = now.origin[None] if axis is None else np.moveaxis(now.origin, axis, 0)
    places = channels[:, *np.unravel_index(holes.flat, holes.shape)]
    decided = [(places == 1 + now.state.steps.index(step)).any(axis=0) for step in steps]
    ids = [np.sort(holes.ids[holes.combine(np.logical_or, pixels)]) for pixels in decided]
    return list(zip(steps, ids, strict=True))


def _numbers(ids: Ints) -> str:
    """Return, say, 'holes 1–4, 7'."""
    runs = np.split(ids, np.flatnonzero(np.diff(ids) > 1)[:_MOST_RANGES] + 1)
    shown = [f"{r[0]}–{r[-1]}" if len(r) > 1 else str(r[0]) for r in runs[:_MOST_RANGES] if len(r)]
    more = f" and {len(runs[-1]):,} more" if len(runs) > _MOST_RANGES else ""
    return f"hole{'s' * (len(ids) > 1)} {', '.join(shown)}{more}"
