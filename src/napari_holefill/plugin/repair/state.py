"""All that was done to an image, as steps that are laid over its measured values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load, whole_pixels
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.plugin.repair.windows import pixel_shape, with_channels
from napari_holefill.raster.in_memory import FillResult
from napari_holefill.raster.request.bounds import BOUNDS
from napari_holefill.raster.simulation.sampler import Sampler
from napari_holefill.records import Raster
from napari_holefill.records.history import EXCLUDED, GUESS, History

FILLED, REDONE, REVERTED, OPENED = "filled", "redone", "reverted", "filled before opening"


@dataclass(frozen=True, eq=False)
class Step:
    """One action. Every fill starts from the measured values, never from another step's.

    Attributes
    ----------
    number
        Its place in time, from 1.
    window, area
        The box of pixels that it worked in, and in that box the values that it decides.
    result
        The fill of the window, or None if it made up nothing.
    settings
        What the user set, in words.
    saved_sampler
        Draws samples of a fill that came with the source's file.
    """

    number: int
    action: str
    window: Window
    area: Any
    result: FillResult | None = None
    with_uncertainty: bool = False
    settings: str = ""
    saved_sampler: Callable[[int], Array] | None = None

    def sample(self, seed: int) -> Any:
        """Return a realistic sample of its window, or None if it makes up nothing."""
        draw = self.saved_sampler if self.result is None else self.result.sample
        return None if draw is None else draw(seed)

    @property
    def by_hand(self) -> bool:
        """Whether the user chose its holes. A later fill of the whole image leaves those alone."""
        return self.action in (REDONE, REVERTED)

    @property
    def label(self) -> str:
        """A word for the list of holes."""
        return self.action if self.result is None else self.result.report.method


@dataclass(frozen=True, eq=False)
class State:
    """A source and its steps, of which a later one lies over an earlier one. It never changes.

    `marks` are the masks of damage that fills were given, by the layer that they came from. `seed`
    is that of the realistic sample on show, or None for the best guess.
    """

    source: Raster
    steps: tuple[Step, ...] = ()
    marks: Mapping[Any, Any] = field(default_factory=dict)
    seed: int | None = None
    dims: int = 2

    @classmethod
    def of(cls, source: Raster) -> "State":
        """Return the state in which a source is opened, with any fills that its file tells of."""
        if source.history is None or is_lazy(source.data):
            return cls(source)
        area = load(source.history.filled)
        sampler = cache(partial(Sampler.of_saved, source))
        step = Step(0, OPENED, whole(pixel_shape(source)), area)
        return cls(source, (replace(step, saved_sampler=lambda seed: sampler()(seed)),))

    @property
    def next_number(self) -> int:
        """The number of the next step."""
        return 1 + max((step.number for step in self.steps), default=0)


class Assembly:
    """The images of a state. Making one takes a while, so only that of the present state is kept.

    Attributes
    ----------
    origin
        For each value, 1 + the place in `state.steps` of the step that decides it, or 0. It is None
        for a lazy image, in which each step decides its whole window.
    filled
        True where a value is made up.
    best_guess, record
        The repaired image, and the same as it is shown, which may be a realistic sample.
    result
        Where `account.whole_result` keeps its answer.
    with_mean_errors
        Whether the errors of the holes' means, which take many samples, have been worked out.
    """

    def __init__(self, state: State) -> None:
        """Lay the steps over the source."""
        self.state, source = state, state.source
        self.origin: Array | None = None
        self.result: FillResult | None = None
        self.with_mean_errors = False
        self._uncertainty: list[Any] = []
        if is_lazy(source.data):
            nothing = np.zeros_like(as_dask(source.data), bool)
            self.filled = self._laid(np.ma.getdata(nothing), lambda step: step.area)
            if source.history is not None:
                self.filled = self.filled | as_dask(source.history.filled)
        else:
            self.origin = np.zeros(source.data.shape, np.min_scalar_type(len(state.steps)))
            for place, step in enumerate(state.steps, 1):
                self.origin[with_channels(step.window, source)][step.area] = place
            makes_up = [False, *(step.action != REVERTED for step in state.steps)]
            self.filled = np.array(makes_up)[self.origin]
        self.best_guess = self._record(lambda step: step.result and step.result.record.data, None)
        self.record = self.best_guess if state.seed is None else self.sample(state.seed)

    @property
    def live_steps(self) -> tuple[Step, ...]:
        """The steps that later ones do not wholly cover."""
        if self.origin is None:
            return self.state.steps
        return tuple(step for step in self.state.steps if self.decided_by(step).any())

    @property
    def has_uncertainty(self) -> bool:
        """Whether any step is to give one."""
        return any(step.with_uncertainty or step.action == OPENED for step in self.state.steps)

    @property
    def known_uncertainty(self) -> Any:
        """The uncertainty if it has been worked out, and else None."""
        return next(iter(self._uncertainty), None)

    def uncertainty(self) -> Any:
        """Return each value's standard deviation, NaN where it is missing or no fill stated one."""
        if not self._uncertainty:
            self._uncertainty.append(self._deviations())
        return self._uncertainty[0]

    def set_unit(self, unit: str | None) -> None:
        """Name the unit of the values, which changes none of them."""
        self.state = replace(self.state, source=replace(self.state.source, value_unit=unit))
        self.best_guess = replace(self.best_guess, value_unit=unit)
        self.record, self.result = replace(self.record, value_unit=unit), None
        self.with_mean_errors = False

    def decided_by(self, step: Step) -> Array:
        """Return, in the step's window, what no later step covers."""
        assert self.origin is not None
        key = with_channels(step.window, self.state.source)
        return self.origin[key] == 1 + self.state.steps.index(step)

    def sample(self, seed: int) -> Raster:
        """Return the image with a realistic sample in each hole."""
        return self._record(lambda step: step.sample(seed), seed)

    def _record(self, values_of: Callable[[Step], Any], seed: int | None) -> Raster:
        source, steps = self.state.source, self.state.steps
        base = as_dask(source.data) if self.origin is None else np.ma.getdata(source.data)
        values = self._laid(base, values_of)
        if self.origin is None:
            record = replace(source, data=values)
        else:
            # What a file's earlier fill made up has no measured value to return to.
            lost = [step.area & ~self.filled for step in steps if step.action == OPENED]
            record = source.with_fill(values, self.filled, next(iter(lost), None))
        reports = [s.result.report for s in sorted(steps, key=lambda s: s.number) if s.result]
        earlier = source.history.steps if source.history else ()
        fills = (
            *(step if seed is None else replace(step, seed=seed) for step in earlier),
            *(report.as_step(seed) for report in reports),
        )
        layers = dict(self._layers)
        if seed is not None and not (source.history and source.history.holds_sample):
            layers[GUESS] = self.best_guess.data
        history = History(self.filled, fills, self.uncertainty, layers) if fills else None
        return replace(record, history=history)

    @cached_property
    def _layers(self) -> dict[str, Any]:
        """The bounds and the excluded area of each step, where it decides."""
        source, layers = self.state.source, {}
        records = {s: s.result.record if s.result else source for s in self.state.steps}
        histories = {s: r.history for s, r in records.items() if r.history and s.action != REVERTED}
        for name in BOUNDS:
            bounds = {
                s: b for s, h in histories.items() if not isinstance(b := h.bound(name), str | None)
            }
            if bounds and (len(histories) > 1 or any(map(np.ndim, bounds.values()))):
                spread = {
                    s: np.zeros_like(histories[s].filled, float) + b for s, b in bounds.items()
                }
                layers[name] = self._laid(np.full_like(self.filled, np.nan, float), spread.get)
        for step, history in histories.items():
            if EXCLUDED in history.layers:
                excluded = layers.get(EXCLUDED, np.zeros_like(self.filled))
                excluded[with_channels(step.window, source)] = history.layers[EXCLUDED]
                layers[EXCLUDED] = excluded & ~self.filled
        return layers

    def _deviations(self) -> Any:
        source = self.state.source

        def stated(step: Step) -> Any:
            if step.action == OPENED and source.history is not None:
                return (
                    None if source.history.uncertainty is None else load(source.history.uncertainty)
                )
            return step.result.uncertainty if step.result and step.with_uncertainty else None

        sigmas = {step: sigma for step in self.state.steps if (sigma := stated(step)) is not None}
        if not sigmas:
            return None
        dtype = np.result_type(*(sigma.dtype for sigma in sigmas.values()))
        bare = replace(self.best_guess, data=np.empty(0), history=None)

        def unknown(block: Array, filled: Array) -> Array:
            missing = replace(bare, data=block).missing | filled
            return np.where(missing, dtype.type(np.nan), dtype.type(0))

        if self.origin is not None:
            return self._laid(unknown(self.best_guess.data, self.filled), sigmas.get)
        blocks = whole_pixels(self.best_guess.data, source.channel_axis)
        filled = as_dask(self.filled).rechunk(blocks.chunks)
        return self._laid(blocks.map_blocks(unknown, filled, meta=np.empty(0, dtype)), sigmas.get)

    def _laid(self, base: Any, part_of: Callable[[Step], Any]) -> Any:
        """Return `base` with each step's part where the step decides."""
        laid = base.copy()
        for step in self.state.steps:
            key = with_channels(step.window, self.state.source)
            decided = None if self.origin is None else self.decided_by(step)
            if (decided is not None and not decided.any()) or (part := part_of(step)) is None:
                continue
            if decided is not None:
                np.copyto(laid[key], np.ma.getdata(part), "same_kind", where=decided)
            elif part.shape == laid.shape:
                laid = as_dask(part).copy()
            else:
                laid[key] = part
        return laid
