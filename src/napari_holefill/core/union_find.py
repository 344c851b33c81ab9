"""Sets that are merged pair by pair, kept as a forest in an array of parents."""

import numpy as np

from napari_holefill.core.arrays import Ints
from napari_holefill.core.jit import kernel, lean_kernel


@lean_kernel
def root(parent: Ints, item: int) -> int:
    """Return the representative of an item in a union-find forest, shortening the way there."""
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@kernel
def number_trees(parent: Ints) -> Ints:
    """Return each item's tree, numbered in order. A tree's root must be its first item."""
    tree, count = np.empty(len(parent), np.int64), 0
    for item in range(len(parent)):
        first = root(parent, item)
        tree[item] = count if first == item else tree[first]
        count += first == item
    return tree


@lean_kernel
def unite(parent: Ints, one: int, other: int) -> None:
    """Merge the trees of two items, under the root that comes first."""
    a, b = root(parent, one), root(parent, other)
    parent[a if a > b else b] = b if a > b else a


@kernel
def number_linked(count: int, links: Ints) -> Ints:
    """Return the set of each of `count` items, numbered in order, given (2, pairs) `links`."""
    parent = np.arange(count)
    for k in range(links.shape[1]):
        unite(parent, links[0, k], links[1, k])
    return number_trees(parent)
