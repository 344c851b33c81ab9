"""`auto` on holes that are missing for a reason, beside the best of several peers.

    python benchmarks/causes.py            # bundled and simulated data
    python benchmarks/causes.py FOLDER     # your own depth frames, stored as for depth_weights.py

The peers get the same guide or bound as `auto`. The error is the mean absolute error on depth
frames, as is usual in that field, and the RMSE elsewhere.
"""

import sys
from pathlib import Path

import cv2
import numpy as np
from common import PEERS, blobs, centre_crop, print_table, voids
from scipy import ndimage
from skimage import data

import napari_holefill as hf
from napari_holefill.datasets.rockpile import rock_pile

PICTURES = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry")


def nearest(image):
    return image[*ndimage.distance_transform_edt(np.isnan(image), None, False, True)]


def farther_end(disparity):
    """Fill each gap in a row with the smaller of the disparities at its ends."""
    filled = disparity.copy()
    for row in filled:
        if len(at := np.flatnonzero(np.isfinite(row))):
            after = np.searchsorted(at, gaps := np.flatnonzero(np.isnan(row)))
            row[gaps] = np.minimum(*row[at[np.clip([after - 1, after], 0, len(at) - 1)]])
    return nearest(filled)


def peer_fills(given, keywords):
    """Yield each peer's name and fill."""
    guide = keywords.get("guide")
    if "measure" in keywords:
        sign = -1 if keywords["measure"] == "depth" else 1
        rows = (sign * farther_end(sign * given)).astype(np.float32)
        yield "nearest", nearest(given)
        yield "farther end of the row", rows
        yield "farther end, median", ndimage.median_filter(rows, 9)
        if guide is not None:
            colours = np.ascontiguousarray(guide)
            yield (
                "OpenCV weighted median",
                cv2.ximgproc.weightedMedianFilter(colours, rows, 9, sigma=15),
            )
        guide = None
    elif "channel_axis" in keywords:
        others, given = np.dstack([given[..., ::2], np.ones(given.shape[:2])]), given[..., 1]
        guide = others @ np.linalg.lstsq(others[np.isfinite(given)], given[np.isfinite(given)])[0]
    for name in ("scikit-image", "GDAL", "SciPy linear"):
        yield name, np.maximum(PEERS[name](given), keywords.get("lower", -np.inf))
        if guide is not None:
            yield f"{name} on the difference", guide + PEERS[name](given - guide)


def matched(left, right):
    """Return OpenCV's semi-global disparity, with NaN where it found no match."""
    left, right = (np.pad(view, ((0, 0), (64, 0), (0, 0)), "edge") for view in (left, right))
    checks = {
        "disp12MaxDiff": 1,
        "uniquenessRatio": 10,
        "speckleWindowSize": 100,
        "speckleRange": 2,
    }
    matcher = cv2.StereoSGBM_create(0, 64, 5, P1=600, P2=2400, **checks)
    disparity = matcher.compute(left, right)[:, 64:] / 16
    return np.where(disparity > 0, disparity, np.nan)


def cards(seed, shape=(360, 480)):
    """Return two views of pictures on slanted cards, and the left view's disparity."""
    rng, (y, x) = np.random.default_rng(seed), np.indices(shape)
    views, nearness = np.zeros((2, *shape, 3)), np.zeros((2, *shape))
    for level in (10, *rng.uniform(14, 50, 11)):
        picture = getattr(data, rng.choice(PICTURES))().astype(float)
        picture = rng.uniform(60, 200, 3) + rng.uniform(0.05, 0.8) * (picture - picture.mean())
        (middle_y, middle_x), turn = rng.uniform(0, shape), np.exp(1j * rng.uniform(0, np.pi))
        slope_y, slope_x = rng.normal(0, 0.008 if level == 10 else 0.03, 2)
        length, width = (np.inf, np.inf) if level == 10 else rng.uniform((30, 6), (120, 70))
        plane = level + slope_y * (y - middle_y) - slope_x * middle_x
        for view, place in enumerate((x, (x + plane) / (1 - slope_x))):
            own = (place - middle_x + 1j * (y - middle_y)) * turn
            disparity = plane + slope_x * place
            on = (abs(own.real) < length) & (abs(own.imag) < width) & (disparity > nearness[view])
            nearness[view, on] = disparity[on]
            for band in range(3):
                at = [y[on], place[on]]
                views[view, on, band] = ndimage.map_coordinates(
                    picture[..., band], at, None, 1, "mirror"
                )
    left, right = np.clip(views + rng.normal(0, 2, views.shape), 0, 255).astype(np.uint8)
    return left, right, nearness[0]


