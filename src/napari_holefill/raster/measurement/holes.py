"""The holes of a filled image: where they are, how large, their mean value and its error."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, overload

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.phrases import counted
from napari_holefill.raster.grid.groups import Groups, find_groups
from napari_holefill.raster.measurement.csv_text import as_csv
from napari_holefill.raster.measurement.gathering import gather
from napari_holefill.raster.measurement.layout import Layout

# The error of a mean comes from this many samples, which makes it good to about an eighth.
_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class ImageHole:
    """One filled hole, in the image's physical units, or in pixels if it has none.

    Attributes
    ----------
    id
        Its number, from 1, the largest first.
    frame, channels
        The index of its frame in a stack, and the channels in which it was missing.
    centre
        (x, y), and in a volume z. A georeferenced image gives map coordinates.
    position
        The same place in pixels, as (row, column), or (slice, row, column).
    pixels, area
        Its size. In a volume, `area` is its volume.
    size
        The diagonal of its bounding box.
    mean
        The mean of the best guess in it. An image with channels gives one for each of `channels`.
    """

    id: int
    frame: tuple[int, ...]
    channels: tuple[int, ...]
    centre: tuple[float, ...]
    position: tuple[float, ...]
    pixels: int
    area: float
    size: float
    mean: Any
    _error: Callable[[], Any] = field(repr=False)

    @property
    def error(self) -> Any:
        """The standard deviation of `mean`. Its first use draws random samples of all holes."""
        return self._error()


class ImageHoles(Sequence[ImageHole]):
    """The filled holes of an image. Their table has a row for each hole and channel."""

    def __init__(
        self,
        layout: Layout,
        data: Any,
        filled: Any,
        sample: Callable[[int], Any],
        caution: Callable[[], str],
    ) -> None:
        """Find the holes; their values are read when they are asked for."""
        self._layout, self._data, self._sample = layout, data, sample
        self._caution = caution
        parts, rows, flats, count, row_count = [], [], [], 0, 0
        for index, channels, groups in _holes_by_frame(layout, filled):
            own = _describe(layout, groups) | {"hole": count + np.arange(len(groups))}
            own["frame"] = np.tile(np.array(index, int), (len(groups), 1))
            for channel in channels:
                rows.append(groups.numbers + np.int64(row_count))
                row_count += len(groups)
                flats.append(_flat_places(layout, index, channel, groups))
                parts.append(own | {"channel": np.full(len(groups), channel)})
            count += len(groups)
        if not parts:
            own = _describe(layout, find_groups(np.zeros((1,) * layout.dims, bool)))
            none, leading = np.zeros(0, int), layout.arrange(filled).ndim - layout.dims - 1
            frames = none.reshape(0, leading)
            parts, rows, flats = (
                [own | {"hole": none, "channel": none, "frame": frames}],
                [none],
                [none],
            )
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        order = np.lexsort((table["channel"], table["hole"], -table["area"]))
        self._table = {name: column[order] for name, column in table.items()}
        self._ids = np.cumsum(np.diff(self._table["hole"], prepend=-1) != 0)
        self._bounds = np.searchsorted(self._ids, np.arange(1, count + 2))
        # For each made-up pixel: its row of the table, and its place in the flattened image.
        self._rows, self._flat = np.argsort(order)[np.concatenate(rows)], np.concatenate(flats)

    def __len__(self) -> int:
        """Return the number of holes."""
        return len(self._bounds) - 1

    @overload
    def __getitem__(self, number: int) -> ImageHole: ...

    @overload
    def __getitem__(self, number: slice) -> tuple[ImageHole, ...]: ...

    def __getitem__(self, number: int | slice) -> ImageHole | tuple[ImageHole, ...]:
        """Return a hole, counted from 0."""
        if isinstance(number, slice):
            return tuple(self[n] for n in range(len(self))[number])
        number = range(len(self))[number]
        rows = slice(*self._bounds[number : number + 2])
        first = {name: column[rows.start].tolist() for name, column in self._table.items()}
        return ImageHole(
            id=number + 1,
            frame=tuple(first["frame"]),
            channels=tuple(self._table["channel"][rows].tolist()),
            centre=tuple(first["centre"]),
            position=tuple(first["position"]),
            pixels=first["pixels"],
            area=first["area"],
            size=first["size"],
            mean=self._of_hole("_means", rows),
            _error=partial(self._of_hole, "_errors", rows),
        )

    def __repr__(self) -> str:
        """Say how many there are."""
        return f"<{counted(len(self), 'filled hole')}>"

    def columns(self, errors: bool = True) -> dict[str, Array]:
        """Return the table, column by column. Without `errors`, no sample is drawn.

        `pandas.DataFrame` takes it. The columns "frame" and "channel" appear where they matter.
        """
        layout, table = self._layout, self._table
        columns = {"id": self._ids}
        if frames := table["frame"].shape[1]:
            names = [f"frame_{axis}" for axis in range(frames)] if frames > 1 else ["frame"]
            columns |= zip(names, table["frame"].T, strict=True)
        if layout.record.channel_axis is not None:
            columns["channel"] = table["channel"]
        columns |= zip("xyz", table["centre"].T, strict=False)
        columns |= zip(("slice", "row", "column")[-layout.dims :], table["position"].T, strict=True)
        columns |= {"pixels": table["pixels"], "area": table["area"], "mean": self._means}
        return columns | {"error": self._errors} if errors else columns

    def to_csv(self) -> str:
        """Return the table as comma-separated text, with columns for units and for a caution."""
        layout = self._layout
        more = {
            "area_unit": [layout.size_unit(layout.dims)] * len(self._ids),
            "value_unit": [layout.value_unit(c) or "" for c in self._table["channel"].tolist()],
            "error_may_be_too_small": ["yes" if self._caution() else "no"] * len(self._ids),
        }
        return as_csv({name: own.tolist() for name, own in self.columns().items()} | more)

    def labels(self) -> Ints:
        """Return an array of the image's shape with each hole's id, and 0 elsewhere."""
        labels = np.zeros(self._data.shape, np.int32)
        labels.put(self._flat, self._ids[self._rows])
        return labels

    def _of_hole(self, name: str, rows: slice) -> Any:
        values = getattr(self, name)[rows].tolist()
        return values[0] if self._layout.record.channel_axis is None else tuple(values)

    @cached_property
    def _guess(self) -> Floats:
        guess = np.empty(len(self._flat))
        gather(self._data, self._flat, [(lambda: self._data, guess.__setitem__)])
        return guess

    @cached_property
    def _means(self) -> Floats:
        if self._layout.record.classes:
            return np.full(len(self._ids), np.nan)
        scales, offsets = self._layout.calibration(self._table["channel"])
        if (period := self._layout.period) is None:
            return self._row_shares(slice(None), self._guess) * scales + offsets
        turns = np.exp(2j * np.pi / period * self._guess)
        sines, cosines = (self._row_shares(slice(None), part) for part in (turns.imag, turns.real))
        start = -period / 2 if self._guess.min(initial=0) < 0 else 0
        means = (np.arctan2(sines, cosines) * period / (2 * np.pi) - start) % period + start
        return means * scales + offsets

    @cached_property
    def _errors(self) -> Floats:
        if self._layout.record.classes or not len(self):
            return np.full(len(self._ids), np.nan)
        guess, period = self._guess, self._layout.period
        changes = np.zeros((_SAMPLES, len(self._ids)))

        def add(seed: int, pixels: Any, values: Floats) -> None:
            change = values - guess[pixels]
            change = change if period is None else change - period * np.rint(change / period)
            changes[seed] += self._row_shares(pixels, change)

        samples = [(partial(self._sample, seed), partial(add, seed)) for seed in range(_SAMPLES)]
        gather(self._data, self._flat, samples)
        scales = self._layout.calibration(self._table["channel"])[0]
        return np.hypot.reduce(changes) / _SAMPLES**0.5 * np.abs(scales)

    def _row_shares(self, pixels: Any, values: Floats) -> Floats:
        """Return what the values of some pixels add to the mean of each row."""
        return np.bincount(self._rows[pixels], values, len(self._ids)) / self._table["pixels"]


def _holes_by_frame(
    layout: Layout, filled: Any
) -> Iterator[tuple[tuple[int, ...], list[int], Groups]]:
    """Yield the holes of each frame, once for each set of channels that share them."""
    arranged = layout.arrange(filled)
    for index in np.ndindex(arranged.shape[: -layout.dims - 1]):
        masks = load(arranged, index)
        remaining = [
            channel
            for channel, mask in enumerate(masks)
            if mask.any() and channel != layout.record.alpha
        ]
        while remaining:
            first, *others = remaining
            remaining = [c for c in others if not np.array_equal(masks[c], masks[first])]
            yield (
                index,
                [first, *(c for c in others if c not in remaining)],
                find_groups(masks[first]),
            )


def _describe(layout: Layout, groups: Groups) -> dict[str, Array]:
    positions = np.array(
        [groups.reduce(np.add, at.astype(float)) / groups.sizes for at in groups.pixels]
    )
    lows, highs = np.split(groups.boxes(), 2, axis=1)
    steps = np.tile(layout.steps, (len(groups), 1))
    steps[:, -2:] = layout.sides(*positions[-2:]).T
    return {
        "position": positions.T,
        "centre": layout.coordinates(positions).T,
        "pixels": groups.sizes,
        "area": groups.sizes * layout.areas(*positions[-2:]),
        "size": np.hypot.reduce((highs - lows) * steps, axis=1),
    }


def _flat_places(layout: Layout, index: tuple[int, ...], channel: int, groups: Groups) -> Ints:
    """Return where the groups' pixels lie in the flattened image."""
    position: list[Any] = [*index, *groups.pixels]
    if (axis := layout.record.channel_axis) is not None:
        position.insert(axis % (len(position) + 1), channel)
    return np.ravel_multi_index(position, layout.record.data.shape)
