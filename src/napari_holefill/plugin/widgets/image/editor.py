"""Run the user's actions on a repair: in a thread, then into the layers, then the uncertainty."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.layers import Layer

from napari_holefill.core.threads import stage
from napari_holefill.plugin.background import Steps
from napari_holefill.plugin.layers.images import source_path
from napari_holefill.plugin.quantities import ValueUnit
from napari_holefill.plugin.repair import edits
from napari_holefill.plugin.repair.account import error_sentence
from napari_holefill.plugin.repair.described import Described, described, described_uncertainty
from napari_holefill.plugin.repair.edits import Edit
from napari_holefill.plugin.repair.registry import Repair
from napari_holefill.plugin.repair.result import whole_report, whole_result
from napari_holefill.plugin.repair.saving import save_repair, suffixes_for
from napari_holefill.plugin.repair.state import Assembly, State
from napari_holefill.plugin.request import Request
from napari_holefill.plugin.widgets.common.compare import Compared
from napari_holefill.plugin.widgets.common.controls import Message
from napari_holefill.plugin.widgets.common.saving import ask_where, check_not_source
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.raster.compare import compare
from napari_holefill.raster.measurement.propagation import caution_for
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.one_frame import frame_of

Call = Callable[[], tuple[Repair, dict[str, Any]]]
"""Reads a form: gives the repair, and the keywords of `fill_layer`. It may raise a ValueError."""

_Planned = tuple[Repair, Callable[[], Edit], Sequence[Any]]


class Editor:
    """The actions. `with_uncertainty` and `seed` say how the next fill is to be shown."""

    def __init__(self, runner: RunBar, summary: Message) -> None:
        """Use a widget's progress bar and its message."""
        self._runner, self._summary = runner, summary
        self.with_uncertainty = True
        self.seed: int | None = None

    def fill(self, call: Call, again: bool = False) -> None:
        """Fill the open holes; or all of them if none is open, or `again`."""

        def plan() -> _Planned:
            repair, options = call()
            now, request, asked = (
                repair.now,
                Request.of(repair.image, **options),
                self._asks(options),
            )
            return (
                repair,
                lambda: self._seeded(edits.fill_holes(now, request, asked, again)),
                _marks(options),
            )

        self._run(plan)

    def redo(self, call: Call, ids: list[int]) -> None:
        """Fill some of the listed holes anew."""

        def plan() -> _Planned:
            repair, options = call()
            now, holes, request = repair.now, repair.holes, Request.of(repair.image, **options)
            asked = self._asks(options)
            assert holes is not None
            return (
                repair,
                lambda: self._seeded(edits.redo_holes(now, request, asked, holes, ids)),
                (),
            )

        self._run(plan)

    def revert(self, repair: Repair, ids: list[int]) -> None:
        """Take the fill out of some of the listed holes."""

        def plan() -> _Planned:
            now, holes = repair.now, repair.holes
            assert holes is not None
            return repair, lambda: edits.revert_holes(now, holes, ids), ()

        self._run(plan)

    def step(self, repair: Repair, offset: int) -> None:
        """Undo (-1), or bring back what was undone (+1)."""
        self._runner.task.complete_steps()
        if repair.history is not None and (state := repair.history.beside(offset)) is not None:
            self._go_to(repair, state, "Undone." if offset < 0 else "Brought back.")

    def draw(self, repair: Repair) -> None:
        """Show the sample of `seed`, or the best guess."""
        if repair.now and repair.now.state.steps and repair.now.state.seed != self.seed:
            kind = "the best guess" if self.seed is None else f"realistic sample {self.seed}"
            self._go_to(repair, replace(repair.now.state, seed=self.seed), f"This is {kind}.")

    def estimate_means(self, repair: Repair) -> None:
        """Work out the error of each hole's mean, which takes many samples."""
        self._runner.task.complete_steps()
        if (now := repair.now) is None:
            return
        was_estimating = now.has_uncertainty and now.known_uncertainty is None

        def tell(_: Any) -> None:
            now.with_mean_errors = True
            message = (
                f"The list now has the error of each hole's mean. {caution_for(whole_result(now))}"
            )
            self._summary.show_text(message.strip())
            repair.changed.emit()
            if was_estimating:
                self._estimate(repair, now, message)

        self._runner.run(
            lambda: lambda: whole_result(now).holes.columns(), tell, "Drawing samples…"
        )

    def save(self, repair: Repair | None, parent: Any) -> None:
        """Ask for a name, and write the result with its mask, its uncertainty and its report."""
        self._runner.task.complete_steps()
        if repair is None or (now := repair.now) is None or not now.state.steps:
            self._summary.show_text("Nothing is filled yet, so there is nothing to save.")
            return
        source, holes = source_path(repair.sources[0]), repair.holes
        path = ask_where(parent, source, repair.outputs.name, suffixes_for(now.record, source))

        was_estimating = now.has_uncertainty and now.known_uncertainty is None

        def tell(written: list[Path]) -> None:
            others = ", ".join(one.name for one in written[1:])
            self._summary.show_text(message := f"Saved {written[0].name}, and beside it {others}.")
            if was_estimating:
                self._estimate(repair, now, message)

        def prepare() -> Callable[[], list[Path]]:
            assert path is not None
            check_not_source(path, source)
            return lambda: save_repair(path, now, holes)

        if path is not None:
            self._runner.run(prepare, tell, "Saving…", "Cancelled. No file was changed.")

    def _asks(self, options: dict[str, Any]) -> bool:
        has_error = METHODS[options["method"]].has_uncertainty
        return self.with_uncertainty and has_error and options.get("measure") != "labels"

    def _seeded(self, edit: Edit) -> Edit:
        return replace(edit, state=edit.state and replace(edit.state, seed=self.seed))

    def _go_to(self, repair: Repair, state: State, message: str) -> None:
        self._run(lambda: (repair, lambda: Edit(state, message), ()))

    def _run(self, plan: Callable[[], _Planned]) -> None:
        def prepare() -> Callable[[], Callable[[], Steps]]:
            repair, edit, marks = plan()
            states, version = repair.layer_states(), repair.version

            def work() -> Callable[[], Steps]:
                with stage(0.0, 0.9):
                    done = edit()
                with stage(0.9, 1.0):
                    now = None if done.state is None else Assembly(done.state)
                    layers = {} if now is None else described(now, states)
                return lambda: self._deliver(repair, version, now, layers, marks, done.message)

            return work

        self._runner.run(prepare, lambda deliver: deliver())

    def _deliver(
        self,
        repair: Repair,
        version: int,
        now: Assembly | None,
        layers: Described,
        marks: Sequence[Any],
        message: str,
    ) -> Steps:
        if repair.is_closed and repair.history is not None:  # The user has deleted its result.
            self._summary.show_text("")
            return
        if repair.version != version:
            raise ValueError("The image was changed in the meantime. Please try again.")
        if now is not None:
            yield from repair.show(now, layers, marks)
        self._summary.show_text(message)
        if now is not None and now.has_uncertainty:
            self._estimate(repair, now, message)

    def _estimate(self, repair: Repair, now: Assembly, message: str) -> None:
        states = repair.layer_states()

        def work() -> tuple[Described, str]:
            if now.uncertainty() is None:
                return {}, "Too little is measured to estimate the error."
            return described_uncertainty(now, states), error_sentence(now, whole_report(now))

        def deliver(outcome: tuple[Described, str]) -> None:
            if repair.now is now:
                repair.show_uncertainty(outcome[0])
            self._summary.show_text(f"{message} {outcome[1]}")

        waiting, given_up = f"{message} Estimating the error…", f"{message} Its error is not known."
        self._runner.run(lambda: work, deliver, waiting, given_up)


def comparison(repair: Repair, options: dict[str, Any]) -> Callable[[], Compared]:
    """Return the work of comparing the methods on an image."""
    request, now = Request.of(repair.image, **options), repair.now

    def work() -> Compared:
        record, keywords = request.arguments(lazy=True)
        keywords = edits.with_earlier_marks(now, request, keywords)
        record, keywords = frame_of(record, keywords.pop("frame", None), keywords)
        return compare(record, **keywords), ValueUnit.of(record)

    return work


def _marks(options: dict[str, Any]) -> list[Any]:
    mask = options.get("mask")
    return [one for one in (mask if isinstance(mask, list) else [mask]) if isinstance(one, Layer)]
