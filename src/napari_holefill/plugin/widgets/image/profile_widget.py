"""The "Profile through a hole" widget: the Holes tab's plot, in a dock of its own."""

from concurrent.futures import Future
from typing import Any

from magicgui.widgets import PushButton

from napari_holefill.plugin.background import Task
from napari_holefill.plugin.display.marks import Chosen
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.windows import in_any_channel
from napari_holefill.plugin.widgets.common.controls import Panel, follow, form, unwrapped
from napari_holefill.plugin.widgets.image.profile import ProfilePane
from napari_holefill.plugin.widgets.image.source import SourceChoice

_HEIGHT = 320


class ProfileWidget(Panel):
    """Plot measured values, the fill and its uncertainty along a line."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        viewer = self._viewer = unwrapped(napari_viewer)
        self.image, self.profile = SourceChoice(viewer), ProfilePane(viewer, _HEIGHT)
        self.add_line = PushButton(text="Line through the largest hole")
        super().__init__(form(self.image), self.add_line, self.profile)
        self.task = Task(self.native)
        self._followed: Chosen | None = None
        self.image.turned.connect(lambda _, repair: self.profile.set_repair(repair))
        self.image.repair_changed.connect(self.profile.draw_soon)
        self.image.view_changed.connect(self._follow_hole)
        self.add_line.clicked.connect(self._cross_largest)
        follow(self, viewer.layers.selection.events.active, self._follow_selection)
        self._follow_selection()
        self.profile.set_repair(self.image.repair)
        self._follow_hole()

    def _follow_selection(self) -> None:
        if (layer := self._viewer.layers.selection.active) is not None:
            self.image.choose(self.image.source_of(layer))

    def _follow_hole(self) -> None:
        if (repair := self.image.repair) is not None and repair.view.chosen is not self._followed:
            self._followed = repair.view.chosen
            self.profile.cross(repair.view.chosen)

    def _cross_largest(self) -> None:
        repair = self.image.repair
        if (
            repair is None
            or (now := repair.now) is None
            or now.origin is None
            or not now.state.steps
        ):
            is_large = repair is not None and repair.now is not None and repair.now.origin is None
            self.profile.message.show_text("Draw a line." if is_large else "Fill an image first.")
            return
        earlier = repair.holes

        def show(outcome: Future[Holes]) -> None:
            if len(holes := outcome.result()):
                repair.view.go_to(repair.hole(int(holes.ids[holes.sizes.argmax()]), holes))

        self.task.start(
            lambda: Holes.of(in_any_channel(now.filled, now.state.source), now.state.dims, earlier),
            show,
        )
