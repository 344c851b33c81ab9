"""The button that starts work, with its progress bar."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from magicgui.widgets import Container, ProgressBar, PushButton
from napari.utils.notifications import show_error
from psygnal import Signal

from napari_holefill.core.jit import is_compiling
from napari_holefill.core.notes import in_viewer_words
from napari_holefill.plugin.background import Steps, Task
from napari_holefill.plugin.widgets.common.controls import is_docked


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
        self.progress.min_width = 40
        self.cancel_button = PushButton(text="Cancel", visible=False)
        widgets = [self.button, self.progress, self.cancel_button]
        super().__init__(widgets=widgets, layout="horizontal", labels=False)
        self.margins = (0, 0, 0, 0)
        self._say, self._when_cancelled, self._explained = say, when_cancelled, False
        self._if_cancelled, self._warming = when_cancelled, Task(self.native)
        self.task, self._was_docked = Task(self.native, self._show_progress), False
        self.cancel_button.clicked.connect(self._cancel)

    @property
    def is_preparing(self) -> bool:
        """Whether the work of `prepare_for` is still going on."""
        return self._warming.running

    def prepare_for(self, warm_up: Callable[[], None]) -> None:
        """Run `warm_up` in the background, and ignore its outcome."""
        self._warming.start(warm_up, lambda _: None)

    def run(
        self,
        prepare: Callable[[], Callable[[], Any]],
        deliver: Callable[[Any], Steps | None],
        saying: str = "Working…",
        when_cancelled: str | None = None,
    ) -> None:
        """Call `prepare` here, the work that it returns in a thread, and `deliver` here again.

        `deliver` may be a generator: the window is redrawn at each `yield`.
        """

        def finish(outcome: Future[Any]) -> Steps:
            self._show_busy(False)
            try:
                yield from deliver(outcome.result()) or ()
            except (ValueError, OSError, MemoryError) as error:
                self.fail(error)

        self.task.complete_steps()
        try:
            work = prepare()
        except (ValueError, MemoryError) as error:
            self.fail(error)
            return
        self._say(saying)
        self._explained, self._if_cancelled = False, when_cancelled or self._when_cancelled
        self._show_busy(True)
        self._was_docked = is_docked(self.native)
        self.task.start(work, finish)

    def _show_progress(self, done: float) -> None:
        self.progress.value = int(1000 * done)
        self.ticked.emit()
        if is_compiling() and not self._explained:
            self._explained = True
            self._say("Compiling. This takes about 20 seconds, and only the first time.")
        if self._was_docked and not is_docked(self.native):
            self._cancel()

    def stop(self) -> None:
        """Stop the work, and drop its outcome."""
        self.task.cancel()
        self._show_busy(False)

    def _cancel(self) -> None:
        self.stop()
        self._say(self._if_cancelled)

    def fail(self, error: Exception) -> None:
        """Tell the user what went wrong."""
        message = (
            "There is not enough memory."
            if isinstance(error, MemoryError)
            else in_viewer_words(error)
        )
        self._say(message)
        show_error(message)

    def _show_busy(self, busy: bool) -> None:
        self.progress.value = 0
        self.button.visible = not busy
        self.progress.visible = self.cancel_button.visible = busy
