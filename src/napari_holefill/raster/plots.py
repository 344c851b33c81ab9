"""Plots, drawn on matplotlib axes that the caller provides."""

from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.io.atomic import replacing
from napari_holefill.raster.compare import Comparison
from napari_holefill.raster.measurement.table import Measurement, Measurements, varying
from napari_holefill.raster.methods.table import METHODS

_COLOURS = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])
_MOST_IN_A_LEGEND = 8


def draw_errors(axes: Any, comparison: Comparison) -> None:
    """Plot each method's error against the distance from the rim."""
    # An image's method has the same colour in every plot.
    names = sorted(row.method for row in comparison.rows)
    names = list(METHODS) if set(names) <= set(METHODS) else names
    for row in comparison.rows:
        colour = _COLOURS[names.index(row.method) % len(_COLOURS)]
        axes.plot(comparison.distances, row.rmse_by_distance, ".-", color=colour, label=row.method)
    # One runaway method must not flatten the others.
    peaks = [np.nanmax([0.0, *row.rmse_by_distance]) for row in comparison.rows]
    axes.set_ylim(0, 1.1 * min(max(peaks), 2 * np.median(peaks)) or 1)
    unit = "pixels" if comparison.distance_unit == "px" else comparison.distance_unit
    axes.set(xlabel=f"distance from the rim ({unit})", ylabel="RMSE")
    axes.legend(fontsize="x-small", ncols=2, framealpha=0.3)


def save_error_plot(path: Path, comparison: Comparison) -> None:
    """Write the plot of `draw_errors` in the format of the extension."""
    save_plot(path, lambda axes: draw_errors(axes, comparison))


def save_plot(path: Path, draw: Callable[[Any], None]) -> None:
    """Write what `draw` puts on its axes, in the format of the extension."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    draw(axes := figure.subplots())
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower() or "png")


def draw_profile(
    axes: Any, distance: Floats, values: Floats, filled: Bools, uncertainty: Floats | None
) -> None:
    """Plot measured values, the fill, and the band of two standard deviations around it."""
    # The fill's line starts from the measured pixel on either side.
    joined = np.convolve(filled, np.ones(3))[1:-1] > 0
    fill = np.where(joined, values, np.nan)
    axes.plot(distance, np.where(filled, np.nan, values), ".-", ms=3, color="C0", label="measured")
    axes.plot(distance, fill, color="C1", label="filled")
    if uncertainty is not None:
        low, high = fill - 2 * uncertainty, fill + 2 * uncertainty
        axes.fill_between(distance, low, high, color="C1", alpha=0.3, lw=0, label="± 2 σ")
    axes.legend(fontsize="x-small", framealpha=0.3)


def draw_traces(axes: Any, table: Measurements, quantity: str) -> None:
    """Plot a quantity of each region and channel over the frames, on matplotlib's `axes`.

    A band shows the interval, and a ring marks each point whose region is partly made up.
    """
    rows = [row for row in table.rows if row.quantity == quantity]
    frames = {frame: at for at, frame in enumerate(dict.fromkeys(row.frame for row in rows))}
    if len(frames) < 2:
        raise ValueError("A trace needs several frames, and only one was measured.")
    if is_numbered := all(frame.isdecimal() for frame in frames):
        frames = {frame: int(frame) for frame in frames}
    first, named = min(frames.values()), [name for name in varying(table) if name != "frame"]
    x = np.arange(first, max(frames.values()) + 1)
    rows.sort(key=_trace_of)
    named = named if len(set(map(_trace_of, rows))) <= _MOST_IN_A_LEGEND else []
    for _, (head, *rest) in groupby(rows, _trace_of):
        # A frame that lacks the region leaves a gap.
        value, low, high, share = figures = np.full((4, len(x)), np.nan)
        for row in (head, *rest):
            figures[:, frames[row.frame] - first] = row.value, row.low, row.high, row.share_made_up
        label = ", ".join(f"{name} {getattr(head, name)}" for name in named)
        colour = axes.plot(x, value, ".-", ms=3, lw=1, label=label or None)[0].get_color()
        axes.fill_between(x, low, high, color=colour, alpha=0.25, lw=0)
        axes.vlines(x[share > 0], low[share > 0], high[share > 0], color=colour, lw=1)
        axes.plot(x[share > 0], value[share > 0], "o", ms=6, mfc="none", color=colour)
    axes.plot([], [], "o", ms=6, mfc="none", color="grey", label="made up")
    axes.legend(fontsize="x-small", framealpha=0.3)
    axes.locator_params(axis="x", integer=True)
    axes.set_xlabel("frame" if is_numbered else "frame, counted on through all axes")
    unit = rows[0].unit if len({row.unit for row in rows}) == 1 else ""
    axes.set_ylabel(f"{quantity} ({unit})" if unit else quantity, parse_math=False)


def _trace_of(row: Measurement) -> tuple[int, int]:
    return row.channel, row.region
