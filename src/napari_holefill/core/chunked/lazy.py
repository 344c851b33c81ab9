"""Arrays that are read or computed only when a part of them is asked for."""

import math
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array

MOST_BYTES = 64 * 2**30
"""The most that is ever loaded."""

LARGE = 25_000_000
_SPOT, _SPOT_SIDE = 2**18, 512


def is_lazy(array: Any) -> bool:
    """Tell whether `array` is dask's or zarr's, without loading either library."""
    return type(array).__module__.split(".")[0] in ("dask", "zarr") and hasattr(array, "shape")


def is_large_shape(shape: tuple[int, ...]) -> bool:
    """Tell whether an image is better not loaded: it has a `LARGE` frame, or ten times as much."""
    return math.prod(sorted(shape)[-2:]) > LARGE or math.prod(shape) > 10 * LARGE


def as_array(array: Any) -> Any:
    """Return an array-like as a NumPy array, unless it is lazy."""
    if not is_lazy(array):
        return np.asanyarray(array)
    if np.isnan(array.shape).any():
        raise ValueError("The dask array's shape is unknown; call its compute_chunk_sizes() first.")
    return array


def as_dask(array: Any) -> Any:
    """Return any array as dask's."""
    import dask.array as da

    if isinstance(array, da.Array):
        return array
    return (
        da.from_zarr(array) if is_lazy(array) else da.from_array(array, asarray=False, name=False)
    )


def whole_pixels(array: Any, channel_axis: int | None) -> Any:
    """Return it as dask's, with all channels in each block: together they may mark a hole."""
    return as_dask(array).rechunk({} if channel_axis is None else {channel_axis: -1})


def load(array: Any, key: Any = Ellipsis) -> Array:
    """Return a part of any array, with its mask if it has one. It is safe within a dask task."""
    part = array if key is Ellipsis else array[key]
    if not hasattr(part, "dask"):
        return np.asanyarray(part)
    if part.nbytes > MOST_BYTES:
        raise ValueError(f"An image of shape {part.shape} is too large for this; use a part of it.")
    if not is_persisted(part):
        return np.asanyarray(part.compute(scheduler="synchronous"))
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        return np.asanyarray(part.compute())
    with distributed.worker_client() as client:
        return np.asanyarray(client.compute(part).result())


def spot_sample(array: Any) -> Array:
    """Return the values of a few small parts of a lazy array, spread along its diagonal."""
    parts = []
    for share in (0.2, 0.5, 0.8):
        key, room = [], _SPOT
        for length, chunk in zip(array.shape[::-1], as_dask(array).chunksize[::-1], strict=True):
            size = max(min(chunk, room, _SPOT_SIDE), 1)
            start = int(share * length) // chunk * chunk
            key.append(slice(start, start + size))
            room //= size
        parts.append(load(array, tuple(key[::-1])).ravel())
    return np.ma.concatenate(parts)


def is_persisted(array: Any) -> bool:
    """Tell whether an array lives on a cluster. A worker can load it only in a task's thread."""
    if (graph := getattr(array, "dask", None)) is None:
        return False
    layers = [graph.layers[name] for name, needs in graph.dependencies.items() if not needs]
    tasks = [next(iter(layer.values()), None) for layer in layers if layer.is_materialized()]
    return any(type(task).__name__ == "Future" for task in tasks)


def sample_of(data: Array, size: int = 500_000) -> Array:
    """Return an even sample of about `size` values, or all if there are fewer."""
    if is_lazy(data):
        data = np.ma.compressed(spot_sample(data))
    # An odd step does not fall into line with the usual widths.
    return data.flat[:: (data.size // size) | 1]
