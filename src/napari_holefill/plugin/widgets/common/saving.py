"""The button that saves a widget's settings, for the shell and for batches."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QFileDialog

from napari_holefill.jobs.settings import save_settings
from napari_holefill.plugin.widgets.common.controls import Message
from napari_holefill.plugin.widgets.common.task import RunBar

Settings = Callable[[], dict[str, Any]]
"""Gives the settings, off the GUI thread."""


def settings_button(runner: RunBar, summary: Message, gather: Callable[[], Settings]) -> PushButton:
    """Return the button. `gather` reads the form."""
    button = PushButton(text="Save settings…", tooltip="To repeat this on other files.")

    def save() -> None:
        name, _ = QFileDialog.getSaveFileName(
            button.native, "Save settings", "settings.json", "Settings (*.json)"
        )

        def prepare() -> Callable[[], None]:
            settings = gather()
            return lambda: save_settings(Path(name), settings())

        if name:
            command = f"holefill fill IN OUT --settings {shlex.quote(name)}"
            runner.run(
                prepare, lambda _: summary.show_text(f"Saved. Use it in a batch, or run\n{command}")
            )

    button.clicked.connect(save)
    return button
