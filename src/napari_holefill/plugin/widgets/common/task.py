"""Work that runs off the GUI thread."""

import atexit
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from threading import Event, Thread
from typing import Any

from magicgui.widgets import Container, ProgressBar, PushButton
from napari.utils.notifications import show_error
from psygnal import Signal
from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QDockWidget

from napari_holefill.core.jit import is_compiling
from napari_holefill.core.threads import watch

_POLL_MILLISECONDS = 40
_PATIENCE_SECONDS = 10

_running: dict[Thread, Event] = {}


@atexit.register
def _stop_all() -> None:
    """Let work end at a checkpoint when napari quits, so that it can remove its drafts."""
    for thread, cancelled in list(_running.items()):
        cancelled.set()
        thread.join(_PATIENCE_SECONDS)


class Task:
    """One piece of work at a time, in a thread. It ends with the Qt object that owns it.

    The thread never touches Qt: a timer on the GUI thread collects its progress and outcome.
    """

    def __init__(self, owner: QObject, on_progress: Callable[[float], None] | None = None) -> None:
        """Report the share done to `on_progress`."""
        self._on_progress = on_progress
        self._cancelled, self._done = Event(), [0.0]
        self._pending: tuple[Future[Any], Callable[[Future[Any]], None]] | None = None
        self._timer = QTimer(owner)
        self._timer.timeout.connect(self._poll)
        owner.destroyed.connect(lambda: self._cancelled.set())

    @property
    def running(self) -> bool:
        """Whether an outcome is still awaited."""
        return self._pending is not None

    def start(self, work: Callable[[], Any], finish: Callable[[Future[Any]], None]) -> None:
        """Run `work` in place of any earlier work, then call `finish` on the GUI thread."""
        self._cancelled.set()
        cancelled, done = self._cancelled, self._done = Event(), [0.0]
        outcome: Future[Any] = Future()

        def progress(fraction: float) -> None:
            if cancelled.is_set():
                raise CancelledError
            done[0] = fraction

        def run() -> None:
            try:
                with watch(progress):
                    value = work()
                outcome.set_result(value)
            except BaseException as error:
                outcome.set_exception(error)
            finally:
                del _running[thread]

        self._pending = outcome, finish
        thread = Thread(target=run, name="holefill", daemon=True)
        _running[thread] = cancelled
        thread.start()
        self._timer.start(_POLL_MILLISECONDS)

    def cancel(self) -> None:
        """Stop the work at its next checkpoint, and drop its outcome now."""
        self._cancelled.set()
        self._timer.stop()
        self._pending = None

    def _poll(self) -> None:
        if self._on_progress is not None:
            self._on_progress(self._done[0])
        if self._pending is not None and self._pending[0].done():
            outcome, finish = self._pending
            self.cancel()
            finish(outcome)


class RunBar(Container):
    """A button that starts work, with a progress bar and Cancel while it runs."""

    ticked = Signal()

    def __init__(
        self,
        text: str,
        tooltip: str,
        say: Callable[[str], None],
        when_cancelled: str = "Cancelled. Nothing was changed.",
    ) -> None:
        """Send messages for the user to `say`."""
        self.button = PushButton(text=text, tooltip=tooltip)
        self.progress = ProgressBar(max=1000, visible=False)
        self.cancel_button = PushButton(text="Cancel", visible=False)
        widgets = [self.button, self.progress, self.cancel_button]
        super().__init__(widgets=widgets, layout="horizontal", labels=False)
        self.margins = (0, 0, 0, 0)
        self._say, self._when_cancelled, self._explained = say, when_cancelled, False
        self.task, self._was_docked = Task(self.native, self._show_progress), False
        self.cancel_button.clicked.connect(self._cancel)

    def prepare_for(self, warm_up: Callable[[], None]) -> None:
        """Run `warm_up` in the background, and ignore its outcome."""
        self._warming = Task(self.native)
        self._warming.start(warm_up, lambda _: None)

    def run(self, prepare: Callable[[], Callable[[], Any]], deliver: Callable[[Any], None]) -> None:
        """Call `prepare` here, the work that it returns in a thread, and `deliver` here again."""

        def finish(outcome: Future[Any]) -> None:
            self._show_busy(False)
            try:
                deliver(outcome.result())
            except (ValueError, OSError, MemoryError) as error:
                self._fail(error)

        try:
            work = prepare()
        except (ValueError, MemoryError) as error:
            self._fail(error)
            return
        self._say("Working…")
        self._explained = False
        self._show_busy(True)
        self._was_docked = self._is_docked()
        self.task.start(work, finish)

    def _is_docked(self) -> bool:
        widget = self.native
        while widget is not None and not isinstance(widget, QDockWidget):
            widget = widget.parent()
        return widget is not None

    def _show_progress(self, done: float) -> None:
        self.progress.value = int(1000 * done)
        self.ticked.emit()
        if is_compiling() and not self._explained:
            self._explained = True
            self._say("Compiling. This takes about 20 seconds, and only the first time.")
        # napari does not destroy a widget that is closed: it only takes it out of its dock.
        if self._was_docked and not self._is_docked():
            self._cancel()

    def _cancel(self) -> None:
        self.task.cancel()
        self._show_busy(False)
        self._say(self._when_cancelled)

    def _fail(self, error: Exception) -> None:
        message = "There is not enough memory." if isinstance(error, MemoryError) else str(error)
        self._say(message)
        show_error(message)

    def _show_busy(self, busy: bool) -> None:
        self.progress.value = 0
        self.button.visible = not busy
        self.progress.visible = self.cancel_button.visible = busy
