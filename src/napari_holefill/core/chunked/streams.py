"""Compute dask arrays block by block, and hand each block over in the calling thread."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from queue import Empty, Full, Queue
from threading import Event
from typing import Any

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.extras import require
from napari_holefill.core.threads import checkpoint, thread_count, watch

Put = Callable[[Window, Array], None]
Stream = tuple[Any, Put]
"""A dask array, and what takes its blocks."""

_Arrival = tuple[int, Array] | None
_POLL_SECONDS = 0.05
_CONNECT_SECONDS = 10


def run_streams(streams: Sequence[Stream]) -> None:
    """Compute the streams in one pass, so that what they share is computed once.

    It runs in threads, or on the cluster of dask's default client if there is one.
    """
    if not streams:
        return
    from dask.array.core import slices_from_chunks

    blocks = [block for array, _ in streams for block in array.to_delayed(False).ravel()]
    targets = [(put, w) for array, put in streams for w in slices_from_chunks(array.chunks)]
    client, done = _default_client(), 0
    with closing(
        _in_threads(blocks) if client is None else _on_cluster(client, blocks)
    ) as arrivals:
        for arrival in arrivals:
            if arrival is not None:
                put, window = targets[arrival[0]]
                put(window, arrival[1])
                done += 1
            checkpoint(done / len(blocks))


@contextmanager
def on_cluster(address: str) -> Iterator[None]:
    """Run the enclosed streams on the cluster of the dask scheduler at `address`."""
    require("distributed", "large", "A scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot reach a dask scheduler at {address}: {error}.") from None
    with client:
        yield


def _default_client() -> Any:
    if (distributed := sys.modules.get("distributed")) is not None:
        with suppress(ValueError):
            return distributed.default_client()
    return None


def _in_threads(blocks: list[Any]) -> Any:
    """Yield each block with its number, and None while waiting."""
    import dask

    # The queue is short, so that workers wait for a slow disk and blocks do not pile up.
    ready: Queue[_Arrival] = Queue(thread_count())
    stopped = Event()

    def check(_: float = 0.0) -> None:
        if stopped.is_set():
            raise CancelledError

    def hand_over(number: int, block: Array) -> None:
        while True:
            check()
            with suppress(Full):
                return ready.put((number, block), timeout=_POLL_SECONDS)

    class Workers(ThreadPoolExecutor):
        def submit(self, work: Any, /, *arguments: Any, **options: Any) -> Any:
            return super().submit(watch(check)(work), *arguments, **options)

    sinks = [dask.delayed(partial(hand_over, n), name="sink")(b) for n, b in enumerate(blocks)]
    with Workers(thread_count(), "holefill") as workers, ThreadPoolExecutor(1) as driver:
        run = driver.submit(dask.compute, sinks, scheduler=workers, optimize_graph=False)
        try:
            while not (run.done() and ready.empty()):
                try:
                    yield ready.get(timeout=_POLL_SECONDS)
                except Empty:
                    yield None
            run.result()
        finally:
            stopped.set()


def _on_cluster(client: Any, blocks: list[Any]) -> Any:
    """Do as `_in_threads`. The scheduler itself repeats the work of a worker that dies."""
    from distributed import KilledWorker

    ready: Queue[int] = Queue()
    futures = dict(enumerate(client.compute(blocks, optimize_graph=False)))
    for number, future in futures.items():
        future.add_done_callback(lambda _, number=number: ready.put(number))
    try:
        while futures:
            try:
                number = ready.get(timeout=_POLL_SECONDS)
            except Empty:
                yield None
                continue
            try:
                block = futures[number].result()
            except KilledWorker:
                raise ValueError(
                    "One tile killed worker after worker; give them more memory."
                ) from None
            except CancelledError:
                raise ValueError("The cluster stopped before the work was done.") from None
            futures.pop(number).release()
            yield number, block
    finally:
        for future in futures.values():
            future.release()
