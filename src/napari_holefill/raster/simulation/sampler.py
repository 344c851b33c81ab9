"""Draw random samples of a filled image."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.core.chunked.windows import whole
from napari_holefill.core.options import STEPPED_MEASURES
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.bounds import BOUNDS
from napari_holefill.raster.request.checks import check_arguments
from napari_holefill.raster.simulation.errors import Shared
from napari_holefill.raster.simulation.frame import FilledFrame, rules_of
from napari_holefill.raster.simulation.storing import FrameSampler
from napari_holefill.raster.water import Water
from napari_holefill.records import Raster
from napari_holefill.records.history import EXCLUDED, GUESS, History

# What is learned is kept for further samples, for frames of up to this many values in all.
_MOST_KEPT_VALUES = 40_000_000

_SAMPLE_OF_SAMPLE = (
    "Some pixels of this image already hold a random sample. New samples vary around that one, so "
    "their intervals are off centre. Start from the original image or from the best guess."
)

_BOUND_NOT_KEPT = (
    "The fill had an image as its {} bound, which its record does not hold. Give that bound again, "
    "or the values may pass it."
)
_LASTING = ("period", "spatial_dims", "spacing", "wrap", "measure")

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
        stepped = settings.pop("measure", None) in STEPPED_MEASURES
        sigma = partial(getattr, history, "uncertainty")
        return cls(check_arguments(record, **settings), record.data, record, sigma, stepped)

    def __call__(self, seed: int) -> Any:
        """Return the sample with this seed."""
        if self.record.history is None:
            return self.data.copy()
        if (earlier := self.given.raster.history) is not None and earlier.holds_sample:
            warnings.warn(_SAMPLE_OF_SAMPLE, stacklevel=3)
        water = Water.of(*(step.settings for step in self.record.history.steps))
        return water.shape_sample(
            self._rules(self.record.data), self._drawn(seed), self.record, seed
        )

    def _drawn(self, seed: int) -> Any:
        assert self.record.history is not None
        if is_lazy(self.data):
            return self._tiles.sample(seed)
        shared = Shared.of(seed, self.record.history.error_is_lower_bound)
        with stage(0.0, 0.6 * (not self._kept)):
            made_up, sigma, indices = self._holes
        sample = self.data.copy("K")
        room = _MOST_KEPT_VALUES // math.prod(self.given.shape[len(self.given.stack_shape) :])

        def draw(number: int) -> None:
            if (sampler := self._kept.get(index := indices[number])) is None:
                part = self._filled.part(index, whole(self.given.frame_shape))
                own_sigma = None if sigma is None else sigma[index]
                sampler = FrameSampler(FilledFrame(part, made_up[index], own_sigma, self._kind))
                if number < max(room, 1):
                    self._kept[index] = sampler
            sampler.write(self.given.arrange(np.ma.getdata(sample))[index], shared, index)

        with stage(0.6 * (not self._kept), 1.0):
            map_threads(draw, range(len(indices)))
        return sample

    def _rules(self, data: Any) -> Arguments:
        """Return the arguments for `data`, by which each pixel keeps to the bounds of its fill."""
        history = self.record.history
        assert history is not None
        kept = {name: history.bound(name) for name in BOUNDS}
        kept["exclude"] = history.layers.get(EXCLUDED)
        stated = {name: value for name, value in kept.items() if value is not None}
        return replace(rules_of(self.given, data), **stated)

    @property
    def _kind(self) -> str:
        """The kind of its scenes."""
        assert self.record.history is not None
        measure = self.record.history.steps[-1].settings.get("measure")
        if self.given.raster.classes or measure == "labels":
            return "classes"
        return "counts" if measure == "counts" else "stepped" if self.stepped else "smooth"

    @cached_property
    def _filled(self) -> Arguments:
        """The arguments with the result as their image."""
        return replace(self._rules(self.record.data), mask=None)

    @cached_property
    def _holes(self) -> tuple[Array, Array | None, list[Index]]:
        assert self.record.history is not None
        made_up, sigma = self.given.arrange(load(self.record.history.filled)), self.uncertainty()
        indices = [index for index in np.ndindex(self.given.stack_shape) if made_up[index].any()]
        return made_up, None if sigma is None else self.given.arrange(load(sigma)), indices

    @cached_property
    def _tiles(self) -> Any:
        from napari_holefill.raster.simulation.tiles import TiledSampler  # dask is slow to load.

        rules = self._rules(self.given.raster.data)
        return TiledSampler(rules, self.data, self.record, self.uncertainty(), self._kind)


def lasting_settings(history: History) -> dict[str, Any]:
    """Return the keywords of `fill` that samples of a saved fill must keep to."""
    settings = history.steps[-1].settings
    lasting = {name: settings.get(name) for name in _LASTING}
    lasting |= {name: history.bound(name) for name in BOUNDS}
    lasting["exclude"] = history.layers.get(EXCLUDED)
    for name in BOUNDS:
        if lasting[name] is None and settings.get(name) not in (None, "inf", "-inf"):
            warnings.warn(_BOUND_NOT_KEPT.format(name), stacklevel=2)
    if lasting["period"] is not None:  # An earlier fill's bounds mean nothing on a circle.
        lasting |= dict.fromkeys(BOUNDS)
    return {name: value for name, value in lasting.items() if value is not None}


def at_best_guess(record: Raster) -> Raster:
    """Return a saved sample with the best guess in its place, if its history holds that."""
    history = record.history
    if history is None or GUESS not in history.layers:
        return record
    images = record.data, history.layers[GUESS], history.filled
    if is_lazy(record.data):
        data, *others = (as_dask(one).rechunk(as_dask(record.data).chunks) for one in images)
        data = data.map_blocks(_with_guess, *others, meta=data._meta)
    else:
        data = _with_guess(*map(load, images))
    return replace(record, data=data, history=history.as_best_guess())


def _with_guess(sample: Array, guess: Array, made_up: Array) -> Array:
    data = sample.copy()
    np.copyto(np.ma.getdata(data), guess, "unsafe", where=made_up & np.isfinite(guess))
    return data
