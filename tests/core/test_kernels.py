import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import blobs, disc
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.numerics import dense, polyfit
from napari_holefill.raster.grid.blur import bin_sum, blur, blur_vectors
from napari_holefill.raster.grid.distance import distance_to_known, nearest_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.grid.leastsquares import Equations, LeastSquares
from napari_holefill.raster.grid.multigrid import Multigrid


@st.composite
def masks(draw):
    shape = draw(st.integers(1, 25)), draw(st.integers(1, 25))
    share = draw(st.sampled_from([0.02, 0.1, 0.4, 0.95]))
    return np.random.default_rng(draw(st.integers(0, 1000))).random(shape) < share


@given(masks(), st.integers(1, 4), st.booleans())
def test_groups_are_the_components_of_the_reach_graph(mask, reach, diagonal):
    groups = find_groups(mask, reach, diagonal)
    points = np.stack(groups.pixels, axis=1)
    assert sorted(map(tuple, points)) == sorted(map(tuple, np.argwhere(mask)))
    if len(points):
        near = cdist(points, points, "chebyshev" if diagonal else "cityblock") <= reach
        labels = connected_components(near)[1]
        assert np.array_equal(labels, np.repeat(np.arange(len(groups)), groups.sizes))


@given(masks(), st.integers(1, 30))
def test_batches_hold_every_group_once(mask, size):
    groups = find_groups(mask)
    batches = groups.batches(size)
    assert [n for batch in batches for n in batch.sizes] == list(groups.sizes)
    assert [r for batch in batches for r in batch.rows] == list(groups.rows)


@given(masks(), st.sampled_from([1.0, 0.3, 2.5]))
def test_distances_match_scipy(known, aspect):
    known[-1, 0] = True
    expected = ndimage.distance_transform_edt(~known, sampling=(aspect**0.5, aspect**-0.5))
    np.testing.assert_allclose(distance_to_known(known, aspect, np.float64), expected)
    assert known[tuple(np.indices(known.shape) + nearest_known(known, aspect))].all()


@pytest.mark.parametrize("shape", [(1, 1), (3, 20), (31, 17)])
def test_blur_matches_scipy(shape):
    image = np.random.default_rng(0).random((*shape, 5))
    expected = ndimage.gaussian_filter(image, 1.4, mode="constant", radius=4, axes=(0, 1))
    np.testing.assert_allclose(blur_vectors(image, 1.4), expected, atol=1e-6)
    np.testing.assert_allclose(blur(image[..., 0], 1.4), expected[..., 0], atol=1e-6)


def test_bin_sum_keeps_the_ragged_edge():
    image = np.arange(35.0).reshape(5, 7)
    expected = np.pad(image, ((0, 1), (0, 2))).reshape(2, 3, 3, 3).sum(axis=(1, 3))
    np.testing.assert_array_equal(bin_sum(image, 3), expected)


def test_dense_solve_drops_an_undetermined_unknown():
    basis = np.random.default_rng(0).normal(size=(20, 4))
    basis[:, 2] = basis[:, 0] - basis[:, 1]
    matrix, side = basis.T @ basis, basis.T @ basis @ [1.0, 2.0, 0.0, 3.0]
    dense.factor(matrix, 4, 1e-10)
    dense.substitute(matrix, side, 4)
    np.testing.assert_allclose(side, [1, 2, 0, 3], atol=1e-10)


def test_polynomial_fit_recovers_a_quadric():
    coefficients = np.array([1.0, -2.0, 0.5, 0.3, -0.7, 0.1])
    moments, sums, scratch = polyfit.new_fit(1)
    for y, x, w in np.random.default_rng(0).uniform(0.1, 3, (30, 3)):
        value = w * coefficients @ [1, y, x, y * y, x * y, x * x]
        polyfit.add_weights(moments, y, tuple(w * x**j for j in range(5)))
        polyfit.add_values(sums, 0, y, tuple(value * x**j for j in range(3)))
    polyfit.solve_fit(moments, sums, scratch, 2, (0.0, 0.0))
    np.testing.assert_allclose(sums[0], coefficients, atol=1e-9)


@pytest.mark.parametrize("large", [False, True], ids=["direct", "multigrid"])
def test_least_squares_matches_a_general_solver(large, monkeypatch):
    built = []
    build = Multigrid.__init__
    monkeypatch.setattr(Multigrid, "__init__", lambda *a: built.append(build(*a)))
    shape, rng = (150, 160), np.random.default_rng(0)
    holes = disc(shape, (75, 80), 65) if large else blobs(shape)
    taps = np.array([(-1, 0), (0, -1), (0, 0), (0, 1), (1, 0)])
    field = rng.normal(size=(2, *shape))
    first = field.reshape(2, -1).copy()
    system = LeastSquares(field, np.zeros(shape, np.int32), find_groups(holes, 2), [taps])
    rows, columns = system.sites(taps)
    weights = rng.uniform(0.5, 2, (len(rows), 1, 5))
    weights[..., 2] -= weights.sum(axis=-1)
    system.add(Equations(rows, columns, taps, weights))
    system.solve(1e-11)

    at = (rows[:, None] + taps[:, 0]) * shape[1] + columns[:, None] + taps[:, 1]
    starts = 5 * np.arange(len(rows) + 1)
    matrix = sparse.csr_array((weights.ravel(), at.ravel(), starts), (len(rows), holes.size))
    free = matrix[:, holes.ravel()]
    change = sparse.linalg.spsolve((free.T @ free).tocsc(), -free.T @ (matrix @ first.T))
    np.testing.assert_allclose(field[:, holes], first[:, holes.ravel()] + change.T, atol=1e-5)
    assert bool(built) == large


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    def refuse(_):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr("numba.core.dispatcher.FunctionCache", refuse)
    assert lean_kernel(lambda x: x + 1)(1) == 2
