"""The holes of an image, under numbers that last from one fill to the next."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Array, Bools, Ints
from napari_holefill.core.chunked.windows import Window


@dataclass(frozen=True, eq=False)
class Holes:
    """Holes in an array of `shape`, which has an image's axes but for its channels.

    Hole h has the number `ids[h]`, and the pixels `flat[bounds[h]:bounds[h + 1]]` of the flattened
    array. Its pixels join along the last `dims` axes, by corners too.
    """

    ids: Ints
    flat: Ints
    bounds: Ints
    shape: tuple[int, ...]
    dims: int

    @classmethod
    def of(cls, mask: Bools, dims: int, earlier: "Holes | None" = None) -> "Holes":
        """Find the holes. One that overlaps an `earlier` hole keeps its number.

        New holes get the next numbers, the largest first.
        """
        pixels, sizes = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        frames = mask.reshape(-1, *mask.shape[-dims:])
        for index in np.flatnonzero(frames.reshape(len(frames), -1).any(axis=1)):
            at = np.flatnonzero(frames[index])
            labels = ndimage.label(frames[index], np.ones((3,) * dims))[0].take(at)
            pixels.append(at[np.argsort(labels, kind="stable")] + index * frames[0].size)
            sizes.append(np.bincount(labels)[1:])
        size = np.concatenate(sizes)
        ids = np.zeros(len(size), np.int64)
        holes = cls(ids, np.concatenate(pixels), np.append(0, np.cumsum(size)), mask.shape, dims)
        last = 0
        if earlier is not None and len(earlier) and earlier.shape == mask.shape:
            numbers = np.zeros(mask.shape, np.int32)
            numbers.put(earlier.flat, np.repeat(earlier.ids, earlier.sizes))
            inherited, heirs = np.unique(holes.reduce(np.maximum, numbers), return_index=True)
            ids[heirs], last = inherited, int(earlier.ids.max())
        new = np.flatnonzero(ids == 0)
        ids[new[np.argsort(-size[new], kind="stable")]] = last + 1 + np.arange(len(new))
        return holes

    def __len__(self) -> int:
        """Return the number of holes."""
        return len(self.ids)

    @cached_property
    def sizes(self) -> Ints:
        """The number of pixels in each hole."""
        return np.diff(self.bounds)

    def reduce(self, operation: np.ufunc, image: Array) -> Array:
        """Combine the pixels of an array of `shape` into one value for each hole."""
        return self.combine(operation, image.take(self.flat))

    def values(self, image: Array, channel_axis: int | None) -> Array:
        """Return (channels, pixels): the values at `flat` of an image that may have channels."""
        channels = image[None] if channel_axis is None else np.moveaxis(image, channel_axis, 0)
        pixels = np.unravel_index(self.flat, self.shape)
        return np.array([channel[pixels] for channel in np.ma.getdata(channels)])

    def combine(self, operation: np.ufunc, values: Array) -> Array:
        """Do as `reduce`, given the values at `flat`."""
        return operation.reduceat(values, self.bounds[:-1]) if len(self) else values

    def pixels(self, ids: list[int]) -> tuple[Ints, ...]:
        """Return an index that picks the pixels of these holes."""
        chosen = np.isin(self.ids, ids)
        if chosen.sum() == 1:  # The usual case, which a click waits for.
            at = int(chosen.argmax())
            flat = self.flat[self.bounds[at] : self.bounds[at + 1]]
        else:
            flat = self.flat[np.repeat(chosen, self.sizes)]
        return np.unravel_index(flat, self.shape)

    def draw(self, chosen: Bools) -> Bools:
        """Return a mask of the holes where `chosen` is true."""
        mask = np.zeros(self.shape, bool)
        mask.put(self.flat[np.repeat(chosen, self.sizes)], True)
        return mask

    def cut_out(self, ids: list[int], margin: int = 0) -> tuple[Window, Bools]:
        """Return the box around these holes, with a `margin` within the frame, and their mask."""
        pixels = self.pixels(ids)
        margins = [0] * (len(self.shape) - self.dims) + [margin] * self.dims
        window = tuple(
            slice(max(int(at.min()) - more, 0), min(int(at.max()) + 1 + more, length))
            for at, more, length in zip(pixels, margins, self.shape, strict=True)
        )
        mask = np.zeros([part.stop - part.start for part in window], bool)
        mask[tuple(at - part.start for at, part in zip(pixels, window, strict=True))] = True
        return window, mask

    def width(self, ids: list[int]) -> float:
        """Return the side of a square, or a cube, as large as the largest of these holes."""
        return math.pow(self.sizes[np.isin(self.ids, ids)].max(), 1 / self.dims)
