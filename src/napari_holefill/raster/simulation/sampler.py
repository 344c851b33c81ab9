"""Draw random samples of a filled image."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, load
from napari_holefill.core.chunked.windows import whole
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.checks import check_arguments
from napari_holefill.raster.simulation.errors import Shared
from napari_holefill.raster.simulation.frame import FilledFrame, rules_of
from napari_holefill.raster.simulation.storing import FrameSampler
from napari_holefill.records import Raster
from napari_holefill.records.history import History

# What is learned is kept for further samples, for frames of up to this many values in all.
_MOST_KEPT_VALUES = 40_000_000

_SAMPLE_OF_SAMPLE = (
    "Some pixels of this image already hold a random sample. New samples vary around that one, so "
    "their intervals are off centre. Start from the original image or from the best guess."
)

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

    @classmethod
    def of_saved(cls, record: Raster) -> "Sampler":
        """Return the sampler of a record that was read with its history."""
        history = record.history
        assert history is not None
        settings = lasting_settings(history)
        stepped = settings.pop("measure", None) is not None
        sigma = partial(getattr, history, "uncertainty")
        return cls(check_arguments(record, **settings), record.data, record, sigma, stepped)

    def __call__(self, seed: int) -> Any:
        """Return the sample with this seed."""
        if self.record.history is None:
            return self.data.copy()
        if (earlier := self.given.raster.history) is not None and earlier.holds_sample:
            warnings.warn(_SAMPLE_OF_SAMPLE, stacklevel=3)
        shared = Shared.of(seed, self.record.history.error_is_lower_bound)
        if is_lazy(self.data):
            return self._tiles.sample(shared)
        with stage(0.0, 0.6 * (not self._kept)):
            made_up, sigma, indices = self._holes
        sample = self.data.copy("K")
        room = _MOST_KEPT_VALUES // math.prod(self.given.shape[len(self.given.stack_shape) :])

        def draw(number: int) -> None:
            if (sampler := self._kept.get(index := indices[number])) is None:
                part = self._filled.part(index, whole(self.given.frame_shape))
                own_sigma = None if sigma is None else sigma[index]
                sampler = FrameSampler(FilledFrame(part, made_up[index], own_sigma, self.stepped))
                if number < max(room, 1):
                    self._kept[index] = sampler
            sampler.write(self.given.arrange(np.ma.getdata(sample))[index], shared, index)

        with stage(0.6 * (not self._kept), 1.0):
            map_threads(draw, range(len(indices)))
        return sample

    @cached_property
    def _filled(self) -> Arguments:
        """The arguments with the result as their image."""
        return replace(rules_of(self.given, self.record.data), mask=None)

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


def lasting_settings(history: History) -> dict[str, Any]:
    """Return those settings of the last fill that samples of it must keep to."""
    settings = history.steps[-1].settings
    names = ("lower", "upper", "period", "spatial_dims")
    lasting = {
        name: settings[name] for name in names if isinstance(settings.get(name), int | float)
    }
    return lasting | ({"measure": settings["measure"]} if settings.get("measure") else {})
