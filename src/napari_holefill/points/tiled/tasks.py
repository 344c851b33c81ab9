"""Run the steps of a survey on dask. Each leaves a file, so an interrupted run can go on."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from threading import BoundedSemaphore
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.streams import run_streams
from napari_holefill.core.threads import alone
from napari_holefill.io.atomic import replacing

Task = Callable[[], Mapping[str, Any]]
"""Work that returns arrays by name. It may run on another machine that sees the same files."""

# One process works on at most this many windows at once, which bounds its memory.
_AT_ONCE = BoundedSemaphore(3)


def run_tasks(tasks: Mapping[Path, Task]) -> None:
    """Run each task whose file is not there yet, in threads or on dask's default cluster."""
    import dask
    import dask.array as da

    waiting = [(path, task) for path, task in tasks.items() if not path.exists()]
    delayed = [
        dask.delayed(partial(_run, *each, len(waiting) > 1), name="step")() for each in waiting
    ]
    if delayed:
        steps = da.concatenate([da.from_delayed(step, (1,), bool) for step in delayed])
        run_streams([(steps, lambda window, block: None)])


def outcome(path: Path, *names: str) -> dict[str, Array]:
    """Return some or all of the arrays that a task left."""
    with np.load(path) as arrays:
        return {name: arrays[name] for name in names or arrays.files}


def _run(path: Path, task: Task, in_company: bool) -> Array:
    with _AT_ONCE, alone(in_company):
        arrays = task()
    if not path.parent.is_dir():
        raise ValueError(f"A worker cannot see {path.parent}; all must share that folder.")
    with replacing(path) as draft:
        np.savez(draft, **arrays)
    return np.ones(1, bool)
