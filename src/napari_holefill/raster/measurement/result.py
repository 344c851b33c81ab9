"""What the result of an image fill offers for measuring, whether it is in memory or lazy."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import as_dask, is_lazy
from napari_holefill.raster.measurement.holes import ImageHoles
from napari_holefill.raster.measurement.layout import Layout
from napari_holefill.raster.measurement.options import Options
from napari_holefill.raster.measurement.places import as_frame, as_labels
from napari_holefill.raster.measurement.propagation import Propagated, caution_for, propagate
from napari_holefill.raster.measurement.regions import measure_regions
from napari_holefill.raster.measurement.table import Measurements
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.request.checks import check_arguments
from napari_holefill.records import Raster


class Measurable:
    """Adds `sample`, `holes`, `measure` and `propagate` to the result of a fill.

    The result has `data`, `filled`, `record`, `report`, and `_sampler`, which gives an array like
    `data` for a seed. Its `_fill_another` fills checked arguments with a method and its settings.
    """

    def sample(self: Any, seed: int = 0, *, record: bool = False) -> Any:
        """Draw one random version of the filled image, with realistic texture in the holes.

        `data` is the best guess, which is smoother than the real surface. A sample has the grain
        and the noise of the data around each hole, and differs from `data` by about `uncertainty`.
        Measured pixels are unchanged. See docs/samples.md.

        Parameters
        ----------
        seed : int
            A whole number from 0. The same seed gives the same sample.
        record : bool
            Return a record for `write` in place of an array. The saved file then says that it is a
            sample, and gives the seed.

        Returns
        -------
        array or Raster
            Like `data`, or like `record`. The sample of a lazy result is lazy.

        Raises
        ------
        ValueError
            If the seed is not a whole number from 0.

        Examples
        --------
        >>> from napari_holefill import fill
        >>> noise = np.random.default_rng(0).normal(size=(64, 64))
        >>> noise[20:40, 20:40] = np.nan
        >>> result = fill(noise)
        >>> bool(0.8 < result.sample(1)[result.filled].std() < 1.3)
        True
        """
        if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
            raise ValueError(f"seed must be a whole number from 0, not {seed!r}.")
        sample = self._sampler(int(seed))
        if not record:
            return sample
        if (history := self.record.history) is None:
            return self.record
        images = (self.record.data, sample, history.filled)
        if is_lazy(self.record.data):
            stored, *others = (as_dask(image).rechunk(sample.chunks) for image in images)
            data = stored.map_blocks(_with_values, *others, meta=stored._meta)
        else:
            data = _with_values(*images)
        return replace(self.record, data=data, history=history.as_sample(int(seed), images[0]))

    @cached_property
    def holes(self: Any) -> ImageHoles:
        """The holes that were filled, the largest first, in physical units.

        Each has an `id`, a `centre`, an `area`, the `mean` of its values and the `error` of that
        mean. `holes.to_csv()` gives them as a table. See docs/measuring.md.
        """
        layout = Layout.of(self.record, self.report.settings)
        return ImageHoles(layout, self.data, self.filled, self._sampler, partial(caution_for, self))

    def measure(
        self: Any,
        labels: Any = None,
        *,
        level: float = 0.0,
        reference: Any = None,
        form: int = 1,
        short_cutoff: float | None = None,
        long_cutoff: float | None = None,
        align_rows: bool = False,
        samples: int = 50,
        frame: int | tuple[int, ...] | None = None,
    ) -> Measurements:
        """Measure each region, frame and channel, with the error that the fill adds.

        The form, the cutoffs and `align_rows` act on each sample before its roughness is measured.
        They change neither the result nor the mean, the sum or a volume. See docs/measuring.md.

        Parameters
        ----------
        labels : array, Raster or path, optional
            Whole numbers that name the regions, and 0 elsewhere: one image, or one for each frame.
            A file may hold polygons. By default the whole image is one region.
        level
            The volume is that above this height, in the values' unit.
        reference : array, Raster, result, path or number, optional
            Another survey, which is placed by its position, or the measured image itself if
            something was painted out. It adds the volumes `cut`, `fill` and `net`.
        form
            The degree of the polynomial that is removed: 0 for the mean, 1 for a plane, 2 for a
            cylinder or a sphere.
        short_cutoff, long_cutoff
            The cutoffs of the Gaussian S-filter, which removes shorter waves, and of the L-filter,
            which removes longer ones. They are in the unit of the pixel size.
        align_rows
            Remove the offsets between the scan lines.
        samples
            How many samples to measure.
        frame
            Measure only this frame of a stack, counted from 0.

        Returns
        -------
        Measurements
            With its `rows`, its `notes`, `to_csv()`, `columns()`, and the `difference` from a
            reference.

        Raises
        ------
        ValueError
            If an argument does not fit the image, or the image holds classes or periodic values.

        Examples
        --------
        >>> from napari_holefill import fill
        >>> y, x = np.indices((64, 64))
        >>> bowl = (x**2 + y**2) / 100 + np.sin(x)
        >>> bowl[20:24, 20:24] = np.nan
        >>> table = fill(bowl).measure(form=2, samples=10)
        >>> [round(row.value, 1) for row in table.rows if row.quantity == "Sq"]
        [0.7]
        """
        options = Options(level, form, short_cutoff, long_cutoff, align_rows, samples)

        def fill(record: Raster, mask: Any, exclude: Any) -> Any:
            method, given = METHODS["auto"], check_arguments(record, mask, exclude=exclude)
            return self._fill_another(given, method, method.settings({}))

        regions, index = as_labels(labels, self.record), as_frame(frame)
        return measure_regions(self, regions, reference, index, options, fill)

    def propagate(self: Any, function: Callable[[Any], Any], samples: int = 50) -> Propagated:
        """Find how uncertain a measurement is because of the fill.

        The measurement is repeated on random samples of the image. Its interval covers the error of
        the fill, and not that of the instrument.

        Parameters
        ----------
        function : callable
            Takes an array like `data`, and returns a number or an array of numbers.
        samples : int
            How many samples to measure. They have the seeds 0, 1, 2 and so on.

        Returns
        -------
        Propagated
            With the `mean`, the standard deviation `std`, the 95% `interval` and all `values`.

        Raises
        ------
        ValueError
            If there are fewer than 2 samples, or the function does not return numbers of one shape.

        Examples
        --------
        >>> from napari_holefill import fill
        >>> noise = np.random.default_rng(0).normal(size=(64, 64))
        >>> noise[20:40, 20:40] = np.nan
        >>> roughness = fill(noise).propagate(np.std, samples=10)
        >>> round(roughness.mean, 1)
        1.0
        """
        return replace(propagate(self._sampler, function, samples), caution=caution_for(self))


def _with_values(stored: Any, sample: Any, made_up: Any) -> Any:
    changed = stored.copy()
    np.copyto(np.ma.getdata(changed), np.ma.getdata(sample), where=made_up)
    return changed
