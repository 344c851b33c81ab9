"""The errors of a whole frame or tile, drawn for one cluster of holes at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Window, grown, whole
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.grid.groups import Groups, find_groups
from napari_holefill.raster.request.arguments import Arguments, as_mask
from napari_holefill.raster.simulation.errors import Errors, Scene, Shared

# Holes whose centres share a square of about this side share a filter, by the number of axes.
_CLUSTER_SIDES = {2: 400, 3: 96}
# The least width of data around a cluster from which its texture is taken.
_CONTEXT = {2: 56, 3: 12}


@dataclass(frozen=True)
class FilledFrame:
    """A filled frame in memory.

    `given` holds the fill's arguments, with the filled values as its image. `made_up` and `sigma`
    are (channels, ...). `kind` is as in a `Scene`.
    """

    given: Arguments
    made_up: Bools
    sigma: Floats | None
    kind: str

    @property
    def values(self) -> Array:
        """The (channels, ...) values as stored."""
        return self.given.arrange(np.ma.getdata(self.given.raster.data))

    def masks(self, window: Window) -> tuple[Bools, Bools]:
        """Return the (channels, ...) pixels of a window that are measured, and that are made up."""
        part = self.given.holes_only().part((), window)
        usable = ~part.arrange(part.raster.missing)
        if part.exclude is not None:
            usable &= ~part.spread("exclude", as_mask("exclude", part.exclude))
        if part.raster.alpha is not None:
            usable[part.raster.alpha] = False
        return usable & ~self.made_up[:, *window], usable & self.made_up[:, *window]

    def scene(self, window: Window) -> Scene:
        """Return a window of it."""
        given, (known, holes) = self.given, self.masks(window)
        values = np.where(known | holes, self.values[:, *window], 0).astype(float)
        sigma = np.float32(np.nan) if self.sigma is None else self.sigma[:, *window]
        period, rounded = (
            given.period.length if given.period else None,
            self.values.dtype.kind != "f",
        )
        return Scene(
            values, known, holes, np.broadcast_to(sigma, holes.shape), period, self.kind, rounded
        )


def rules_of(given: Arguments, data: Any) -> Arguments:
    """Return the arguments that still hold for samples, with `data` as their image."""
    own: dict[str, Any] = {entry.name: getattr(given, entry.name) for entry in fields(Arguments)}
    raster = replace(given.raster, data=data, history=None)
    return replace(Arguments(**own), raster=raster, guide=None)


class FrameErrors:
    """Draws errors for all made-up pixels of a frame.

    Attributes
    ----------
    places
        For each channel, the flat places of its made-up pixels, in the order in which `draw` gives
        their errors.
    """

    def __init__(self, frame: FilledFrame, donor: Scene | None = None) -> None:
        """Learn the errors. A `donor` lends its texture to holes that have no data near them."""
        self._frame, self._donor = frame, donor
        self._turn = _quietest_column(frame.made_up) if frame.given.wraps else 0
        holes = find_groups(np.roll(frame.made_up.any(axis=0), -self._turn, axis=-1))
        clusters = _clusters(holes)
        learned = map_threads(self._learn, clusters, [len(cluster.rows) for cluster in clusters])
        self._models = [model for model, _ in learned]
        self._costs = [sum(map(len, places)) for _, places in learned]
        self.places = _joined([places for _, places in learned], len(frame.made_up), np.int64)
        del self._frame, self._donor

    def draw(self, shared: Shared, key: Sequence[int]) -> list[Floats]:
        """Return the errors of each channel. `key` tells this frame from all others."""

        def draw_cluster(number: int) -> list[Floats]:
            rng = np.random.default_rng([shared.seed, 1, *key, number])
            return self._models[number].draw(rng, shared)

        drawn = map_threads(draw_cluster, range(len(self._models)), self._costs)
        return _joined(drawn, len(self.places), np.float64)

    def _learn(self, cluster: Groups) -> tuple[Errors, list[Ints]]:
        shape, boxes = cluster.shape, cluster.boxes()
        lows, highs = np.split(boxes, 2, axis=1)
        margin = _CONTEXT[len(shape)] + int((highs - lows).min(axis=1).max()) // 4
        window = grown(tuple(map(slice, lows.min(axis=0), highs.max(axis=0))), margin, shape)
        scene = self._scene(window)
        if not scene.known.any():
            scene = self._scene(window := whole(shape))
        corner = [part.start for part in window]
        own = np.zeros(scene.holes.shape[1:], bool)
        own[tuple(at - start for at, start in zip(cluster.pixels, corner, strict=True))] = True
        scene, places = replace(scene, holes=scene.holes & own), []
        for holes in scene.holes:
            *rest, columns = (at + start for at, start in zip(holes.nonzero(), corner, strict=True))
            places.append(np.ravel_multi_index((*rest, (columns + self._turn) % shape[-1]), shape))
        return Errors(scene if self._donor is None else scene.beside(self._donor)), places

    def _scene(self, window: Window) -> Scene:
        """Return a window of the frame as it lies after turning."""
        width = self._frame.made_up.shape[-1]
        start, stop = window[-1].start + self._turn, window[-1].stop + self._turn
        spans = [slice(start, min(stop, width)), slice(max(start - width, 0), stop - width)]
        first, *more = (self._frame.scene((*window[:-1], s)) for s in spans if s.stop > s.start)
        return first.beside(more[0], gap=0) if more else first


def _quietest_column(made_up: Bools) -> int:
    """Return where best to cut open a frame whose last column lies beside its first."""
    counts = made_up.reshape(-1, made_up.shape[-1]).sum(axis=0)
    return int(np.argmin(sum(np.roll(counts, step) for step in range(-2, 4))))


def _clusters(holes: Groups) -> list[Groups]:
    if not len(holes):
        return []
    lows, highs = np.split(holes.boxes(), 2, axis=1)
    counts = np.maximum(np.rint(np.array(holes.shape) / _CLUSTER_SIDES[len(holes.shape)]), 1)
    squares = ((lows + highs - 1) / 2 * counts / holes.shape).astype(int)
    numbers = np.ravel_multi_index(tuple(squares.T), tuple(counts.astype(int)))
    return [holes.select(numbers == number) for number in np.unique(numbers)]


def _joined(parts: Sequence[Sequence[Array]], channels: int, dtype: type) -> list[Array]:
    """Join, for each channel, the arrays of all clusters."""
    nothing: Array = np.zeros(0, dtype)
    return [np.concatenate([nothing, *(part[c] for part in parts)]) for c in range(channels)]
