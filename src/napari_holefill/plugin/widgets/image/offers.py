"""Suggestions in the Fill tab. Each is a sentence with a button, and none is acted on unasked."""

from typing import Any

from magicgui.widgets import Container, PushButton

from napari_holefill.plugin.layers.images import is_rgb
from napari_holefill.plugin.repair.registry import Repair, is_source
from napari_holefill.plugin.widgets.common.controls import SPACING, Message, form, row
from napari_holefill.plugin.widgets.common.options import MethodChoice
from napari_holefill.plugin.widgets.image.holes import HolesForm
from napari_holefill.plugin.widgets.image.survey import Survey
from napari_holefill.raster.request.suggestions import spelled


class Offers(Container):
    """Offers a no-data value, saturated pixels as holes, the fill for depth frames, and a guide."""

    def __init__(self, viewer: Any, holes: HolesForm, methods: MethodChoice) -> None:
        """Offer nothing yet."""
        self._viewer, self._holes, self._methods = viewer, holes, methods
        self.marker = PushButton()
        self.saturated = PushButton(text="Treat saturated pixels as holes")
        self.depth = PushButton(text="Depths", tooltip="A larger value is farther away.")
        self.disparity = PushButton(text="Disparities", tooltip="A larger value is nearer.")
        self.guide = PushButton(text="Use it as a guide")
        buttons = {
            "marker": self.marker,
            "saturated": self.saturated,
            "depth": row(self.depth, self.disparity),
            "guide": self.guide,
        }
        self.sentences = {name: Message() for name in buttons}
        self._rows = {
            n: form(self.sentences[n], b, labels=False, visible=False) for n, b in buttons.items()
        }
        super().__init__(widgets=list(self._rows.values()), labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        self.native.setStyleSheet("QLabel { font-style: italic }")
        self._repair: Repair | None = None
        self._survey = Survey("")
        self.marker.clicked.connect(self._use_marker)
        self.saturated.clicked.connect(lambda: setattr(holes.saturated, "value", True))
        self.depth.clicked.connect(lambda: setattr(self.measure, "value", "depth"))
        self.disparity.clicked.connect(lambda: setattr(self.measure, "value", "disparity"))
        self.guide.clicked.connect(lambda: holes.guide.choose(self._picture()))
        for control in (methods.choice, self.measure, holes.guide):
            if control is not None:
                control.changed.connect(self._show)

    @property
    def measure(self) -> Any:
        """The control that tells the default method of a depth frame, if it is on offer."""
        forms = self._methods.forms
        return forms["auto"].controls["measure"] if "auto" in forms else None

    def show_survey(self, repair: Repair | None, survey: Survey) -> None:
        """Offer what suits this image."""
        self._repair, self._survey = repair, survey
        if survey.marker is not None:
            values = " and ".join(map(spelled, survey.marker.values))
            self.marker.text = f"Treat {values} as missing"
        self._show()

    def _show(self) -> None:
        survey, is_auto = self._survey, self._methods.choice.value == "auto"
        picture = self._picture() if is_auto and survey.open_holes else None
        ask_depth = is_auto and survey.is_depth and self.measure.value is None
        sentences = {
            "marker": survey.marker and survey.marker.sentence,
            # Most photographs have some white. It is worth a word only if nothing else is wrong.
            "saturated": not survey.open_holes and survey.saturation and survey.saturation.sentence,
            "depth": ask_depth
            and "This looks like a depth frame. To keep its edges sharp, say what the values are:",
            "guide": picture is not None and f"“{picture.name}” may show the same scene.",
        }
        for name, sentence in sentences.items():
            self.sentences[name].show_text(sentence or "")
            self._rows[name].visible = bool(sentence)

    def _use_marker(self) -> None:
        if (marker := self._survey.marker) is not None:
            values = [*self._holes.nodata.value.split(), *map(spelled, marker.values)]
            self._holes.nodata.value = " ".join(values)

    def _picture(self) -> Any:
        """Return a colour picture with the pixels of the image, unless there is a guide already."""
        if self._repair is None or self._holes.guide.layer is not None:
            return None
        source = self._repair.sources[0]
        shape = tuple(source.level_shapes[0])
        pictures = (x for x in self._viewer.layers if is_source(x) and x.rgb and not is_rgb(source))
        return next((x for x in pictures if tuple(x.level_shapes[0][: x.ndim]) == shape), None)
