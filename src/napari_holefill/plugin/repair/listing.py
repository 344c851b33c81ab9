"""The list of an image's holes, with what was done to each."""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.plugin.quantities import ValueUnit, pixel_size, titled
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.result import whole_result
from napari_holefill.plugin.repair.state import Assembly
from napari_holefill.plugin.repair.windows import in_any_channel
from napari_holefill.raster.measurement.csv_text import as_csv
from napari_holefill.records import Raster

OPEN = "open"


@dataclass(frozen=True, eq=False)
class Listing:
    """A row for each hole, whether it is filled, reverted or open. Figures are in physical units.

    Attributes
    ----------
    places
        1 + the place in the state's steps of the last step that worked on the hole, or 0.
    figures
        The columns of `FillResult.holes` that hold "x", "y", the "mean" and perhaps its "error".
        They are NaN for a hole that is not filled. An image of several channels has no one mean.
    errors
        The root mean square of its values' standard deviations, or NaN.
    """

    holes: Holes
    places: Ints
    labels: Array
    areas: Floats
    area_unit: str
    figures: dict[str, Floats]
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
            return holes.values(image, source.channel_axis)

        def mean(values: Array, counted: Bools) -> Floats:
            sums = holes.combine(np.add, np.where(counted, values, 0).sum(axis=0, dtype=float))
            counts = holes.combine(np.add, counted.sum(axis=0))
            return sums / np.where(counts > 0, counts, np.nan)

        places = holes.combine(np.maximum, at_holes(now.origin).max(axis=0))
        if open_ is not None:  # A hole that has grown since it was filled is open again.
            places = np.where(holes.reduce(np.logical_or, open_), 0, places)
        labels = np.array([OPEN, *(step.label for step in now.state.steps)])[places]
        filled, unit, sigma = at_holes(now.filled), ValueUnit.of(source), now.known_uncertainty
        errors, figures = np.full(len(holes), np.nan), {}
        if filled.any():
            table = whole_result(now).holes
            columns = table.columns(errors=now.with_mean_errors)
            ids = holes.combine(np.maximum, at_holes(table.labels()).max(axis=0))
            rows = np.searchsorted(columns["id"], ids)
            names = ("x", "y", "mean", "error") if source.channel_count == 1 else ("x", "y")
            figures = {
                n: np.where(ids > 0, columns[n][rows], np.nan) for n in names if n in columns
            }
        if sigma is not None:
            errors = np.sqrt(mean(at_holes(sigma).astype(float) ** 2, filled)) * abs(unit.scale)
        size, area_unit = pixel_size(source, dims)
        return cls(holes, places, labels, holes.sizes * size, area_unit, figures, errors, unit.name)

    @property
    def size_title(self) -> str:
        """What the size of a hole is called."""
        return "area" if self.holes.dims == 2 else "volume"

    def to_csv(self) -> str:
        """Return the list, with each hole's frame and its centre."""
        holes, unit, order = self.holes, self.unit or "", np.argsort(self.holes.ids)
        frames = np.unravel_index(holes.flat[holes.bounds[:-1]], holes.shape)[: -holes.dims]
        titles = {"mean": titled("mean", unit), "error": titled("error of the mean", unit)}
        columns = {
            "hole": holes.ids,
            **{f"frame index {axis}": index for axis, index in enumerate(frames)},
            titled(self.size_title, self.area_unit): self.areas,
            **{titles.get(name, name): column for name, column in self.figures.items()},
            titled("error of a value", unit): self.errors,
            "fill": self.labels,
        }
        return as_csv({title: column[order].tolist() for title, column in columns.items()})
