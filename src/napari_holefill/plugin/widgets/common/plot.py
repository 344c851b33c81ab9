"""A matplotlib plot in napari's colours."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme

from napari_holefill.plugin.widgets.common.controls import form


class Plot:
    """A canvas inside a magicgui container, which is `widget`."""

    def __init__(self, viewer: Any) -> None:
        """Start empty and hidden."""
        self._viewer = viewer
        self.figure = Figure(figsize=(3, 2.4), layout="constrained")
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._canvas.setMinimumHeight(210)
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
            yield self.figure.subplots()
            self.widget.visible = True
            self._canvas.draw()


def _colour(css: str) -> tuple[float, ...]:
    return tuple(int(part) / 255 for part in css[css.index("(") + 1 : -1].split(",")[:3])
