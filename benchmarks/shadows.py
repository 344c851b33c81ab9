"""`background` on shadows cast into the motorcycle's disparity, where the truth is known."""

import numpy as np
from common import print_table, rmse
from skimage import data

import napari_holefill as hf


def main() -> None:
    truth = data.stereo_motorcycle()[2].astype(float)
    truth[np.isinf(truth)] = np.nan
    # A pixel is hidden from a second camera if one further left lands beyond it there.
    landing = np.arange(truth.shape[1]) + np.nan_to_num(truth, nan=-np.inf)
    shadow = np.isfinite(truth) & (landing < np.maximum.accumulate(landing, axis=1) - 1)
    image, rows = np.where(shadow, np.nan, truth), []
    for method, options in (
        ("background", {"measure": "disparity"}),
        ("auto", {}),
        ("nearest", {}),
    ):
        filled = hf.fill(image, method=method, region="all", **options).data
        close = np.mean(np.abs(filled - truth)[shadow] < 1)
        rows.append([method, f"{rmse(filled, truth, shadow):.1f}", f"{close:.0%}"])
    print_table([f"{shadow.sum():,} shadow pixels", "RMSE", "within 1 pixel of disparity"], rows)


if __name__ == "__main__":
    main()