def depth_frames():
    left, right, truth = data.stereo_motorcycle()
    truth = np.where(np.isfinite(truth), truth, np.nan).astype(float)
    scenes = {"motorcycle": (left, right, truth)} | {f"cards {k}": cards(k) for k in range(3)}
    for name, (colour, other, true) in scenes.items():
        given = matched(colour, other)
        yield f"Stereo, {name}", true, given, {"measure": "disparity"}
        yield f"Stereo with colour, {name}", true, given, {"measure": "disparity", "guide": colour}
    # A pixel is hidden from a second camera if one further left lands beyond it there.
    landing = np.arange(truth.shape[1]) + np.nan_to_num(truth, nan=-np.inf)
    shadow = landing < np.maximum.accumulate(landing, axis=1) - 1
    yield (
        "Exact shadows, motorcycle",
        truth,
        np.where(shadow, np.nan, truth),
        {"measure": "disparity"},
    )


def other_causes():
    rng = np.random.default_rng(0)
    for seed in (3, 4):
        given, truth = rock_pile(row_step=1, camera_angle=50, seed=seed)
        yield f"Shadows, rock pile {seed}", truth, given, {}
    for seed in (3, 4):
        truth = rock_pile(seed=seed)[1]
        coarse = ndimage.shift(ndimage.gaussian_filter(truth, 2), (1.2, -0.7), mode="nearest")
        coarse += 4 + ndimage.gaussian_filter(rng.normal(0, 0.5, truth.shape), 1.5)
        given = np.where(voids(truth.shape, rng), np.nan, truth)
        yield f"Second survey, rock pile {seed}", truth, given, {"guide": coarse}
    for name, picture in (("motorcycle", data.stereo_motorcycle()[0]), ("page", data.page())):
        truth = centre_crop(np.atleast_3d(picture).mean(axis=2))
        limit = np.quantile(truth, 0.96)
        yield f"Saturated, {name}", truth, np.where(truth > limit, np.nan, truth), {"lower": limit}
    for name in ("chelsea", "coffee", "rocket"):
        given = getattr(data, name)()[:300, 100:400].astype(float)
        truth = given[..., 1].copy()
        given[blobs(truth.shape, rng), 1] = np.nan
        yield f"One channel lost, {name}", truth, given, {"channel_axis": -1}


def own_frames(folder):
    for path in sorted(folder.glob("*.npz")):
        file = np.load(path)
        keywords = {"measure": str(file["measure"]), "guide": file.get("guide")}
        yield path.stem, file["truth"].astype(float), file["given"].astype(float), keywords


def row(name, truth, given, keywords):
    def damaged_channel(image):
        return image[..., 1] if image.ndim == 3 else image

    scored = np.isnan(damaged_channel(given)) & np.isfinite(truth)

    def error(filled):
        miss = np.abs(damaged_channel(filled) - truth)[scored]
        return miss.mean() if "measure" in keywords else np.sqrt(np.mean(miss**2))

    least, peer = min((error(filled), peer) for peer, filled in peer_fills(given, keywords))
    result = hf.fill(given, region="all", **keywords)
    miss = np.abs(damaged_channel(result.data) - truth)[scored]
    sigma = damaged_channel(result.uncertainty)[scored]
    honesty = (
        f"{np.mean(miss <= 2 * sigma):.0%}",
        f"{np.linalg.norm(sigma) / np.linalg.norm(miss):.1f}",
    )
    return [name, peer, f"{least:.3g}", f"{error(result.data) / least:.2f}", *honesty]


def main():
    cases = own_frames(Path(sys.argv[1])) if sys.argv[1:] else (*depth_frames(), *other_causes())
    header = [
        "Case",
        "Best peer",
        "Its error",
        "Our error over that",
        "Within 2σ",
        "Expected over real RMSE",
    ]
    print_table(header, (row(*case) for case in cases))


if __name__ == "__main__":
    main()
