"""Work that runs off the GUI thread."""

import atexit
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from threading import Event, Thread
from typing import Any

from qtpy.QtCore import QObject, QTimer

from napari_holefill.core.threads import watch

_POLL_MILLISECONDS = 40
_PATIENCE_SECONDS = 10

Steps = Iterator[None]
"""Work on the GUI thread that yields wherever the window may be redrawn."""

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
        self._pending: tuple[Future[Any], Callable[[Future[Any]], Steps | None]] | None = None
        self._steps: Steps | None = None
        self._timer = QTimer(owner)
        self._timer.timeout.connect(self._poll)
        owner.destroyed.connect(lambda: self._cancelled.set())

    @property
    def running(self) -> bool:
        """Whether an outcome is still awaited."""
        return self._pending is not None or self._steps is not None

    def start(self, work: Callable[[], Any], finish: Callable[[Future[Any]], Steps | None]) -> None:
        """Run `work` in place of any earlier work, then call `finish` on the GUI thread."""
        self.cancel()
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
        self.complete_steps()
        self._cancelled.set()
        self._timer.stop()
        self._pending = None

    def complete_steps(self) -> None:
        """Deliver the rest of an outcome at once, so that nothing is left half shown."""
        steps, self._steps = self._steps, None
        for _ in steps or ():
            pass

    def _poll(self) -> None:
        if self._steps is None and self._on_progress is not None:
            self._on_progress(self._done[0])
        if self._pending is not None and self._pending[0].done():
            (outcome, finish), self._pending = self._pending, None
            self._steps = finish(outcome)
        # A step may start new work, and must not then be asked to complete itself.
        steps, self._steps = self._steps, None
        if steps is not None and next(steps, "done") is None:
            self._steps = steps
        if not self.running:
            self._timer.stop()
