"""The one place where test holes are filled and scored."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.solving import Solver, solve
from napari_holefill.raster.validation.trials import Trial

Shared = TypeVar("Shared")


class Attempt:
    """A patch that several methods are to fill, with the steps that they have in common."""

    def __init__(self, patch: Patch) -> None:
        """Take the patch, which nobody may write in."""
        self.patch = patch
        self._done: dict[Any, Any] = {}

    def once(self, step: "Callable[[Attempt], Shared]") -> Shared:
        """Return the outcome of a step, which runs only the first time."""
        if step not in self._done:
            self._done[step] = step(self)
        return self._done[step]

    def copy(self) -> Patch:
        """Return the patch, for one method to write in."""
        return replace(self.patch, values=self.patch.values.copy())


Filler = Callable[[Attempt], Estimate]


@dataclass(frozen=True)
class Outcome:
    """How one method did on one trial. `errors` is (channels, cut pixels)."""

    trial: Trial
    estimate: Estimate
    errors: Floats
    seconds: float

    @property
    def filled(self) -> Patch:
        """The trial's window, with the method's fill in its values."""
        return replace(self.trial.damaged, values=self.estimate.values)


def as_filler(solver: Solver) -> Filler:
    """Return a method that shares no step with others, and is held to the bounds and the period."""
    return lambda attempt: solve(solver, attempt.copy())


def cross_validate(fillers: Sequence[Filler], trials: Sequence[Trial]) -> list[list[Outcome]]:
    """Fill each trial by each method. Return, for each method, its outcome on each trial."""

    def run(trial: Trial) -> list[Outcome]:
        attempt, outcomes = Attempt(trial.damaged), []
        for done, filler in enumerate(fillers):
            with stage(done / len(fillers), (done + 1) / len(fillers)):
                start = time.perf_counter()
                estimate = filler(attempt)
                seconds = time.perf_counter() - start
            outcomes.append(Outcome(trial, estimate, trial.errors(estimate.values), seconds))
        return outcomes

    by_trial = map_threads(run, trials)
    return [[outcomes[number] for outcomes in by_trial] for number in range(len(fillers))]


def hole_numbers(trials: Sequence[Trial]) -> Ints:
    """Return the test hole of each cut pixel, numbered on through all the trials."""
    firsts = np.cumsum([0, *(trial.holes.max() + 1 for trial in trials)])
    return np.concatenate([t.holes + first for t, first in zip(trials, firsts, strict=False)])
