"""The list of an image's holes, with what was done to each."""

import csv
import io
from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.plugin.quantities import ValueUnit, pixel_size, titled
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.state import Assembly
from napari_holefill.plugin.repair.windows import in_any_channel
from napari_holefill.records import Raster

OPEN = "open"


@dataclass(frozen=True, eq=False)
class Listing:
    """A row for each hole, whether it is filled, reverted or open. Figures are in physical units.

    Attributes
    ----------
    places
        1 + the place in the state's steps of the last step that worked on the hole, or 0.
    means
        The mean of its made-up values. It is NaN for an image of several channels.
    errors
        The root mean square of its values' standard deviations, or NaN.
    """

    holes: Holes
    places: Ints
    labels: Array
    areas: Floats
    area_unit: str
    means: Floats
    errors: Floats
    unit: str | None

    @classmethod
    def of(
        cls, source: Raster, now: Assembly, open_: Bools | None, dims: int, earlier: Holes | None
    ) -> "Listing":
        """List what `now` has worked on, and the `open_` pixels. Holes keep `earlier` numbers."""
        assert now.origin is not None
        touched = in_any_channel(now.origin > 0, source)
        holes = Holes.of(touched if open_ is None else touched | open_, dims, earlier)

        def at_holes(image: Array) -> Array:
            axis, pixels = source.channel_axis, np.unravel_index(holes.flat, holes.shape)
            channels = image[None] if axis is None else np.moveaxis(image, axis, 0)
            return np.ma.getdata(channels)[:, *pixels]

        def mean(values: Array, counted: Bools) -> Floats:
            sums = holes.combine(np.add, np.where(counted, values, 0).sum(axis=0, dtype=float))
            counts = holes.combine(np.add, counted.sum(axis=0))
            return sums / np.where(counts > 0, counts, np.nan)

        places = holes.combine(np.maximum, at_holes(now.origin).max(axis=0))
        if open_ is not None:  # A hole that has grown since it was filled is open again.
            places = np.where(holes.reduce(np.logical_or, open_), 0, places)
        labels = np.array([OPEN, *(step.label for step in now.state.steps)])[places]
        filled, unit, sigma = at_holes(now.filled), ValueUnit.of(source), now.known_uncertainty
        means = errors = np.full(len(holes), np.nan)
        if source.channel_count == 1:
            means = mean(at_holes(now.best_guess.data), filled) * unit.scale + unit.offset
        if sigma is not None:
            errors = np.sqrt(mean(at_holes(sigma).astype(float) ** 2, filled)) * abs(unit.scale)
        size, area_unit = pixel_size(source, dims)
        return cls(holes, places, labels, holes.sizes * size, area_unit, means, errors, unit.name)

    @property
    def size_title(self) -> str:
        """What the size of a hole is called."""
        return "area" if self.holes.dims == 2 else "volume"

    def to_csv(self) -> str:
        """Return the list, with the first pixel of each hole."""
        holes, unit = self.holes, self.unit or ""
        first = np.unravel_index(holes.flat[holes.bounds[:-1]], holes.shape)
        axes = [*(f"index {axis}" for axis in range(len(first) - 2)), "row", "column"]
        columns = {
            "hole": holes.ids,
            **dict(zip(axes, first, strict=True)),
            titled(self.size_title, self.area_unit): self.areas,
            titled("mean", unit): self.means,
            titled("expected error of a value", unit): self.errors,
            "fill": self.labels,
        }
        text, order = io.StringIO(), np.argsort(holes.ids)
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(columns)
        for cells in zip(*(column[order].tolist() for column in columns.values()), strict=True):
            writer.writerow(["" if cell != cell else cell for cell in cells])
        return text.getvalue()
