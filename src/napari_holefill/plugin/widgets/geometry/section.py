"""The plot of a cut through the chosen hole of a cloud or a mesh."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from napari_holefill.plugin.background import Task
from napari_holefill.plugin.display.sections import Section
from napari_holefill.plugin.widgets.common.plot import Plot, in_unit

_HEIGHT = 180


class SectionPlot(Plot):
    """Measured and made-up points or faces, with two standard deviations around the latter."""

    def __init__(self, viewer: Any) -> None:
        """Start hidden."""
        super().__init__(viewer, _HEIGHT)
        self.task = Task(self.widget.native)

    def hide(self) -> None:
        """Show no cut."""
        self.task.cancel()
        self.widget.visible = False

    def show(self, cut: Callable[[], Section], unit: str | None) -> None:
        """Work out a cut in a thread, and plot it."""

        def draw(outcome: Future[Section]) -> None:
            found = outcome.result()
            places, made_up = found.places, found.made_up
            with self.redrawn() as axes:
                for chosen, colour, name in (
                    (~made_up, "C0", "measured"),
                    (made_up, "C1", "filled"),
                ):
                    if places.ndim == 2:
                        axes.plot(*places[chosen].T, ".", ms=3, color=colour, label=name)
                    else:
                        axes.add_collection(
                            LineCollection(places[chosen], colors=colour, label=name)
                        )
                if found.sigma is not None and made_up.any():
                    x, y = places[made_up].reshape(made_up.sum(), -1, 2).mean(axis=1).T
                    spread = 2 * np.nan_to_num(found.sigma[made_up])
                    axes.vlines(x, y - spread, y + spread, color="C1", alpha=0.3, label="± 2 σ")
                axes.autoscale_view()
                axes.legend()
                in_unit(axes.xaxis, "distance", unit)
                in_unit(axes.yaxis, "height" if found.is_level else "outward", unit)

        self.task.start(cut, draw)
