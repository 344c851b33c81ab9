"""Draw random samples of a filled image."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, load
from napari_holefill.core.chunked.windows import whole
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.simulation.frame import FilledFrame
from napari_holefill.raster.simulation.storing import FrameSampler
from napari_holefill.records import Raster

# What is learned is kept for further samples, for frames of up to this many values in all.
_MOST_KEPT_VALUES = 40_000_000

Index = tuple[int, ...]


@dataclass(eq=False)
class Sampler:
    """Gives an array like `data` for each seed. Nothing is computed before the first call.

    Attributes
    ----------
    given
        The arguments of the fill.
    data, record
        Its result. Every pixel that the record's history marks as made up is drawn anew.
    uncertainty
        Gives the result's uncertainty, which the spread of the samples follows.
    stepped
        Whether the image is a depth frame, in which no value may lie between two surfaces.
    """

    given: Arguments
    data: Any
    record: Raster
    uncertainty: Callable[[], Any]
    stepped: bool = False
    _kept: dict[Index, FrameSampler] = field(default_factory=dict, init=False, repr=False)

    def __call__(self, seed: int) -> Any:
        """Return the sample with this seed."""
        if self.record.history is None:
            return self.data.copy()
        if is_lazy(self.data):
            return self._tiles.sample(seed)
        with stage(0.0, 0.6 * (not self._kept)):
            made_up, sigma, indices = self._holes
        sample = self.data.copy("K")
        room = _MOST_KEPT_VALUES // np.prod(self.given.shape[len(self.given.stack_shape) :])

        def draw(number: int) -> None:
            if (sampler := self._kept.get(index := indices[number])) is None:
                part = self._filled.part(index, whole(self.given.frame_shape))
                own_sigma = None if sigma is None else sigma[index]
                sampler = FrameSampler(FilledFrame(part, made_up[index], own_sigma, self.stepped))
                if number < max(room, 1):
                    self._kept[index] = sampler
            sampler.write(self.given.arrange(np.ma.getdata(sample))[index], seed, index)

        with stage(0.6 * (not self._kept), 1.0):
            map_threads(draw, range(len(indices)))
        return sample

    @cached_property
    def _filled(self) -> Arguments:
        """The arguments with the result as their image."""
        raster = replace(self.given.raster, data=self.record.data, history=None)
        own = {name: vars(self.given)[name] for name in Arguments.__dataclass_fields__}
        return Arguments(**own | {"raster": raster, "mask": None, "guide": None})

    @cached_property
    def _holes(self) -> tuple[Array, Array | None, list[Index]]:
        assert self.record.history is not None
        made_up, sigma = self.given.arrange(load(self.record.history.filled)), self.uncertainty()
        indices = [index for index in np.ndindex(self.given.stack_shape) if made_up[index].any()]
        return made_up, None if sigma is None else self.given.arrange(load(sigma)), indices

    @cached_property
    def _tiles(self) -> Any:
        from napari_holefill.raster.simulation.tiles import TiledSampler  # dask is slow to load.

        assert self.record.history is not None
        images = (self.data, self.record.data, self.record.history.filled, self.uncertainty())
        return TiledSampler(self.given, *images, self.stepped)
