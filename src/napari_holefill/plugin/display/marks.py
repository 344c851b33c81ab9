"""The layer of lines over an image: the fill's outlines, the chosen hole and the profile's line."""

from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.plugin.background import Steps, Task
from napari_holefill.plugin.display.camera import camera_of
from napari_holefill.plugin.display.plane import Plane, levels_of, thinned
from napari_holefill.plugin.display.tracing import outline, pooled
from napari_holefill.plugin.layers.looks import CHOSEN_COLOUR, FILLED_COLOUR
from napari_holefill.plugin.layers.outputs import Outputs, draw_vectors

_LINE_COLOUR, _DARK = (1.0, 1.0, 1.0, 1.0), (0.0, 0.0, 0.0, 0.7)
# napari fails to draw an empty Vectors layer in 3-D, so one clear line stands for none.
_NO_LINE, _CLEAR = np.array([[[0.0, 0.0], [0.0, 1e-3]]]), (0.0, 0.0, 0.0, 0.0)
# In screen pixels: the lines' width, and how far from the view's centre they are traced.
_WIDTH, _REACH = 1.3, 1100
# napari takes about 20 ms for this many lines at each change of zoom.
_MOST_LINES, _MOST_IN_THUMBNAIL = 12_000, 50


@dataclass(frozen=True, eq=False)
class Chosen:
    """The hole that is looked at: its `mask` in a `window` of the layer's axes."""

    window: Window
    mask: Bools

    def in_frame(self, index: tuple[int, ...], window: Window, step: int) -> Bools:
        """Return it in a window of one frame, as a mask of blocks of `step` pixels a side."""
        blocks = np.zeros([-(-(part.stop - part.start) // step) for part in window], bool)
        own = [at - part.start for at, part in zip(index, self.window, strict=False)]
        if all(0 <= at < length for at, length in zip(own, self.mask.shape, strict=False)):
            shift = [a.start - b.start for a, b in zip(self.window[-2:], window, strict=True)]
            at = (np.argwhere(self.mask[tuple(own)]) + shift) // step
            blocks[tuple(at[((at >= 0) & (at < blocks.shape)).all(axis=1)].T)] = True
        return blocks


class Marks:
    """Traces only what is in view, as finely as the zoom shows it, so the cost has a bound."""

    def __init__(self, viewer: Any, outputs: Outputs, owner: QObject) -> None:
        """Draw nothing yet."""
        self._viewer, self._outputs, self.task = viewer, outputs, Task(owner)
        self._traced: Any = None

    def update(
        self, plane: Plane | None, mask: Any, chosen: Chosen | None, line: Floats | None, anew: bool
    ) -> None:
        """Draw the outlines of the `mask` layer, a hole and a line. Each may be None."""
        layer = self._outputs.find("outlines")
        if plane is None or (mask is None and chosen is None and line is None):
            self.task.cancel()
            was_drawn, self._traced = self._traced is not None, None
            if layer is not None and was_drawn:
                draw_vectors(layer, [_CLEAR], _NO_LINE)
            return
        camera = camera_of(self._viewer)
        pixel = 1 / (camera.zoom * float(plane.steps.min()))  # What one screen pixel covers.
        step = 2 ** max(int(np.floor(np.log2(pixel))), 0)
        centre = np.array(camera.center[-2:])[np.argsort(self._viewer.dims.order[-2:])]
        window = _around(plane.to_pixels(centre), _REACH * pixel, step, plane.shape)
        # The dark edges of a chosen hole and of the line depend on the zoom itself.
        width = _WIDTH * pixel if chosen is not None or line is not None else 0.0
        traced = plane.index, window, step, width
        if not anew and traced == self._traced:
            if layer is not None and not np.isclose(layer.edge_width, _WIDTH * pixel, rtol=0.2):
                layer.edge_width = _WIDTH * pixel
            return
        self._traced = traced
        levels = None if mask is None else levels_of(mask.data, mask.multiscale)

        def show(outcome: Future[tuple[Floats, Floats]]) -> Steps:
            lines, colours = outcome.result()
            looks = {"vector_style": "line", "edge_width": _WIDTH * pixel, "opacity": 1.0}
            options = {"name": f"{self._outputs.name} outlines", **looks, **plane.placement()}
            if self._outputs.find("outlines") is None:
                layer = self._outputs.put("outlines", (lines[:1], options, "vectors"))
                # napari draws the thumbnail line by line, which takes longer than all the rest.
                layer._max_vectors_thumbnail = _MOST_IN_THUMBNAIL
                yield
            layer = self._outputs.put("outlines", (lines, options, "vectors"), ("edge_width",))
            draw_vectors(layer, colours)

        self.task.start(lambda: _lines(levels, chosen, line, *traced), show)


def _around(centre: Floats, reach: float, step: int, shape: tuple[int, ...]) -> Window:
    """Return a window that stays the same while the view moves a little."""
    unit = 2 ** max(int(np.log2(max(reach / 4, 1))), step.bit_length())
    low, high = np.floor((centre - reach) / unit) * unit, np.ceil((centre + reach) / unit) * unit
    window = tuple(
        slice(int(np.clip(start, 0, length)), int(np.clip(stop, 0, length)))
        for start, stop, length in zip(low, high, shape, strict=True)
    )
    return window if all(part.stop > part.start for part in window) else whole((1, 1))


def _lines(
    levels: list[Any] | None,
    chosen: Chosen | None,
    line: Floats | None,
    index: tuple[int, ...],
    window: Window,
    step: int,
    width: float,
) -> tuple[Floats, Floats]:
    corner, parts = tuple(part.start for part in window), list[tuple[Floats, Any]]()
    if levels is not None:
        if is_lazy(levels[0]):
            blocks = thinned(levels, index, window, step) != 0
        else:
            blocks = pooled(thinned(levels, index, window, 1) != 0, step)
        parts.append((_bounded_outline(blocks, corner, step, _MOST_LINES), FILLED_COLOUR))
    if chosen is not None:
        blocks = chosen.in_frame(index, window, step)
        parts += _edged(
            _bounded_outline(blocks, corner, step, _MOST_LINES // 4), width, CHOSEN_COLOUR
        )
    if line is not None:
        parts += _edged(np.array([[line[0], line[1] - line[0]]]), width, _LINE_COLOUR)
    if not any(len(lines) for lines, _ in parts):
        parts = [(_NO_LINE, _CLEAR)]
    colours = np.repeat([colour for _, colour in parts], [len(lines) for lines, _ in parts], axis=0)
    return np.concatenate([lines for lines, _ in parts]), colours


def _edged(lines: Floats, width: float, colour: tuple[float, ...]) -> list[tuple[Floats, Any]]:
    """Return lines with a dark one on either side, so that they show on any colour."""
    shift, lengths = np.zeros(lines.shape), np.linalg.norm(lines[:, 1], axis=1, keepdims=True)
    shift[:, 0] = lines[:, 1, ::-1] * (-width, width) / np.maximum(lengths, 1e-9)
    return [(lines - shift, _DARK), (lines + shift, _DARK), (lines, colour)]


def _bounded_outline(blocks: Bools, corner: tuple[int, ...], step: int, most: int) -> Floats:
    while len(lines := outline(blocks, corner, step)) > most:
        blocks, step = pooled(blocks, 2), 2 * step
    return lines
