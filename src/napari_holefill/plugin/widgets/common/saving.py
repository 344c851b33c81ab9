"""Ask where to save a result, and save a widget's settings for the shell and for batches."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_holefill.jobs.settings import save_settings
from napari_holefill.plugin.widgets.common.controls import Message
from napari_holefill.plugin.widgets.common.task import RunBar

Settings = Callable[[], dict[str, Any]]
"""Gives the settings, off the GUI thread."""


def ask_where(parent: Any, source: Path | None, name: str, suffixes: list[str]) -> Path | None:
    """Ask for a result's path. It is proposed beside its `source`, with the first of `suffixes`."""
    stem = re.sub(r'[\\/:*?"<>|]', "_", name) if source is None else source.stem
    inner = ".ome" if stem.lower().endswith(".ome") else ""
    proposal = f"{stem[: len(stem) - len(inner)]}_filled{inner}{suffixes[0]}"
    kinds = ";;".join(f"{suffix[1:].upper()} (*{suffix})" for suffix in suffixes)
    place = Path(proposal) if source is None else source.with_name(proposal)
    answer, kind = QFileDialog.getSaveFileName(parent, "Save the result", str(place), kinds)
    if not answer or Path(answer).suffix:
        return Path(answer) if answer else None
    path = Path(answer + next((one for one in suffixes if f"*{one})" in kind), suffixes[0]))
    # The dialog has asked about replacing only the name without its extension.
    buttons = QMessageBox.StandardButton
    if (
        path.exists()
        and QMessageBox.question(parent, "Save", f"Replace {path.name}?") != buttons.Yes
    ):
        return None
    return path


def check_not_source(path: Path, source: Path | None) -> None:
    """Refuse to save a result over the file that it was made from."""
    if source is not None and source.exists() and path.exists() and path.samefile(source):
        raise ValueError(f"{path.name} holds the measured data. Choose another name.")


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
            done = f"Saved {Path(name).name}. “Fill many files” and the shell can use it."
            runner.run(prepare, lambda _: summary.show_text(done))

    button.clicked.connect(save)
    return button
