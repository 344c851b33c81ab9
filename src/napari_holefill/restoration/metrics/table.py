"""All measures of several images against one reference, as a table and a plot."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.threads import stage
from napari_holefill.records import Raster
from napari_holefill.restoration.metrics import measures

MEASURES = ("MSE", "RMSE", "PSNR", "SSIM", "VMSE", "VPSNR")


@dataclass(frozen=True)
class Quality:
    """One row for each image, the reference first.

    `pixels` counts those measured. A figure that cannot be had, for lack of pixels, is NaN.
    """

    names: list[str]
    pixels: list[int]
    figures: Floats
    variograms: Floats

    def cells(self) -> list[list[str]]:
        """Return the header, and a row of text for each image but the reference."""
        rows = zip(self.names[1:], self.figures[1:], self.pixels[1:], strict=True)
        body = [[name, *(f"{x:.4g}" for x in row), f"{count:,}"] for name, row, count in rows]
        return [["image", *MEASURES, "pixels"], *body]

    def caution(self) -> str:
        """Name the images that lack some of the reference's pixels, if any do."""
        rows = zip(self.names, self.pixels, strict=True)
        fewer = ", ".join(name for name, count in rows if count < self.pixels[0])
        return fewer and f"Measured on fewer pixels, because of holes: {fewer}."

    def to_csv(self) -> str:
        """Return the figures and the variograms."""
        from napari_holefill.io.text.table import write_table  # pandas is slow to load.

        columns: dict[str, Array] = {"image": np.array(self.names), "pixels": np.array(self.pixels)}
        columns |= dict(zip(MEASURES, self.figures.T, strict=True))
        columns |= {f"semivariance {lag}": row for lag, row in enumerate(self.variograms.T, 1)}
        write_table(stream := io.StringIO(), columns, ",", header=True)
        return stream.getvalue()

    def draw(self, axes: Any) -> None:
        """Plot the variograms on matplotlib axes."""
        lags = np.arange(1, self.variograms.shape[1] + 1)
        lines = [axes.plot(lags, g, "-" if k else "--")[0] for k, g in enumerate(self.variograms)]
        axes.set(xlabel="lag (pixels)", ylabel="semivariance", ylim=(0, None))
        for text in axes.legend(lines, self.names, frameon=False).get_texts():
            text.set_parse_math(False)


def measure_quality(images: Sequence[tuple[str, Raster]], mask: Array | None = None) -> Quality:
    """Measure named images against the first of them."""
    reference, pixels, figures, variograms = images[0][1], [], [], []
    for number, (name, image) in enumerate(images):
        if image.data.shape != reference.data.shape:
            raise ValueError(
                f"{name} has the shape {image.data.shape}; the reference, {reference.data.shape}."
            )
        with stage(number / len(images), (number + 1) / len(images)):
            # Both lack the same pixels, so that no measure warns: `caution` tells of it.
            holes = reference.missing | image.missing
            first, second = (
                Raster(np.ma.MaskedArray(one.data, holes), channel_axis=reference.channel_axis)
                for one in (reference, image)
            )
            error, span = (
                measures.mse(first, second, mask),
                _try(measures.peak_range, reference, None),
            )
            row = [error, np.sqrt(error)]
            row += [
                _try(f, first, second, mask, data_range=span)
                for f in (measures.psnr, measures.ssim)
            ]
            figures.append(
                row + [_try(f, first, second, mask) for f in (measures.vmse, measures.vpsnr)]
            )
            pixels.append(int(measures.paired_values(first, second, mask, None)[2].sum()))
            variograms.append(measures.variogram(second, mask))
    return Quality([name for name, _ in images], pixels, np.array(figures), np.array(variograms))


def _try(measure: Any, *arguments: Any, **keywords: Any) -> float:
    try:
        return float(measure(*arguments, **keywords))
    except ValueError:
        return np.nan
