"""A thread pool with progress and cancellation.

Work calls `checkpoint` now and then. That reaches the callback given to `watch`, always in the
thread that called `watch`. An exception raised by the callback cancels the work.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from threading import Event
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress = Callable[[float], object]

_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class _Span:
    """The part of the progress bar that the running code owns."""

    callback: Progress | None = None
    start: float = 0.0
    length: float = 1.0
    in_pool: bool = False


_WHOLE = _Span()
_span = ContextVar("span", default=_WHOLE)


@contextmanager
def _entered(span: _Span) -> Iterator[None]:
    token = _span.set(span)
    try:
        yield
    finally:
        _span.reset(token)


@contextmanager
def watch(callback: Progress | None) -> Iterator[None]:
    """Send the enclosed work's progress to `callback`; None keeps the present watcher."""
    with _entered(_span.get() if callback is None else _Span(callback)):
        yield
        checkpoint(1.0)


@contextmanager
def stage(start: float, stop: float) -> Iterator[None]:
    """Count the enclosed work as the part from `start` to `stop` of the present task."""
    span = _span.get()
    part = replace(
        span, start=span.start + start * span.length, length=(stop - start) * span.length
    )
    with _entered(part):
        checkpoint(0.0)
        yield


@contextmanager
def alone(really: bool = True) -> Iterator[None]:
    """Keep the enclosed work in this thread, because others are busy with its like."""
    with _entered(replace(_span.get(), in_pool=really or _span.get().in_pool)):
        yield


def checkpoint(fraction: float) -> None:
    """Report how much of the present task is done, and stop here if it was cancelled."""
    span = _span.get()
    if span.callback is not None:
        span.callback(span.start + min(max(fraction, 0.0), 1.0) * span.length)


def thread_count() -> int:
    """Return HOLEFILL_THREADS, or else the number of cores that this process may use."""
    if setting := os.environ.get("HOLEFILL_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"HOLEFILL_THREADS is {setting!r}; set it to a whole number from 1.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threads(
    work: Callable[[Item], Outcome], items: Sequence[Item], costs: Sequence[float] | None = None
) -> list[Outcome]:
    """Return `work(item)` for each item, computed in threads; `costs` weight the progress."""
    costs = [1.0] * len(items) if costs is None else costs
    total = sum(costs) or 1.0
    shares = [cost / total for cost in costs]
    if len(items) > 1 and thread_count() > 1 and not _span.get().in_pool:
        return _map_in_pool(work, items, shares)
    outcomes, done = [], 0.0
    for item, share in zip(items, shares, strict=True):
        with stage(done, done + share):
            outcomes.append(work(item))
        done += share
    return outcomes


def _map_in_pool(
    work: Callable[[Item], Outcome], items: Sequence[Item], shares: list[float]
) -> list[Outcome]:
    done, cancelled = [0.0] * len(items), Event()

    def run(number: int) -> Outcome:
        def record(fraction: float) -> None:
            if cancelled.is_set():
                raise CancelledError
            done[number] = fraction * shares[number]

        with _entered(_Span(record, in_pool=True)):
            record(0.0)
            outcome = work(items[number])
        done[number] = shares[number]
        return outcome

    with ThreadPoolExecutor(thread_count(), "holefill") as pool:
        try:
            largest_first = sorted(range(len(items)), key=lambda number: -shares[number])
            futures = {number: pool.submit(run, number) for number in largest_first}
            pending = set(futures.values())
            while pending:
                finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                checkpoint(sum(done))
        finally:
            cancelled.set()
    return [futures[number].result() for number in range(len(items))]
