"""What measuring costs, and how right it is: python benchmarks/measuring.py [NUCLEI...].

It gives the memory for each pixel, the errors of the means of partly hidden nuclei in the given
micrographs, and the roughness beside that of surfalize, if that is installed.
"""

import argparse
import importlib.util
import tracemalloc
from pathlib import Path

import numpy as np
from common import blobs, field_in, print_table
from scipy import ndimage
from skimage import data, feature, filters, segmentation

import napari_holefill as hf

SIDE, MOST_BYTES = 1500, 100
FILTERS = {"form": 2, "short_cutoff": 4.0, "long_cutoff": 60.0}


def surface(side: int) -> np.ndarray:
    noise, (y, x) = np.random.default_rng(0).normal(size=(side, side)), np.indices((side, side))
    return np.exp(3 * ndimage.gaussian_filter(noise, 2)) + 20 * (x**2 + y**2) / side**2


def bytes_per_pixel(side: int, options: dict) -> float:
    """Return the most that `measure` allocates, with the uncertainty and the samples."""
    truth = surface(side)
    result = hf.fill(np.where(blobs(truth.shape, np.random.default_rng(1)), np.nan, truth))
    if "reference" in options:
        options = {"reference": truth + 0.1 * truth.T}
    tracemalloc.start()
    result.measure(samples=4, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / truth.size


def nuclei_in(image: np.ndarray) -> np.ndarray:
    """Label the nuclei by a threshold and a watershed."""
    smooth = ndimage.gaussian_filter(image, 1.5)
    inside = ndimage.binary_fill_holes(smooth > filters.threshold_li(smooth))
    inside = ndimage.binary_opening(inside, iterations=2)
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(inside), 2)
    centres = feature.peak_local_max(depth, min_distance=9, labels=inside, exclude_border=False)
    seeds = np.zeros(image.shape, int)
    seeds[tuple(centres.T)] = 1 + np.arange(len(centres))
    return segmentation.watershed(-depth, seeds, mask=inside)


def nuclei_errors(image: np.ndarray) -> list[str]:
    """Hide 18% of the image, and score the nuclei of which 10% to 90% is hidden."""
    labels, scores = nuclei_in(image), []
    for width in (4, 6, 9):
        risk = ndimage.gaussian_filter(np.random.default_rng(width).normal(size=image.shape), width)
        result = hf.fill(np.where(risk > np.quantile(risk, 0.82), np.nan, image), region="all")
        for row in result.measure(labels).rows:
            if row.quantity == "mean" and 0.1 < row.share_made_up < 0.9:
                true, plain = (one[labels == row.region].mean() for one in (image, result.data))
                errors = (abs(mean / true - 1) for mean in (row.measured_only, plain, row.value))
                scores.append([*errors, row.low <= true <= row.high])
    *errors, held = np.mean(scores, axis=0)
    return [str(len(scores)), *(f"{error:.1%}" for error in errors), f"{held:.0%}"]


def beside_surfalize(options: dict) -> list[str]:
    from surfalize import Surface

    heights = surface(400)
    theirs = Surface(heights, 0.5, 0.5).detrend_polynomial(options["form"])
    if "long_cutoff" in options:
        theirs = theirs.filter("lowpass", options["short_cutoff"])
        theirs = theirs.filter("highpass", options["long_cutoff"])
    rows = hf.fill(heights, spacing=0.5).measure(**options).rows[3:]
    return [f"{row.value / getattr(theirs, row.quantity)() - 1:+.2%}" for row in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nuclei", nargs="*", type=Path, help="micrographs of bright nuclei")
    paths = parser.parse_args().nuclei
    jobs = {"default": {}, "form and filters": FILTERS, "aligned rows": {"align_rows": True}}
    jobs["a second survey"] = {"reference": True}
    for options in jobs.values():
        bytes_per_pixel(100, options)  # Compiling takes memory too.
    costs = {name: bytes_per_pixel(SIDE, options) for name, options in jobs.items()}
    print_table(["Measuring", "Bytes a pixel"], ([name, f"{n:.0f}"] for name, n in costs.items()))
    images = {path.stem: field_in(path) for path in paths} or {"cell": 1.0 * data.cell()}
    print_table(
        ["Image", "Nuclei", "Holes left out", "Best guess", "Guided by labels", "Interval held"],
        ([name, *nuclei_errors(image)] for name, image in images.items()),
    )
    if importlib.util.find_spec("surfalize"):
        print_table(
            ["Beside surfalize", "Sa", "Sq", "Sdq", "Sz", "Ssk", "Sku", "Sdr"],
            ([str(options), *beside_surfalize(options)] for options in ({"form": 2}, FILTERS)),
        )
    # The last two jobs fill a second image.
    if max(np.divide(list(costs.values()), [1, 1, 2, 2])) >= MOST_BYTES:
        raise SystemExit(f"Measuring must need under {MOST_BYTES} bytes a pixel of each image.")


if __name__ == "__main__":
    main()
