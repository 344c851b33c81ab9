"""The "Fill holes" widget, and a form for each method."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, PushButton
from napari.utils.notifications import show_error
from qtpy.QtWidgets import QApplication

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.threads import stage
from napari_holefill.plugin import warm_up
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.large import on_disk
from napari_holefill.plugin.layers.outputs import result_layers, show_results
from napari_holefill.plugin.request import Request, as_python
from napari_holefill.plugin.widgets.common.controls import Message, Panel, form
from napari_holefill.plugin.widgets.common.options import MethodChoice, form_of
from napari_holefill.plugin.widgets.common.saving import Settings, settings_button
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.plugin.widgets.image.holes import HolesForm
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.one_frame import fill_stack


class FillWidget(Panel):
    """Fill an Image layer's holes with any method."""

    only_method: str | None = None

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer = napari_viewer
        self.holes = HolesForm(napari_viewer)
        self.methods = MethodChoice(napari_viewer, METHODS, self.only_method)
        self.method, self.forms = self.methods.choice, self.methods.forms
        self.depth_hint, self.summary = Message(), Message()
        self.use_background = PushButton(text="Use background", visible=False)
        self.uncertainty = CheckBox(
            value=True,
            text="estimate the uncertainty",
            tooltip="Cut test holes in this image to learn the error, and add it as a layer.",
        )
        self.runner = RunBar("Fill", "Add the filled image as a new layer.", self.summary.show_text)
        self.copy = PushButton(text="Copy as Python", tooltip="Copy this call, for the console.")
        self.save_settings = settings_button(self.runner, self.summary, self._settings)
        super().__init__(
            self.holes,
            self.depth_hint,
            self.use_background,
            self.methods,
            self.uncertainty,
            self.runner,
            self.summary,
            form(self.copy, self.save_settings, layout="horizontal", labels=False),
        )
        self._depth_seen = False
        self.method.changed.connect(self._show_method)
        self.holes.image.changed.connect(lambda: self.summary.show_text(""))
        self.holes.depth_seen.connect(self._suggest)
        self.use_background.clicked.connect(self._choose_background)
        self.runner.button.clicked.connect(self._fill)
        self.copy.clicked.connect(self._copy)
        self._show_method()
        self.runner.prepare_for(warm_up.for_images)

    def _show_method(self) -> None:
        self.uncertainty.visible = METHODS[self.method.value].has_uncertainty
        self._suggest(self._depth_seen)

    def _suggest(self, depth_seen: bool) -> None:
        self._depth_seen = depth_seen
        suggest = depth_seen and self.only_method is None and self.method.value != "background"
        self.use_background.visible = suggest
        self.depth_hint.show_text(
            "This looks like a depth frame. To keep edges sharp in its shadows:" if suggest else ""
        )

    def _choose_background(self) -> None:
        self.method.value = "background"
        named_so = "disp" in self.holes.image.layer.name.lower()
        self.forms["background"].controls["measure"].value = "disparity" if named_so else "depth"
        self.depth_hint.show_text("Check that “measure” says what the values are.")

    def _call(self) -> tuple[Any, dict[str, Any]]:
        image, options = self.holes.chosen()
        return image, self.methods.keywords() | options

    def _fill(self) -> None:
        start_fill(self._viewer, self.runner, self._call, self.uncertainty.value, self.summary)

    def _settings(self) -> Settings:
        image, options = self._call()
        return Request.of(image, **options).settings

    def _copy(self) -> None:
        try:
            image, options = self._call()
        except ValueError as error:
            show_error(str(error))
        else:
            QApplication.clipboard().setText(as_python(image, **options))


def start_fill(
    viewer: Any,
    runner: RunBar,
    call: Callable[[], tuple[Any, dict[str, Any]]],
    with_uncertainty: bool,
    summary: Message,
) -> None:
    """Fill the layer that `call` gives, with its keywords, and show the result when it is ready."""
    Outcome = tuple[Any, dict[str, LayerData], str]

    def prepare() -> Callable[[], Outcome]:
        image, options = call()
        request = Request.of(image, **options)
        middle = 0.6 if with_uncertainty and METHODS[options["method"]].has_uncertainty else 1.0

        def work() -> Outcome:
            record, keywords = request.arguments(lazy=True)
            tiled = is_lazy(record.data) and "frame" not in keywords
            with stage(0.0, 1.0 if tiled else middle):
                result = fill_stack(record, **keywords)
                result = on_disk(result, with_uncertainty) if tiled else result
            with stage(1.0 if tiled else middle, 1.0):
                text = str(result.report) if with_uncertainty else result.report.summary()
                return (
                    request.source_id,
                    result_layers(result, request.state, with_uncertainty),
                    text,
                )

        return work

    def deliver(outcome: Outcome) -> None:
        source_id, layers, text = outcome
        show_results(viewer, source_id, layers)
        summary.show_text(text)

    runner.run(prepare, deliver)


def __getattr__(name: str) -> type:
    return form_of(FillWidget, METHODS, name)
