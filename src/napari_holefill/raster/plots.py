"""Plots, drawn on matplotlib axes that the caller provides."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.io.atomic import replacing
from napari_holefill.raster.compare import Comparison
from napari_holefill.raster.methods.table import METHODS


def draw_errors(axes: Any, comparison: Comparison) -> None:
    """Plot each method's error against the distance from the rim."""
    for row in comparison.rows:
        colour = f"C{list(METHODS).index(row.method)}"
        axes.plot(comparison.distances, row.rmse_by_distance, ".-", color=colour, label=row.method)
    # One runaway method must not flatten the others.
    peaks = [np.nanmax([0.0, *row.rmse_by_distance]) for row in comparison.rows]
    axes.set_ylim(0, 1.1 * min(max(peaks), 2 * np.median(peaks)) or 1)
    axes.set(xlabel="distance from the rim (pixels)", ylabel="RMSE")
    axes.legend(fontsize="x-small", ncols=2, framealpha=0.3)


def save_error_plot(path: Path, comparison: Comparison) -> None:
    """Write the plot of `draw_errors` in the format of the extension."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    draw_errors(figure.subplots(), comparison)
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
