"""What was done to which hole of a cloud or a mesh."""

from typing import Any

import numpy as np

from napari_holefill.core.phrases import counted
from napari_holefill.plugin.quantities import quantity
from napari_holefill.plugin.repair.account import hole_numbers
from napari_holefill.plugin.repair.geometry.state import Kind, State, Step
from napari_holefill.plugin.repair.listing import OPEN
from napari_holefill.plugin.repair.state import OPENED, REVERTED

_SETTINGS = {"fill_water": "water too", "clean": "flaws mended"}


def labels(kind: Kind, state: State) -> list[str]:
    """Return what the list says of each hole."""
    never = {hole.id: hole.left for hole in state.search.holes}

    def label(hole: Any) -> str:
        step = state.done.get(hole.id)
        if kind.is_filled(hole):
            if step is None:
                return OPENED
            words = [step.method, hole.remark if getattr(hole, "joined_to", ()) else ""]
            words += ["crosses the mesh"] if getattr(hole, "intersects", False) else []
            words += ["in part"] if getattr(hole, "left_in_part", None) else []
            return ", ".join(filter(None, words))
        if step is not None:
            return REVERTED if step.action == REVERTED else f"left: {hole.left}"
        return hole.remark or (f"left: {never[hole.id]}" if never.get(hole.id) else OPEN)

    return [label(hole) for hole in state.holes]


def error_sentence(kind: Kind, state: State) -> str:
    """Say what error to expect, or nothing if there is no fill."""
    error = kind.report(state).expected_rmse
    return (
        "" if error is None else f"Expected error over all fills: {quantity(error, state.unit, 2)}."
    )


def in_words(kind: Kind, state: State) -> str:
    """Return the report as the viewer shows it."""
    if state.product is None:
        return "Nothing is filled yet."
    report, unit = kind.report(state), state.unit
    left = [
        f"Left {counted(one.holes, 'hole')} (area {quantity(one.area, unit and f'{unit}²')}): "
        f"{one.reason}."
        for one in report.left
    ]
    filled = f"Filled: {counted(sum(map(kind.is_filled, state.holes)), 'hole')}."
    parts = ["\n".join(filter(None, [filled, error_sentence(kind, state), *left, *report.notes]))]
    for number, (step, ids) in enumerate(_steps(kind, state), 1):
        how = step.action.capitalize() + f" with {step.method}" * bool(step.method)
        settings = "; ".join(
            _SETTINGS.get(name) or f"{name.replace('_', ' ')}: {value}"
            for name, value in step.settings.items()
        )
        lines = f"{number}. {how}: {hole_numbers(np.array(ids))}."
        parts.append(lines + f"\nSettings: {settings}." * bool(settings))
    return "\n\n".join(parts)


def to_dict(kind: Kind, state: State) -> dict[str, Any]:
    """Return the report for JSON: that of the whole, and `steps`."""
    steps = [
        {"action": step.action, "holes": ids}
        | ({"method": step.method, "settings": dict(step.settings)} if step.method else {})
        for step, ids in _steps(kind, state)
    ]
    return kind.report(state).to_dict() | {"steps": steps}


def _steps(kind: Kind, state: State) -> list[tuple[Step, list[int]]]:
    holes: dict[Step, list[int]] = {}
    for hole in state.holes:
        step = state.done.get(hole.id)
        if step is not None and (kind.is_filled(hole) or step.action == REVERTED):
            holes.setdefault(step, []).append(hole.id)
    return [(step, sorted(holes[step])) for step in sorted(holes, key=lambda step: step.number)]
