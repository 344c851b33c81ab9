"""What a VTK file holds, whichever of the two forms it has."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Array, Ints

VERTICES, LINES, TRIANGLE, STRIP, POLYGON = 2, 4, 5, 6, 7
NORMALS, TEXTURE, COLOURS, COLOURS_WITH_ALPHA = "Normals", "TCoords", "RGB", "RGBA"
"""The names that we give to the arrays which a file declares to be these."""


class Cells(NamedTuple):
    """Each cell's type and its number of points, and the points of all cells end to end."""

    types: Ints
    lengths: Ints
    corners: Ints


@dataclass
class Piece:
    """Points and cells, with a row of each array for each of them."""

    points: Array
    cells: Cells
    of_points: dict[str, Array] = field(default_factory=dict)
    of_cells: dict[str, Array] = field(default_factory=dict)


def cells_of(types: Ints | int, ends: Array, corners: Array) -> Cells:
    """Return cells from where each ends among the `corners`."""
    lengths: Array = np.diff(ends.ravel().astype(np.int64), prepend=0)
    kinds = np.full(len(lengths), types) if isinstance(types, int) else types.ravel()
    if lengths.min(initial=0) < 0 or lengths.sum() != corners.size or len(kinds) != len(lengths):
        raise ValueError("it is damaged or cut short: its lists of cells do not fit each other")
    return Cells(kinds.astype(np.int64), lengths, corners.ravel().astype(np.int64))


def joined_cells(blocks: Sequence[Cells]) -> Cells:
    """Return the cells of all blocks, in their order."""
    none = Cells(*np.zeros((3, 0), np.int64))
    return Cells(*map(np.concatenate, zip(none, *blocks, strict=True)))


def parsed_numbers(words: Sequence[bytes] | Sequence[str], dtype: np.dtype[np.generic]) -> Array:
    """Return numbers from text. Whole ones are read exactly, and must fit their type."""
    try:
        return np.array(list(map(float if dtype.kind == "f" else int, words)), dtype)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"it is damaged: a value is no {dtype.name} ({error})") from None
