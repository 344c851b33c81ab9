"""A binary heap of cells for kernels. The cell with the least key is `items[0, 1]`."""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import lean_kernel


def new_heap(size: int) -> tuple[Floats, Ints]:
    """Return room for the keys in a heap, and for the (turn, cell) of each."""
    return np.empty(size + 1), np.empty((size + 1, 2), np.int64)


@lean_kernel
def push(keys: Floats, items: Ints, size: int, key: float, turn: int, cell: int) -> int:
    """Add a cell. Of equal keys the earlier goes first, so paths over flats are short."""
    at = size
    while at and keys[(at - 1) // 2] > key:
        parent = (at - 1) // 2
        keys[at], items[at, 0], items[at, 1] = keys[parent], items[parent, 0], items[parent, 1]
        at = parent
    keys[at], items[at, 0], items[at, 1] = key, turn, cell
    return size + 1


@lean_kernel
def pop(keys: Floats, items: Ints, size: int) -> int:
    """Remove the first cell."""
    last, at = size - 1, 0
    while 2 * at + 1 < last:
        child = 2 * at + 1
        if child + 1 < last and _precedes(keys, items, child + 1, child):
            child += 1
        if not _precedes(keys, items, child, last):
            break
        keys[at], items[at, 0], items[at, 1] = keys[child], items[child, 0], items[child, 1]
        at = child
    keys[at], items[at, 0], items[at, 1] = keys[last], items[last, 0], items[last, 1]
    return last


@lean_kernel
def _precedes(keys: Floats, items: Ints, first: int, second: int) -> bool:
    if keys[first] == keys[second]:
        return bool(items[first, 0] < items[second, 0])
    return bool(keys[first] < keys[second])
