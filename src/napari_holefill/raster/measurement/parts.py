"""Measure the regions of one channel of one frame."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.threads import stage
from napari_holefill.raster.measurement.cells import HiddenMeans
from napari_holefill.raster.measurement.form import HIGHEST_DEGREE
from napari_holefill.raster.measurement.gathering import gather
from napari_holefill.raster.measurement.intervals import STRETCHED_SAMPLES, stretch_for
from napari_holefill.raster.measurement.options import Options
from napari_holefill.raster.measurement.parameters import CHANGES, ROUGHNESS, TOTALS, Regions
from napari_holefill.raster.measurement.places import Place
from napari_holefill.raster.measurement.sampled import Sampled

_MOST_VALUES_IN_A_PASS = 100_000_000
# Form is looked for up to this many degrees above the one that is removed, in regions this large.
_MORE_DEGREES, _LEAST_FOR_FORM = 3, 200


class Part:
    """Measures some `quantities` of one channel of a place.

    Attributes
    ----------
    measured_only
        (quantities, regions): the figures with the holes left out.
    shares
        (2, regions): the share of each region that is made up, and that is still missing.
    stretched
        The figures of some samples with a greater error, if the holes may hide that.
    """

    def __init__(
        self,
        image: Sampled,
        place: Place,
        channel: int,
        quantities: tuple[str, ...],
        options: Options,
    ) -> None:
        """Find the pixels that count."""
        self.place, self.channel, self.quantities = place, channel, quantities
        self._image, self._options, layout = image, options, image.layout
        block = load(layout.arrange(layout.record.data), (*place.index, slice(None), *place.box))
        self._usable, self._guess = ~layout.missing(block)[channel], np.ma.getdata(block)[channel]
        self._made_up: Bools = np.broadcast_to(False, self._usable.shape)
        if image.made_up is not None:
            self._made_up = load(self.cut(image.made_up))
        self._filled = self._regions(self._usable, options)
        measured = self._regions(self._usable & ~self._made_up, options)
        self.measured_only = self._figures(self._guess, measured)
        self._hidden = self._filled.sizes - measured.sizes
        sizes = np.bincount(place.numbers.ravel())[1:]
        self.shares = np.array([self._hidden / sizes, 1 - self._filled.sizes / sizes])
        self.stretched: list[Floats] = []
        self._stretch = 1.0
        if self.varies and "Ssk" in quantities and image.may_hide_more():
            self._stretch = stretch_for(self._guess, self._usable & ~self._made_up)

    @property
    def varies(self) -> bool:
        """Whether any pixel that counts is made up."""
        return bool(self._hidden.any())

    @cached_property
    def best_guess(self) -> Floats:
        """(quantities, regions): the figures of the best guess."""
        return self._figures(self._guess, self._filled) if self.varies else self.measured_only

    def cut(self, image: Any) -> Any:
        """Return this part of an array like the image."""
        return self._image.layout.arrange(image)[(*self.place.index, self.channel, *self.place.box)]

    def on_sample(self, sample: Any) -> Floats:
        """Return (quantities, regions) for a sample of the whole image."""
        if not self.varies:
            return self.measured_only
        return self._on(np.ma.getdata(self.cut(sample)))

    def on_lazy_samples(self) -> Floats:
        """Measure many samples for each pass over the tiles, since a pass repeats the fill."""
        samples = self._options.samples
        if not self.varies:
            return np.array([self.measured_only] * samples)
        at = np.flatnonzero(self._made_up & (self.place.numbers > 0))
        values, found = self._guess.astype(float), []
        passes = min(samples, 1 + samples * len(at) // _MOST_VALUES_IN_A_PASS)
        for number, seeds in enumerate(np.array_split(np.arange(samples), passes)):
            drawn = np.empty((len(seeds), len(at)))
            images = [
                (lambda seed=seed: self.cut(self._image.sample(seed)), row.__setitem__)
                for seed, row in zip(seeds, drawn, strict=True)
            ]
            with stage(number / passes, (number + 1) / passes):
                gather(self.cut(self._image.layout.record.data), at, images)
            for row in drawn:
                values.put(at, row)
                found.append(self._on(values))
        return np.array(found)

    def guide_by_labels(self, drawn: Floats) -> bool:
        """Correct the means and sums among (samples, quantities, regions), if these are cells."""
        numbers, hidden = self.place.numbers, self._usable & self._made_up
        known = self._usable & ~self._made_up
        cells = HiddenMeans.of(
            self._in_units(self._guess), numbers, len(self._hidden), known, hidden
        )
        if not (guided := np.isfinite(cells.means)).any():
            return False
        hidden_means = (drawn[:, 1] - self.measured_only[1]) / np.maximum(self._hidden, 1)
        added = cells.shifts(hidden_means)[:, guided] * self._hidden[guided]
        drawn[:, 0, guided] += added / self._filled.sizes[guided]
        drawn[:, 1, guided] += added
        return True

    def form_left(self) -> int | None:
        """Return the least degree of a form that makes up most of some region's Sq, if one does."""
        large, sq = self._filled.sizes >= _LEAST_FOR_FORM, self.quantities.index("Sq")
        own = self.best_guess
        # A surface without skewness is flat to rounding.
        large &= np.isfinite(own[self.quantities.index("Ssk")])
        first = self._options.form + 1
        for degree in range(
            first, min(first + _MORE_DEGREES, HIGHEST_DEGREE + 1) if large.any() else 0
        ):
            regions = self._regions(self._usable, replace(self._options, form=degree))
            if (self._figures(self._guess, regions)[sq] ** 2 < own[sq] ** 2 / 2)[large].any():
                return degree
        return None

    def _on(self, sample: Array) -> Floats:
        if self._stretch > 1 and len(self.stretched) < STRETCHED_SAMPLES:
            values, at = sample.astype(float), self._made_up & self._usable
            values[at] += (self._stretch - 1) * (values[at] - self._guess[at])
            self.stretched.append(self._figures(values, self._filled))
        return self._figures(sample, self._filled)

    def _regions(self, pixels: Bools, options: Options) -> Regions:
        numbers = self.place.numbers if pixels.all() else self.place.numbers * pixels
        numbers = numbers.reshape(-1, numbers.shape[-1])
        return Regions(numbers, len(self.place.names), self._sides, options)

    @cached_property
    def _sides(self) -> Floats:
        rows, numbers = self.place.box[-2], self.place.numbers
        middle = (self.place.box[-1].start + self.place.box[-1].stop - 1) / 2
        sides = self._image.layout.sides(np.arange(rows.start, rows.stop, dtype=float), middle)
        return np.tile(sides, len(numbers) if numbers.ndim == 3 else 1)

    def _in_units(self, stored: Array) -> Floats:
        scale, offset = self._image.layout.calibration(self.channel)
        values = stored.astype(float, order="C")
        with np.errstate(invalid="ignore", over="ignore"):
            values *= scale
            values += offset
        return values

    def _figures(self, stored: Array, regions: Regions) -> Floats:
        values = self._in_units(stored).reshape(-1, stored.shape[-1])
        length = self._image.layout.length_of_value(self.channel) or 1.0
        if self.quantities == CHANGES:
            fill, cut = regions.totals(values, 0.0)[2:] * length
            return np.array([cut, fill, fill - cut])
        figures = regions.totals(values, self._options.level)[:3] * [[1], [1], [length]]
        if "Sq" in self.quantities:
            figures = np.vstack([figures, regions.roughness(values, length)])
        return figures[[(TOTALS + ROUGHNESS).index(name) for name in self.quantities]]
