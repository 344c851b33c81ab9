"""The frame of an Image layer that is on show, and where it lies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.chunked.windows import Window


@dataclass(frozen=True, eq=False)
class Plane:
    """A frame's `index` in a layer's leading axes, and the `affine` of its pixels in the world."""

    index: tuple[int, ...]
    shape: tuple[int, ...]
    affine: Floats
    units: tuple[Any, ...]

    @classmethod
    def on_show(cls, viewer: Any, layer: Any) -> "Plane | None":
        """Return the frame at the sliders, or None if the viewer shows a cut across the frames."""
        dims = viewer.dims
        if set(dims.order[-2:]) != {dims.ndim - 2, dims.ndim - 1} or layer.ndim > dims.ndim:
            return None
        shape = tuple(int(length) for length in layer.level_shapes[0][: layer.ndim])
        at = np.rint(layer.world_to_data(dims.point)[:-2]).astype(int)
        index = tuple(np.clip(at, 0, np.array(shape[:-2], int) - 1).tolist())
        origin, down, right = (
            np.array(layer.data_to_world((*index, *pixel))[-2:])
            for pixel in ((0, 0), (1, 0), (0, 1))
        )
        affine = np.eye(3)
        affine[:2] = np.column_stack([down - origin, right - origin, origin])
        return cls(index, shape[-2:], affine, tuple(layer.units[-2:]))

    @property
    def steps(self) -> Floats:
        """The lengths in the world of a step down and of a step to the right."""
        return np.linalg.norm(self.affine[:2, :2], axis=0)

    def to_world(self, pixels: Array) -> Floats:
        """Convert (points, 2) rows and columns."""
        return pixels @ self.affine[:2, :2].T + self.affine[:2, 2]

    def to_pixels(self, world: Any) -> Floats:
        """Undo `to_world`."""
        return (np.asarray(world) - self.affine[:2, 2]) @ np.linalg.inv(self.affine[:2, :2]).T

    def placement(self, step: int = 1) -> dict[str, Any]:
        """Return the arguments that put a 2-D layer of every `step`th pixel on this frame."""
        # The size goes into the scale, from which napari takes the steps of its sliders.
        turn = self.affine @ np.diag([*1 / self.steps, 1])
        return {"scale": tuple(self.steps * step), "affine": turn, "units": self.units}


def levels_of(data: Any, multiscale: bool) -> list[Any]:
    """Return a layer's data as a list of levels, the finest first."""
    return list(data) if multiscale else [data]


def thinned(levels: list[Any], index: tuple[int, ...], window: Window, step: int) -> Array:
    """Load every `step`th pixel of a window of one frame, from the coarsest level that has them."""
    width = levels[0].shape[len(index) + 1]
    for level in reversed(levels):
        factor = round(width / level.shape[len(index) + 1])
        if step % factor == 0 and level.shape[: len(index)] == levels[0].shape[: len(index)]:
            break
    parts = (slice(p.start // factor, -(-p.stop // factor), step // factor) for p in window)
    return np.ma.getdata(load(level, (*index, *parts)))
