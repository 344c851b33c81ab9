"""What the result of an image fill offers for measuring, whether it is in memory or lazy."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.raster.measurement.holes import ImageHoles
from napari_holefill.raster.measurement.layout import Layout
from napari_holefill.raster.measurement.propagation import Propagated, propagate


class Measurable:
    """Adds `sample`, `holes` and `propagate` to the result of a fill.

    The result has `data`, `filled`, `record`, `report`, and `_sampler`, which gives an array like
    `data` for a seed.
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


def caution_for(result: Any) -> str:
    """Return a sentence on why the errors of a result's samples may be too small, or nothing."""
    if (history := result.record.history) is None or result.record.classes:
        return ""
    sigma, is_small = history.uncertainty, not is_lazy(history.filled)
    if sigma is None or (is_small and np.isnan(load(sigma)[history.filled]).any()):
        return (
            "A fill of this image states no uncertainty, so the error follows from the texture "
            "alone and may be too small."
        )
    if history.error_is_lower_bound or result.report.error_is_lower_bound:
        return "The data cannot show how wrong this fill may be, so the error may be too small."
    return ""


def _with_values(stored: Any, sample: Any, made_up: Any) -> Any:
    changed = stored.copy()
    np.copyto(np.ma.getdata(changed), np.ma.getdata(sample), where=made_up)
    return changed
