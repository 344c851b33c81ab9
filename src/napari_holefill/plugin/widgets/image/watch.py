"""Keep the survey of an image up to date while its layers and its settings change."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_holefill.plugin.background import Task
from napari_holefill.plugin.request import Request
from napari_holefill.plugin.widgets.common.controls import follow
from napari_holefill.plugin.widgets.image.editor import Call
from napari_holefill.plugin.widgets.image.survey import Survey, survey

_SETTLE_MILLISECONDS = 150
_EDITS = ("data", "paint", "labels_update", "scale", "translate", "edge_width")


class Watch:
    """Surveys in the background, a moment after the last change, and sends `surveyed`."""

    surveyed = Signal(Survey)

    def __init__(self, widget: Any, call: Call) -> None:
        """Last as long as `widget`, and read its form with `call`."""
        self._widget, self._call = widget, call
        self._task, self._settle = Task(widget.native), QTimer(widget.native)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._start)
        self._unfollow: list[Callable[[], None]] = []

    @property
    def is_counting(self) -> bool:
        """Whether the last survey is out of date."""
        return self._settle.isActive() or self._task.running

    def watch(self, layers: list[Any]) -> None:
        """Survey now, and whenever one of these layers is edited. None stands for no layer."""
        while self._unfollow:
            self._unfollow.pop()()
        for layer in layers:
            for name in _EDITS:
                if layer is not None and hasattr(layer.events, name):
                    event = getattr(layer.events, name)
                    self._unfollow.append(follow(self._widget, event, self.soon))
        self.soon()

    def soon(self, milliseconds: int = _SETTLE_MILLISECONDS) -> None:
        """Survey after a moment."""
        self._task.cancel()
        self._settle.start(milliseconds)

    def _start(self) -> None:
        try:
            repair, options = self._call()
            request = Request.of(repair.image, **options)
        except (ValueError, MemoryError) as error:
            self.surveyed.emit(Survey(str(error)))
            return
        now, states = repair.now, repair.layer_states()
        holes = (
            None if repair.history is None else repair.holes
        )  # Numbers last from the first fill.

        def finish(outcome: Future[Survey]) -> None:
            try:
                found = outcome.result()
            except (ValueError, OSError, MemoryError) as error:
                found = Survey(str(error) or "There is not enough memory to count the holes.")
            if found.listing is not None:
                repair.holes = found.listing.holes
            if found.opened is not None:
                repair.adopt(*found.opened)
            self.surveyed.emit(found)

        self._task.start(lambda: survey(request, now, holes, states), finish)
