import numpy as np
import pytest
from scenes import damaged, disc, rmse, terrain
from scipy import ndimage
from scipy.spatial.distance import cdist

import napari_holefill as hf
from napari_holefill.core.numerics.csrbf import Interpolant, band_order

KERNELS = {
    "paper": lambda r: (1 - r) ** 2,
    "wendland2": lambda r: (1 - r) ** 4 * (4 * r + 1),
    "wendland4": lambda r: (1 - r) ** 6 * (35 * r * r + 18 * r + 3) / 3,
}
TRUTH = terrain((60, 70))


def dense(points, values, places, radius, kernel):
    """Solve equation 5 of the paper as one dense system."""

    def rows(at):
        return np.column_stack(
            [KERNELS[kernel](np.minimum(cdist(at, points) / radius, 1)), np.ones(len(at)), at]
        )

    top = rows(points)
    matrix = np.vstack([top, np.column_stack([top[:, -3:].T, np.zeros((3, 3))])])
    return rows(places) @ np.linalg.solve(matrix, np.append(values, np.zeros(3)))


def test_the_papers_six_points_are_reordered_as_in_its_tables():
    near = {1: [1, 3, 6], 2: [2, 5], 3: [3, 1, 4], 4: [3, 4], 5: [2, 5], 6: [1, 6]}
    starts = np.cumsum([0, *map(len, near.values())])
    order = (
        band_order(starts, np.concatenate(list(near.values()), dtype=np.int32) - 1) + 1
    ).tolist()
    assert order == [1, 3, 6, 4, 2, 5]
    pattern = ["".join("x" if b in near[a] else "0" for b in order) for a in order]
    assert pattern == ["xxx000", "xx0x00", "x0x000", "0x0x00", "0000xx", "0000xx"]


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_band_solver_matches_a_dense_one_in_less_memory(kernel):
    rng = np.random.default_rng(0)
    points, places, values = (
        rng.random((300, 2)) * [9, 90],
        rng.random((40, 2)) * [9, 90],
        rng.random((2, 300)),
    )
    fit = Interpolant(points.T, values, 4.0, kernel)
    expected = [dense(points, channel, places, 4.0, kernel) for channel in values]
    np.testing.assert_allclose(fit(places.T), expected, atol=1e-4)
    assert fit.band_bytes < 300**2 * 8 / 8


@pytest.mark.parametrize("kernel", KERNELS)
def test_csrbf_is_the_fit_to_the_ring(kernel):
    hole = disc(TRUTH.shape, (30, 30), 5)
    ring = ndimage.binary_dilation(hole, iterations=3) & ~hole
    expected = dense(np.argwhere(ring), TRUTH[ring], np.argwhere(hole), 9.0, kernel)
    result = hf.fill(TRUTH, hole, method="csrbf", radius=9, ring=3, kernel=kernel)
    np.testing.assert_allclose(result.data[hole], expected, atol=1e-5)


def test_a_radius_that_does_not_span_the_hole_is_reported():
    hole = disc(TRUTH.shape, (30, 30), 12)
    assert "only the ring's plane" in str(hf.fill(TRUTH, hole, method="csrbf", radius=5).report)
    assert not hf.fill(TRUTH, hole, method="csrbf").report.notes


def test_a_ring_too_long_for_one_band_is_fitted_in_parts_that_agree(monkeypatch):
    truth = terrain((60, 400))
    holes = np.random.default_rng(0).random(truth.shape) < 0.7
    parts = hf.fill(truth, holes, method="csrbf").data
    monkeypatch.setattr("napari_holefill.raster.methods.rbf.csrbf._MOST_POINTS", 10**6)
    whole = hf.fill(truth, holes, method="csrbf").data
    assert 1e-9 < rmse(parts, whole, holes) < 0.1 * rmse(whole, truth, holes)


@pytest.mark.parametrize("kernel", KERNELS)
def test_lcsrbf_walks_from_the_scratchs_end_and_uses_what_it_repaired(kernel):
    scratch = [(20 + k, 10 + k) for k in range(25)]
    image = TRUTH.copy()
    image[*np.transpose(scratch)] = np.nan
    result = hf.fill(image, method="lcsrbf", kernel=kernel).data
    for at in scratch:
        near = disc(image.shape, at, 3.001) & np.isfinite(image)
        image[at] = dense(np.argwhere(near), image[near], np.array([at]), 7.0, kernel)[0]
    np.testing.assert_allclose(result, image, atol=1e-8)


def test_lcsrbf_repairs_thick_and_branching_scratches():
    y, x = np.indices(TRUTH.shape)
    scratches = (np.abs(y - 30) < 3) | (np.abs(x - 35) < 1) | ((np.abs(x - y) < 2) & (y > 30))
    errors = [
        rmse(hf.fill(damaged(TRUTH, scratches), method=m, region="all").data, TRUTH, scratches)
        for m in ("lcsrbf", "nearest")
    ]
    assert errors[0] < 0.7 * errors[1]
