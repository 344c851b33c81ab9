"""The layer that shades an image, and the layer that shows it as a surface in 3-D."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, ensure_colormap
from napari.utils.notifications import show_error
from qtpy.QtCore import QObject

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.chunked.lazy import is_lazy, sample_of
from napari_holefill.core.chunked.windows import whole
from napari_holefill.plugin.background import Steps, Task
from napari_holefill.plugin.display.marks import Chosen
from napari_holefill.plugin.display.plane import Plane, levels_of, thinned
from napari_holefill.plugin.display.shading import (
    SHADE_COLOURS,
    SHADE_STOPS,
    height_mesh,
    lit,
    shade,
)
from napari_holefill.plugin.display.tracing import pooled
from napari_holefill.plugin.layers.images import UNIT_KEY, chosen_nodata, value_unit_of
from napari_holefill.plugin.layers.looks import (
    CHOSEN_COLOUR,
    FILLED_COLOUR,
    HOLE_COLOUR,
    with_hole_colour,
)
from napari_holefill.plugin.layers.outputs import Outputs
from napari_holefill.raster.measurement.form import levelled

# The most pixels along a side of the shade and of the surface's picture, and the most vertices.
_SHADE_SIDE, _PICTURE_SIDE, _MESH_SIDE = 4096, 2048, 256
_TINT, _OUTLYING = 0.6, 0.005
RELIEF_COLOURS = Colormap(0.25 + 0.75 * ensure_colormap("viridis").colors, name="relief")
"""Viridis, made lighter so that shadows show on its dark end too."""
# Unless the user says otherwise, the heights span about this share of the surface's width.
_USUAL_HEIGHT = 0.08


@dataclass(frozen=True, eq=False)
class Heights:
    """The frame of a layer, for a thread to load. `sign` is -1 where larger values lie lower."""

    levels: list[Any]
    plane: Plane
    nodata: tuple[float, ...]
    sign: int

    @classmethod
    def of(cls, layer: Any, plane: Plane, sign: int) -> "Heights":
        """Take the layer as it is now."""
        levels = levels_of(layer.data, layer.multiscale)
        return cls(levels, plane, chosen_nodata(layer.metadata), sign)

    def step_for(self, side: int) -> int:
        """Return the least power of two that thins the frame to this many pixels a side."""
        return 1 << ((max(self.plane.shape) - 1) // side).bit_length()

    def load(self, step: int) -> Floats:
        """Return the values, with NaN in the holes."""
        stored = thinned(self.levels, self.plane.index, whole(self.plane.shape), step)
        values = stored.astype(np.promote_types(stored.dtype, np.float32))
        values[~np.isfinite(values) | np.isin(stored, self.nodata)] = np.nan
        return values


class Shade:
    """Keeps the shade of a frame before and after the fill, so that Before answers at once.

    With a `form`, the polynomial of that degree is removed first, and a layer under the shade
    shows what is left.
    """

    def __init__(self, outputs: Outputs, owner: QObject) -> None:
        """Draw nothing yet."""
        self._outputs, self.task = outputs, Task(owner)
        self._images: dict[str, list[Array]] = {}
        self._before = False
        self.form: int | None = None

    @property
    def levelled(self) -> Any:
        """The layer of the levelled heights, if it is in use."""
        return self._outputs.find("levelled") if "levelled" in self._images else None

    def update(self, before: Heights, after: Heights | None, done: Callable[[], Any]) -> None:
        """Shade the frames anew, in the same light."""
        step, steps, form = before.step_for(_SHADE_SIDE), before.plane.steps, self.form
        unit = value_unit_of(self._outputs.sources[0].metadata)

        def work() -> tuple[dict[str, list[Array]], tuple[float, float]]:
            frames = [heights.load(step) for heights in (before, after) if heights is not None]
            images, limits = {}, (0.0, 1.0)
            if form is not None:
                frames = [levelled(frame, form).astype(np.float32) for frame in frames]
                images["levelled"] = [frame * unit.scale for frame in frames]
                limits = _limits(images["levelled"][-1])
            measured, *filled = (before.sign * frame for frame in frames)
            shades = [shade(measured, steps), *(shade(one, steps, measured) for one in filled)]
            return images | {"shade": shades}, limits

        def finish(outcome: Future[tuple[dict[str, list[Array]], tuple[float, float]]]) -> Steps:
            self._images, limits = outcome.result()
            looks: dict[str, dict[str, Any]] = {
                "levelled": {
                    "colormap": with_hole_colour(RELIEF_COLOURS),
                    "contrast_limits": limits,
                    "metadata": {UNIT_KEY: unit.name},
                },
                "shade": {
                    "colormap": Colormap(SHADE_COLOURS, controls=SHADE_STOPS, name="shade"),
                    "contrast_limits": (0, 255),
                },
            }
            if form is None:
                self._hide("levelled")
            for role, images in self._images.items():
                options = looks[role] | before.plane.placement(step)
                options |= {
                    "name": f"{self._outputs.name} {role}",
                    "blending": "translucent_no_depth",
                }
                described = images[0 if self._before else -1], options, "image"
                yield from self._outputs.put_in_steps(role, described, ("contrast_limits",))
            done()

        self.task.start(work, finish)

    def show(self, before: bool) -> None:
        """Show the shade of the source, or of the result."""
        changed, self._before = before != self._before, before
        for role, images in self._images.items():
            if changed and (layer := self._outputs.find(role)) is not None:
                layer.data = images[0 if before else -1]

    def hide(self) -> None:
        """Hide the layers. Removing them would hold up the window for longer."""
        self.task.cancel()
        self._images = {}
        for role in ("levelled", "shade"):
            self._hide(role)

    def _hide(self, role: str) -> None:
        if (layer := self._outputs.find(role)) is not None:
            layer.visible = False


class Terrain:
    """A coarse mesh that carries a fine, lit picture, so that it turns fast and shows detail."""

    def __init__(self, outputs: Outputs, owner: QObject) -> None:
        """Draw nothing yet."""
        self._outputs, self.task = outputs, Task(owner)
        self.exaggeration: float | None = None
        self.vertices: Floats | None = None

    def update(
        self,
        heights: Heights,
        looks: Any,
        mask: Any,
        chosen: Chosen | None,
        length: float,
        enter: Callable[[Callable[[], Any] | None], Steps],
    ) -> None:
        """Draw a frame in the colours of the layer `looks`, with the `mask` layer tinted.

        `length` is that of one stored value in the world. `enter` gets the function that adds
        the layer, hidden, and returns it; or None if there is no surface.
        """
        plane, step = heights.plane, heights.step_for(_PICTURE_SIDE)
        table = looks.colormap.map(np.linspace(0.002, 0.998, 256))[:, :3].astype(np.float32)
        (low, high), window = looks.contrast_limits, whole(plane.shape)
        filled = None if mask is None else levels_of(mask.data, mask.multiscale)

        def work() -> tuple[Floats, Array, Floats, Array]:
            values = heights.load(step)
            shares = np.nan_to_num(np.clip((values - low) / (high - low), 0, 1))
            colours = table[(255 * shares).astype(np.uint8)]
            colours[np.isnan(values)] = HOLE_COLOUR[:3]
            if filled is not None:
                coarse = step if is_lazy(filled[0]) else 1
                blocks = thinned(filled, plane.index, window, coarse) != 0
                _tint(colours, pooled(blocks, step // coarse), FILLED_COLOUR)
            if chosen is not None:
                _tint(colours, chosen.in_frame(plane.index, window, step), CHOSEN_COLOUR)
            picture = lit(colours, shade(heights.sign * values, plane.steps))
            vertices, faces = height_mesh(values, _MESH_SIDE)
            # napari turns a picture over, as for the textures of mesh files.
            places = (vertices[:, :0:-1] + 0.5) / values.shape[::-1] * (1, -1) + (0, 1)
            vertices[:, 0] = (vertices[:, 0] - (low + high) / 2) * length * heights.sign
            vertices[:, 1:] = plane.to_world(vertices[:, 1:] * step)
            return vertices, faces, places, (255 * picture).astype(np.uint8)

        def finish(outcome: Future[tuple[Floats, Array, Floats, Array]]) -> Steps:
            try:
                vertices, faces, places, picture = outcome.result()
            except ValueError as error:
                show_error(str(error))
                yield from enter(None)
                return
            if self.exaggeration is None:
                width = float(np.ptp(vertices[:, 1:], axis=0).max())
                self.exaggeration = _rounded(_USUAL_HEIGHT * width / ((high - low) * length))
            self.vertices = vertices
            yield from enter(lambda: self._draw(vertices, faces, places, picture, plane))

        self.task.start(work, finish)

    def exaggerate(self, factor: float) -> None:
        """Stretch the heights."""
        self.exaggeration = factor
        if (layer := self._outputs.find("surface")) is not None and self.vertices is not None:
            layer.scale = (factor, 1, 1)

    def height_at(self, world: Floats) -> float:
        """Return the height in the world of the surface above a place."""
        if self.vertices is None or self.exaggeration is None:
            return 0.0
        nearest = np.square(self.vertices[:, 1:] - world).sum(axis=1).argmin()
        return float(self.vertices[nearest, 0] * self.exaggeration)

    def hide(self) -> None:
        """Hide the layer, and flatten it: its heights would add a slider to the 2-D view."""
        self.task.cancel()
        if (layer := self._outputs.find("surface")) is not None and self.vertices is not None:
            layer.visible = False
            layer.data, layer.scale = (self.vertices * (0, 1, 1), layer.faces), (1, 1, 1)
        self.vertices = None

    def _draw(
        self, vertices: Floats, faces: Array, places: Floats, picture: Array, plane: Plane
    ) -> Any:
        options = {
            "name": f"{self._outputs.name} in 3-D",
            "texcoords": places,
            "texture": picture,
            "scale": (self.exaggeration, 1, 1),
            "units": (plane.units[-1], *plane.units),
            "colormap": Colormap([(1, 1, 1, 1)] * 2, name="plain"),
            "shading": "none",
            "blending": "opaque",
            "visible": False,
        }
        if (layer := self._outputs.find("surface")) is not None and len(layer.vertices) != len(
            vertices
        ):
            self._outputs.remove("surface")
        return self._outputs.put(
            "surface", ((vertices, faces), options, "surface"), ("texture", "scale")
        )


def _limits(heights: Floats) -> tuple[float, float]:
    """Return the range of all heights but the few that stand out most."""
    values = sample_of(heights)
    if not np.isfinite(values).any():
        return 0.0, 1.0
    low, high = map(float, np.nanquantile(values, [_OUTLYING, 1 - _OUTLYING]))
    return (low, high) if high > low else (low - 1, high + 1)


def _tint(colours: Floats, mask: Array, colour: tuple[float, ...]) -> None:
    colours[mask] += _TINT * (np.array(colour[:3], np.float32) - colours[mask])


def _rounded(factor: float) -> float:
    """Return the nearest of 1, 2 and 5 times a power of ten; but 1 if that would do."""
    power = 10.0 ** np.floor(np.log10(factor))
    nearest = min((1, 2, 5, 10), key=lambda lead: abs(np.log(lead * power / factor)))
    return 1.0 if 0.3 < factor < 1.5 else float(nearest * power)
