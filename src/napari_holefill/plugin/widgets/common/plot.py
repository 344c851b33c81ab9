"""A matplotlib plot in napari's colours."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from napari.utils.theme import get_theme

from napari_holefill.plugin.quantities import number, prefixed, titled
from napari_holefill.plugin.widgets.common.controls import form

_LEGEND = {"loc": "outside upper center", "ncols": 3, "frameon": False, "borderaxespad": 0.1}


class Plot:
    """A canvas inside a magicgui container, which is `widget`."""

    def __init__(self, viewer: Any, height: int = 210) -> None:
        """Start empty and hidden."""
        self._viewer = viewer
        self.figure = Figure(figsize=(3, 2.4), layout="constrained")
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._canvas.setFixedHeight(height)
        self.widget = form(labels=False, visible=False)
        self.widget.native.layout().addWidget(self._canvas)

    @contextmanager
    def redrawn(self) -> Iterator[Any]:
        """Yield empty axes, and show what is drawn on them."""
        theme = get_theme(self._viewer.theme).to_rgb_dict()
        ink, paper = (_colour(theme[key]) for key in ("text", "background"))
        inked = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
        style = dict.fromkeys(inked, ink) | {"axes.facecolor": paper, "font.size": 8}
        with matplotlib.rc_context(style | {"text.parse_math": False}):
            self.figure.clear()
            self.figure.set_facecolor(paper)
            yield (axes := self.figure.subplots())
            if (legend := axes.get_legend()) is not None:  # Above the axes, it hides no curve.
                legend.remove()
                self.figure.legend(**_LEGEND)
            # Tick labels are made when they are drawn, which is outside this style.
            axes.tick_params(colors=ink, labelsize=style["font.size"])
            self.widget.visible = True
            self._canvas.draw_idle()


def in_unit(axis: Any, name: str, unit: str | None, scale: float = 1.0) -> None:
    """Title an axis with a fitting prefix of `unit`, in which its values times `scale` are."""
    low, high = axis.get_view_interval()
    factor, shown = prefixed(max(abs(low), abs(high)) * abs(scale), unit)
    factor *= scale
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*sorted((low * factor, high * factor)))
    ticks = ticks[(ticks / factor >= min(low, high)) & (ticks / factor <= max(low, high))]
    axis.set_ticks(ticks / factor, [number(round(tick, 12), 9) for tick in ticks])
    axis.set_label_text(titled(name, shown))


def _colour(css: str) -> tuple[float, ...]:
    return tuple(int(part) / 255 for part in css[css.index("(") + 1 : -1].split(",")[:3])
