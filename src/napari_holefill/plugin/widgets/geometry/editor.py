"""Run the user's actions on a cloud or a mesh: in a thread, and then into the layers."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import write_text
from napari_holefill.io.formats import writable_suffixes
from napari_holefill.io.writing import writing
from napari_holefill.plugin.background import Steps
from napari_holefill.plugin.layers.images import UNIT_KEY, source_path, unit_name
from napari_holefill.plugin.repair.geometry import account
from napari_holefill.plugin.repair.geometry.registry import GeometryRepair, Shown
from napari_holefill.plugin.repair.geometry.state import State, is_same_search
from napari_holefill.plugin.widgets.common.controls import Message
from napari_holefill.plugin.widgets.common.saving import ask_where, check_not_source
from napari_holefill.plugin.widgets.common.task import RunBar

Action = Callable[[State], tuple[State | None, str]]
"""Gives a new state, or None if nothing changed, and what to tell the user."""


class GeometryEditor:
    """Each action first searches for holes again, if the layer or the settings have changed."""

    def __init__(
        self,
        runner: RunBar,
        summary: Message,
        call: Callable[[], tuple[GeometryRepair, dict[str, Any]]],
    ) -> None:
        """Use a widget's controls. `call` gives the repair, and the keywords of the search."""
        self._runner, self._summary, self._call = runner, summary, call

    def act(
        self, plan: Callable[[], Action], on_listed: bool = False, saying: str = "Working…"
    ) -> None:
        """Run the action that `plan` reads from the form. It may be one `on_listed` holes."""

        def prepare() -> Callable[[], Callable[[], Steps]]:
            (repair, settings), action = self._call(), plan()
            data, source, _ = repair.source.as_layer_data_tuple()
            kind, old, version = repair.kind, repair.current(), repair.version
            record = kind.read(data, source)
            unit = source["metadata"].get(UNIT_KEY) or getattr(record, "unit", None)
            unit = unit or unit_name(repair.source.units[-1])

            def work() -> Callable[[], Steps]:
                inputs, found = [repr(settings), *kind.deciding(record)], None
                if old is not None and old.search is not None and is_same_search(old, inputs):
                    state = replace(old, source=record)
                elif on_listed:
                    raise ValueError(
                        "The layer or the settings have changed. Find the holes again."
                    )
                else:
                    with stage(0.0, 0.3):
                        state = found = kind.searched(record, inputs, old, **settings)
                if state.unit != unit:
                    state = found = replace(state, unit=unit)
                with stage(0.3, 1.0):
                    new, message = action(state)
                if new is not None and new.done:
                    message = f"{message} {account.error_sentence(kind, new)}".strip()
                shown = None if (new := new or found) is None else Shown.of(kind, new, source)
                return lambda: self._deliver(repair, version, shown, found, message)

            return work

        self._runner.run(prepare, lambda deliver: deliver(), saying)

    def step(self, repair: GeometryRepair, offset: int) -> None:
        """Undo (-1), or bring back what was undone (+1)."""
        self._runner.task.complete_steps()
        if repair.history is None or (state := repair.history.beside(offset)) is None:
            return
        if offset < 0 and repair.shown and repair.shown.added and not repair.view.can_switch:
            state = repair.history.current  # What is undone is the deletion of the layer.
        source, version = repair.source.as_layer_data_tuple()[1], repair.version
        message = "Undone." if offset < 0 else "Brought back."
        self._runner.run(
            lambda: lambda: Shown.of(repair.kind, state, source),
            lambda shown: self._deliver(repair, version, shown, None, message),
        )

    def save(self, repair: GeometryRepair | None, parent: Any) -> None:
        """Ask for a name, and write the source with its fills, and the report."""
        self._runner.task.complete_steps()
        if repair is None or (state := repair.current()) is None or state.product is None:
            self._summary.show_text("Nothing is filled yet, so there is nothing to save.")
            return
        kind, source = repair.kind, source_path(repair.source)
        suffixes = writable_suffixes(kind.record_type)
        own = source.suffix.lower() if source and source.suffix.lower() in suffixes else kind.suffix
        path = ask_where(parent, source, repair.outputs.name, list(dict.fromkeys([own, *suffixes])))
        if path is None:
            return
        report_path = path.with_name(f"{path.stem}.report.json")

        def prepare() -> Callable[[], None]:
            check_not_source(path, source)
            record = kind.read(*repair.source.as_layer_data_tuple()[:2])
            return lambda: _write(path, report_path, repair, kind.on_source(state, record))

        done = f"Saved {path.name}, and beside it {report_path.name}."
        self._runner.run(prepare, lambda _: self._summary.show_text(done), "Saving…")

    def _deliver(
        self,
        repair: GeometryRepair,
        version: int,
        shown: Shown | None,
        found: State | None,
        message: str,
    ) -> Steps:
        if repair.is_closed:
            self._summary.show_text("")
            return
        if repair.version != version:
            raise ValueError("The layer was changed in the meantime. Please try again.")
        if shown is not None:
            yield from repair.show(shown, found)
        self._summary.show_text(message)


def _write(path: Path, report_path: Path, repair: GeometryRepair, state: State) -> None:
    with writing([(path, repair.kind.record(state))]):
        write_text(report_path, json.dumps(account.to_dict(repair.kind, state), indent=2) + "\n")
