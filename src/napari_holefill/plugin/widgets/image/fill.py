"""The workbench for images: "Fill holes", "Compare methods", and a form for each method."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, PushButton
from qtpy.QtWidgets import QApplication

from napari_holefill.io.units import usual_name
from napari_holefill.plugin import warm_up
from napari_holefill.plugin.background import Steps
from napari_holefill.plugin.repair.listing import Listing
from napari_holefill.plugin.repair.registry import Repair, is_segmentation
from napari_holefill.plugin.request import Request, as_python
from napari_holefill.plugin.widgets.common.compare import ComparePane
from napari_holefill.plugin.widgets.common.controls import (
    Message,
    follow,
    form,
    narrow,
    row,
    unwrapped,
)
from napari_holefill.plugin.widgets.common.hole_table import Column
from napari_holefill.plugin.widgets.common.options import MethodChoice, form_of
from napari_holefill.plugin.widgets.common.saving import Settings, settings_button
from napari_holefill.plugin.widgets.common.workbench import Workbench
from napari_holefill.plugin.widgets.image.editor import Editor, comparison
from napari_holefill.plugin.widgets.image.holes import HolesForm
from napari_holefill.plugin.widgets.image.offers import Offers
from napari_holefill.plugin.widgets.image.profile import ProfilePane
from napari_holefill.plugin.widgets.image.source import SourceChoice
from napari_holefill.plugin.widgets.image.survey import Survey
from napari_holefill.plugin.widgets.image.view_bar import ViewBar
from napari_holefill.plugin.widgets.image.watch import Watch
from napari_holefill.plugin.widgets.restoration.defects import marked
from napari_holefill.plugin.widgets.restoration.image_tool import Outcome
from napari_holefill.raster.methods.table import METHODS

_PROFILE_HEIGHT = 180


class ImageWidget(Workbench):
    """Fill an Image layer's holes, look at each, mend it, and save the result."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        viewer = unwrapped(napari_viewer)
        self.source = SourceChoice(viewer, with_labels=True)
        super().__init__(viewer, self.source)
        self.editor, self.watch = Editor(self.runner, self.summary), Watch(self, self._holes_call)
        self.methods = MethodChoice(viewer, METHODS, self.only_method)
        self.method, self.forms = self.methods.choice, self.methods.forms
        self.uncertainty = CheckBox(
            value=True,
            text="estimate the uncertainty",
            tooltip="Cut test holes in this image to learn the error, and add it as a layer.",
        )
        self.holes = HolesForm(viewer, self.uncertainty)
        self.offers = Offers(viewer, self.holes, self.methods)
        self.look = narrow(
            ComboBox(
                label="fill with",
                choices=["best guess", "realistic"],
                tooltip="The best guess has the least error, and is smoother than the truth. A "
                "realistic fill is a random sample of what could be there, with its texture.",
            )
        )
        self.another = PushButton(text="Draw another", tooltip="A new sample.", visible=False)
        self.mean_errors = PushButton(
            text="Error of means", tooltip="Add the error of each hole's mean. It takes a while."
        )
        self.table.buttons.append(self.mean_errors)
        self.water = PushButton(
            text="Water", tooltip="Make the selected holes level, at their shore.", enabled=False
        )
        self.copy = PushButton(text="Copy as Python", tooltip="Copy this call, for the console.")
        self.save_settings = settings_button(self.runner, self.summary, self._settings)
        self.count, self.no_list, self.report = Message(), Message(), Message()
        self.view_bar, self.profile = (
            ViewBar(viewer, self.before),
            ProfilePane(viewer, _PROFILE_HEIGHT),
        )
        self.compare = ComparePane(viewer, lambda: comparison(*self._holes_call()))
        how = [self.methods, self.holes.guide_row, form(self.look), self.another, self.holes.more]
        mending = row(self.methods.twin(), self.redo, self.water, self.revert)
        tabs = {
            "Fill": [self.holes, self.count, self.offers, *how, row(self.copy, self.save_settings)],
            "Holes": [self.no_list, self.table, mending, self.profile],
            "Compare": [self.compare],
            "Report": [self.report],
        }
        self._open_holes, self._measures = 0, dict[Any, Any]()
        self._connect()
        self.lay_out(self.view_bar.switches, self.view_bar.below, tabs)
        self._turn_to(None, self.repair)
        self._show_method()
        self.runner.prepare_for(warm_up.for_images)

    @property
    def repair(self) -> Repair | None:
        """The work on the chosen image."""
        return self.source.repair

    @property
    def is_busy(self) -> bool:
        """Whether anything that is shown is about to change."""
        tasks = any(one.task.running for one in (self.runner, self.compare.runner, self.holes))
        drawing = self.profile.is_drawing or (self.repair is not None and self.repair.is_busy)
        return tasks or drawing or self.watch.is_counting

    def source_of(self, layer: Any) -> Any:
        """Return the source of a result, or the first of several channels."""
        return self.source.source_of(layer)

    def _connect(self) -> None:
        editor, table = self.editor, self.table
        self.source.turned.connect(self._turn_to)
        self.source.repair_changed.connect(self._show_repair)
        self.source.view_changed.connect(self._show_view)
        self.watch.surveyed.connect(self._show_survey)
        self.holes.edited.connect(self._watch_layers)
        follow(self, self._viewer.dims.events.point, self._follow_slider)
        self.holes.find.clicked.connect(self._find_defects)
        self.method.changed.connect(self._show_method)
        self.uncertainty.changed.connect(lambda on: setattr(editor, "with_uncertainty", on))
        self.look.changed.connect(lambda look: self._draw(1 if look == "realistic" else None))
        self.another.clicked.connect(lambda: self._draw((editor.seed or 0) + 1))
        self.runner.button.clicked.connect(lambda: editor.fill(self._call))
        self.compare.applied.connect(self._apply)
        self.copy.clicked.connect(self._copy)
        self.mean_errors.clicked.connect(
            lambda: editor.estimate_means(self.repair) if self.repair else None
        )
        table.chosen.connect(self._go_to)
        self.redo.clicked.connect(lambda: editor.redo(self._call, table.selected))
        self.water.clicked.connect(lambda: editor.redo(self._water_call, table.selected))
        table.selection_changed.connect(lambda: setattr(self.water, "enabled", self.redo.enabled))
        self.revert.clicked.connect(
            lambda: editor.revert(self.repair, table.selected) if self.repair else None
        )
        self.undo.clicked.connect(lambda: editor.step(self.repair, -1) if self.repair else None)
        self.undo_undo.clicked.connect(lambda: editor.step(self.repair, 1) if self.repair else None)
        self.save.clicked.connect(lambda: editor.save(self.repair, self.native))

    def _holes_call(self) -> tuple[Repair, dict[str, Any]]:
        if (repair := self.repair) is None:
            raise ValueError("Open an image, a point cloud or a mesh, or try File > Open Sample.")
        keywords = self.holes.keywords()
        if is_segmentation(repair.sources[0]):
            keywords.setdefault("spatial_dims", 2)  # The choice on show overrules their default.
        repair.choose(self.holes.markers(), usual_name(self.holes.unit.value.strip()))
        return repair, keywords

    def _call(self) -> tuple[Repair, dict[str, Any]]:
        repair, options = self._holes_call()
        if self.method.value != "auto":
            options.pop("guide", None)
        return repair, self.methods.keywords() | options

    def _water_call(self) -> tuple[Repair, dict[str, Any]]:
        repair, options = self._call()
        return repair, options | {"fill_water": "all"}

    def _turn_to(self, old: Repair | None, repair: Repair | None) -> None:
        if (measure := self.offers.measure) is not None:  # It says what one image's values are.
            self._measures[old and old.sources[0].unique_id] = measure.value
            usual = "labels" if repair and is_segmentation(repair.sources[0]) else None
            measure.value = self._measures.get(repair and repair.sources[0].unique_id, usual)
        self.holes.set_repair(repair)
        self.profile.set_repair(repair)
        self.compare.forget()
        if not self.runner.task.running:
            self.summary.show_text("")
        self._show_survey(Survey("Counting the holes…"))
        self._watch_layers()
        self._show_repair()

    def _watch_layers(self) -> None:
        sources = self.repair.sources if self.repair else []
        self.watch.watch([*sources, self.holes.mask.layer, self.holes.exclude.layer])

    def _follow_slider(self) -> None:
        if self.holes.scope.follows_slider:
            self.watch.soon()

    def _show_method(self) -> None:
        self.holes.guide_row.visible = self.method.value == "auto"
        self.uncertainty.enabled = METHODS[self.method.value].has_uncertainty

    def _show_repair(self) -> None:
        repair = self.repair
        now = repair.now if repair else None
        self.show_history(repair.history if repair else None)
        self.save.enabled = bool(now and now.state.steps)
        if now is not None and now.state.steps:
            self.editor.seed = now.state.seed
            with self.look.changed.blocked():
                self.look.value = "best guess" if now.state.seed is None else "realistic"
        self.another.visible = self.editor.seed is not None
        self._show_view()
        self.profile.draw_soon()
        self.watch.soon(0)

    def _show_view(self) -> None:
        repair = self.repair
        if repair is not None and self.offers.measure is not None:
            repair.view.sign = -1 if self.offers.measure.value == "depth" else 1
        has_result = repair is not None and repair.outputs.find("mask") is not None
        self.view_bar.show_view(repair.view if repair else None, has_result)

    def _show_survey(self, survey: Survey) -> None:
        repair, listing = self.repair, survey.listing
        channels = len(repair.sources) if repair else 1
        together = f"The {channels} channels are filled together.\n" * (channels > 1)
        self.count.show_text(together + survey.text)
        self.report.show_text(survey.report)
        self.offers.show_survey(repair, survey)
        is_done = bool(repair and repair.now and repair.now.state.steps) and not survey.open_holes
        self.runner.button.text = "Fill again" if is_done else "Fill"
        self.no_list.show_text(survey.text if listing is None or not len(listing.holes) else "")
        if listing is None:
            self.table.show_holes([])
            self.mean_errors.enabled = False
            return
        self.table.show_holes(listing.holes.ids, _columns(listing))
        self.mean_errors.enabled = "mean" in listing.figures and "error" not in listing.figures
        if repair is not None and repair.view.chosen is not None and not self.table.selected:
            repair.view.go_to(None)
            self.profile.cross(None)

    def _go_to(self, id_: int) -> None:
        if (repair := self.repair) is not None and (hole := repair.hole(id_)) is not None:
            self.show_tab("Holes")
            repair.view.go_to(hole)
            self.profile.cross(hole)

    def _draw(self, seed: int | None) -> None:
        self.editor.seed, self.another.visible = seed, seed is not None
        if self.repair is not None:
            self.editor.draw(self.repair)

    def _apply(self, method: str) -> None:
        self.method.value = method
        self.editor.fill(self._call, again=True)

    def _find_defects(self) -> None:
        def prepare() -> Callable[[], tuple[Repair, int, Outcome]]:
            repair = self._holes_call()[0]
            channel = repair.selected_channel
            request = Request.of(repair.sources[channel])
            return lambda: (repair, channel, marked(request.record(), request.state))

        def show(outcome: tuple[Repair, int, Outcome]) -> Steps:
            repair, channel, (layers, message) = outcome
            layer = yield from repair.outputs.put_in_steps(
                "defects", layers["defects"], channel=channel
            )
            if repair is self.repair:
                self.holes.mark_with(layer, channel)
            self.summary.show_text(message)

        self.runner.run(prepare, show)

    def _settings(self) -> Settings:
        repair, options = self._call()
        settings, seed = Request.of(repair.image, **options).settings, self.editor.seed
        return lambda: settings() | {"sample": seed}

    def _copy(self) -> None:
        try:
            repair, options = self._call()
        except ValueError as error:
            self.runner.fail(error)
        else:
            seed = self.editor.seed
            sample = "" if seed is None else f"realistic = result.sample({seed})\n"
            QApplication.clipboard().setText(as_python(repair.image, **options) + sample)
            self.summary.show_text("Copied. Paste it into napari's console.")


class CompareWidget(ImageWidget):
    """The same workbench, opened at its Compare tab."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        super().__init__(napari_viewer)
        self.show_tab("Compare")


def _columns(listing: Listing) -> list[Column]:
    error, unit = "The expected error of one filled value, as a standard deviation.", listing.unit
    means = {
        "mean": ("mean", "The mean of the filled values.", 4),
        "error": ("± mean", "The standard deviation of that mean.", 2),
    }
    return [
        Column(listing.size_title, listing.areas, listing.area_unit),
        Column("error", listing.errors, unit, error, digits=2),
        *(
            Column(title, listing.figures[name], unit, tooltip, digits)
            for name, (title, tooltip, digits) in means.items()
            if name in listing.figures
        ),
        Column("fill", listing.labels, tooltip="The method, or that the hole is open."),
    ]


def __getattr__(name: str) -> type:
    return form_of(ImageWidget, METHODS, name)
