"""Plots, drawn on matplotlib axes that the caller provides."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.io.atomic import replacing
from napari_holefill.raster.compare import Comparison
from napari_holefill.raster.methods.table import METHODS

_COLOURS = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])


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
    figure = Figure(figsize=(6, 4), layout="constrained")
    draw_errors(axes := figure.subplots(), comparison)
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
