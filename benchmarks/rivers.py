"""Whether filled valleys drain: python benchmarks/rivers.py [FILE...].

Round voids, 20 to 50 cells wide, are cut into the valleys of complete elevation models, and filled
with and without measure="terrain". A dam raises the water on at least ten measured cells by more
than the mean step between neighbours. Without files, matplotlib's elevation model is used.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import field_in, print_table, rmse
from matplotlib import cbook
from skimage import draw

import napari_holefill as hf
from napari_holefill.raster.hydrology.flood import flood

VOIDS, MARGIN, RIVER = 10, 40, 1500


def valley_voids(heights: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield voids around cells through which the water of many others flows."""
    downstream, cells = flood(heights).downstream, np.arange(heights.size)
    catchment = np.ones(heights.size)
    while len(cells := downstream[cells[downstream[cells] >= 0]]):
        catchment += np.bincount(cells, minlength=heights.size)
    inner = catchment.reshape(heights.shape)[MARGIN:-MARGIN, MARGIN:-MARGIN]
    for centre in rng.choice(np.argwhere(inner > min(RIVER, inner.max() / 2)) + MARGIN, VOIDS):
        void = np.zeros(heights.shape, bool)
        void[draw.disk(centre, rng.uniform(10, 25))] = True
        yield void & np.isfinite(heights)


def scores(truth: np.ndarray) -> np.ndarray:
    """Return (voids, 4): whether there is a dam, and the error, without and with the hint."""
    water, step, found = flood(truth).level, np.nanmean(np.abs(np.diff(truth))), []
    for void in valley_voids(truth, np.random.default_rng(0)):
        fills = [
            hf.fill(truth, void, exclude=np.isnan(truth), measure=hint).data
            for hint in (None, "terrain")
        ]
        dams = [((flood(one).level > water + step) & ~void).sum() >= 10 for one in fills]
        found.append([*dams, *(rmse(one, truth, void) for one in fills)])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="elevation models")
    models = {path.stem: field_in(path) for path in parser.parse_args().files}
    models = models or {
        "fault": 1.0 * cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    }
    rows = (
        [
            name,
            *(f"{n:.0f}" for n in own[:, :2].sum(axis=0)),
            *(f"{e:.3g}" for e in own[:, 2:].mean(axis=0)),
        ]
        for name, own in ((name, scores(truth)) for name, truth in models.items())
    )
    print_table([f"{VOIDS} voids in", "Dams", "as terrain", "RMSE", "as terrain"], rows)


if __name__ == "__main__":
    main()
