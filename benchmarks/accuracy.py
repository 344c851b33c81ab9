"""Each method's error beside the peers', on the bundled samples or on any folder of images.

A figure is the geometric mean of our RMSE over that of the peer that did best on each case.
"""

import argparse
from pathlib import Path

import numpy as np
from common import PEERS, blobs, fields, print_table, rmse, scattered, scratches, voids
from scipy.stats import gmean

import napari_holefill as hf

DAMAGE = (blobs, voids, scratches, scattered)
METHODS = ("auto", "learned", "steered", "spline", "pinc", "adaptive-nc", "nearest")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    ratios = {name: [] for name in (*METHODS, *PEERS)}
    covered, foretold = [], []
    for number, (_, truth) in enumerate(fields(parser.parse_args().folder)):
        for damage in DAMAGE:
            holes = damage(truth.shape, np.random.default_rng(number))
            image, scored = np.where(holes, np.nan, truth), holes & np.isfinite(truth)
            results = {method: hf.fill(image, method=method, region="all") for method in METHODS}
            errors = {method: rmse(results[method].data, truth, scored) for method in METHODS}
            errors |= {name: rmse(peer(image), truth, scored) for name, peer in PEERS.items()}
            for name, error in errors.items():
                ratios[name].append(error / min(errors[peer] for peer in PEERS))
            auto = results["auto"]
            covered.append(np.mean((np.abs(auto.data - truth) <= 2 * auto.uncertainty)[scored]))
            foretold.append(auto.report.expected_rmse / errors["auto"])
    if not covered:
        parser.error("the folder holds no image of 100 pixels or more that is half measured")

    def row(name: str) -> list[str]:
        by_damage = np.reshape(ratios[name], (-1, len(DAMAGE)))
        figures = [gmean(by_damage.ravel()), *gmean(by_damage), by_damage.max()]
        wins = f"{(by_damage < 1).sum()} of {by_damage.size}" if name in METHODS else ""
        return [name, *(f"{figure:.2f}" for figure in figures), wins]

    print_table(["", "all", *(d.__name__ for d in DAMAGE), "worst case", "wins"], map(row, ratios))
    checks = {"share of pixels within 2σ": covered, "expected RMSE over real RMSE": foretold}
    print_table(
        ["auto, over the cases", "10th percentile", "median", "90th percentile"],
        (
            [name, *(f"{q:.2f}" for q in np.percentile(v, [10, 50, 90]))]
            for name, v in checks.items()
        ),
    )


if __name__ == "__main__":
    main()
