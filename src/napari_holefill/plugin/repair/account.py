"""The report on a repair of several steps: what was done to which hole."""

from typing import Any

import numpy as np

from napari_holefill.core.arrays import Ints
from napari_holefill.core.phrases import counted
from napari_holefill.plugin.quantities import ValueUnit
from napari_holefill.plugin.repair.listing import Listing
from napari_holefill.plugin.repair.result import step_report, whole_report
from napari_holefill.plugin.repair.state import Assembly, Step
from napari_holefill.raster.report import RasterReport

_MOST_RANGES = 12


def paragraph(now: Assembly) -> str:
    """Return a paragraph for the methods section of a paper."""
    report = whole_report(now)
    history = now.best_guess.history
    others = [step.method for step in (history.steps if history else ())]
    others = [f'"{name}"' for name in dict.fromkeys(others) if name != report.method]
    also = f" Some of the holes were filled with {' and '.join(others)} instead." * bool(others)
    return report.methods_paragraph.replace(" Cite ", f"{also} Cite ")


def error_sentence(now: Assembly, report: RasterReport) -> str:
    """Say what error to expect, or nothing if no fill states one."""
    if now.known_uncertainty is None or report.expected_rmse is None:
        return ""
    error = ValueUnit.of(now.state.source).error(report.expected_rmse)
    fills = now.best_guess.history.steps if now.best_guess.history else ()
    bound = "at least " if any(fill.error_is_lower_bound for fill in fills) else ""
    unknown = [step for step in now.live_steps if step.result and not step.with_uncertainty]
    partly = f" It is unknown where {unknown[0].label} was used." if unknown else ""
    scope = "a filled value" if len(now.state.steps) == 1 else "a value, over all fills"
    return f"Expected error of {scope}: {bound}{error}.{partly}"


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
        lines = [f"{number}. {how}{'' if ids is None else f': {hole_numbers(ids)}'}."]
        lines += [f"Settings: {step.settings}."] if step.settings else []
        if step.result is not None:
            lines += [note.in_viewer for note in step_report(step).notes]
        elif step.number == 0:
            lines.append(str(now.state.source.history))
        parts.append("\n".join(lines))
    if now.known_uncertainty is not None or not now.has_uncertainty:
        parts.append(f"For a paper:\n{paragraph(now)}")
    return "\n\n".join(parts)


def to_dict(now: Assembly, listing: Listing | None) -> dict[str, Any]:
    """Return the report for JSON: that of the whole, and `steps`."""
    steps = [
        {
            "action": step.action,
            "holes": None if ids is None else ids.tolist(),
            **({} if step.result is None else {"report": step_report(step).to_dict()}),
        }
        for step, ids in _steps_with_holes(now, listing)
    ]
    return whole_report(now).to_dict() | {"methods_paragraph": paragraph(now), "steps": steps}


def _steps_with_holes(now: Assembly, listing: Listing | None) -> list[tuple[Step, Ints | None]]:
    steps = sorted(now.live_steps, key=lambda step: step.number)
    if listing is None or now.origin is None:
        return [(step, None) for step in steps]
    holes = listing.holes
    places = holes.values(now.origin, now.state.source.channel_axis)
    decided = [(places == 1 + now.state.steps.index(step)).any(axis=0) for step in steps]
    ids = [np.sort(holes.ids[holes.combine(np.logical_or, pixels)]) for pixels in decided]
    return list(zip(steps, ids, strict=True))


def hole_numbers(ids: Ints) -> str:
    """Return, say, 'holes 1–4, 7'."""
    runs = np.split(ids, np.flatnonzero(np.diff(ids) > 1)[:_MOST_RANGES] + 1)
    shown = [f"{r[0]}–{r[-1]}" if len(r) > 1 else str(r[0]) for r in runs[:_MOST_RANGES] if len(r)]
    more = f" and {len(runs[-1]):,} more" if len(runs) > _MOST_RANGES else ""
    return f"hole{'s' * (len(ids) > 1)} {', '.join(shown)}{more}"
