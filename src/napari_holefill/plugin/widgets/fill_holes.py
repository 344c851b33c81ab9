"""The "Fill holes" widget, which shows the workbench that suits the selected layer."""

from importlib import import_module
from typing import Any

from napari.layers import Image, Points, Surface

from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.widgets.common.controls import Docked, follow, unwrapped

# Each is imported and built when a layer of its kind is first selected.
_PAGES = {
    Image: ("image.fill", "ImageWidget"),
    Points: ("geometry.cloud", "CloudWidget"),
    Surface: ("geometry.mesh", "MeshWidget"),
}


class FillWidget(Docked):
    """Repair the selected image, point cloud or mesh. `page` is the workbench on show."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the workbench for the selected layer, or for the topmost that can be repaired."""
        super().__init__()
        self._viewer, self._pages = unwrapped(napari_viewer), dict[type, Any]()
        layers = [self._viewer.layers.selection.active, *reversed(self._viewer.layers)]
        self._show_page(next(filter(None, map(self._kind_of, layers)), Image))
        follow(self, self._viewer.layers.selection.events.active, self._follow_selection)

    def _follow_selection(self) -> None:
        if (kind := self._kind_of(self._viewer.layers.selection.active)) is not None:
            self._show_page(kind)

    def _kind_of(self, layer: Any) -> type | None:
        if layer is not None and (output := output_of(layer)) is not None:
            layer = next((one for one in self._viewer.layers if one.unique_id == output[0]), None)
            return self._kind_of(layer)
        if isinstance(layer, Points) and layer.ndim != 3:
            return None
        return next((kind for kind in _PAGES if isinstance(layer, kind)), None)

    def _show_page(self, kind: type) -> None:
        if kind not in self._pages:
            module, name = _PAGES[kind]
            page = getattr(import_module(f"{__package__}.{module}"), name)(self._viewer)
            self._pages[kind] = page
            self.native.layout().addWidget(page.native)
        self.page = self._pages[kind]
        for page in sorted(self._pages.values(), key=lambda page: page is self.page):
            page.native.setVisible(page is self.page)
