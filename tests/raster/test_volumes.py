"""Fills with spatial_dims=3."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import damaged, rmse
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from skimage.restoration import inpaint_biharmonic

import napari_holefill as hf
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.methods.table import METHODS

each_method = pytest.mark.parametrize("method", [n for n, m in METHODS.items() if m.fills_volumes])
SHAPE = (30, 44, 48)
Z, Y, X = np.indices(SHAPE)
RAMP = 100 + 0.9 * Z + 0.37 * Y - 0.21 * X


def ball(centre, radius):
    return np.sqrt((Z - centre[0]) ** 2 + (Y - centre[1]) ** 2 + (X - centre[2]) ** 2) < radius


def cloudy(shape=SHAPE, size=2.0, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=shape), size)
    return field / field.std() + rng.normal(0, noise, shape)


def fill(volume, mask=None, **options):
    return hf.fill(volume, mask, spatial_dims=3, **options)


TRUTH, HOLES = cloudy(), ball((12, 20, 20), 4.5) | (Z == 22)


@given(st.integers(0, 10_000), st.booleans())
def test_groups_and_distances_are_scipys(seed, diagonal):
    rng = np.random.default_rng(seed)
    mask = rng.random(rng.integers(1, 12, 3)) < rng.choice([0.1, 0.3, 0.97])
    mask.flat[0] = False
    labels, count = ndimage.label(mask, ndimage.generate_binary_structure(3, 3 if diagonal else 1))
    groups = find_groups(mask, diagonal=diagonal)
    assert len(groups) == count
    assert np.array_equal(labels[groups.pixels], groups.numbers + 1)
    expected = ndimage.distance_transform_edt(mask, np.array([3.0, 2.0, 0.5]) / 3 ** (1 / 3))
    np.testing.assert_allclose(distance_to_known(~mask, 4.0, float, 3.0), expected)


@each_method
@pytest.mark.parametrize("spacing", [None, (5, 1, 1), (1, 2, 3)])
@pytest.mark.parametrize(
    "holes", [ball((15, 22, 24), 11), ball((0, 0, 0), 12), Z == 9], ids=["ball", "corner", "slice"]
)
def test_a_ramp_comes_back(method, spacing, holes):
    result = fill(damaged(RAMP, holes), method=method, region="all", spacing=spacing)
    assert method == "nc" or np.array_equal(result.filled, holes)
    np.testing.assert_allclose(result.data[result.filled], RAMP[result.filled], atol=1e-5)


@pytest.mark.parametrize(("spacing", "tension"), [((1, 1, 1), 0), ((4, 1, 1), 0), ((1, 2, 3), 0.4)])
def test_the_spline_solves_its_equation(spacing, tension):
    truth, holes = TRUTH[:16, :20, :22], ball((3, 10, 11), 8)[:16, :20, :22]
    steps, laplacian = np.array(spacing) / np.prod(spacing) ** (1 / 3), 0
    for axis, length in enumerate(truth.shape):
        difference = sparse.csr_array(np.diff(np.eye(length), axis=0) / steps[axis])
        parts = [sparse.eye(n) for n in truth.shape]
        parts[axis] = difference.T @ difference
        laplacian = laplacian + sparse.kron(sparse.kron(parts[0], parts[1]), parts[2])
    matrix = ((1 - tension) * laplacian @ laplacian + tension * laplacian).tocsr()[holes.ravel()]
    expected = spsolve(matrix[:, holes.ravel()], -matrix @ (truth * ~holes).ravel())
    result = fill(truth, holes, method="spline", spacing=spacing, tension=tension)
    np.testing.assert_allclose(result.data[holes], expected, atol=2e-3)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_nc_is_a_weighted_polynomial_fit(order):
    holes, spacing = np.random.default_rng(0).random(SHAPE) < 0.3, np.array([2.0, 1.0, 0.5])
    data = fill(TRUTH, holes, method="nc", order=order, window=7, spacing=tuple(spacing)).data
    powers = [p for p in itertools.product(range(3), repeat=3) if sum(p) <= order]
    for centre in np.argwhere(holes)[::1500]:
        near = np.argwhere(~holes)
        near = near[np.abs(near - centre).max(axis=1) <= 3]
        offsets = (near - centre) * spacing
        root = np.exp(-0.25 * (offsets**2).sum(axis=1) / 1.5**2)
        terms = np.prod(offsets[:, None] ** np.array(powers), axis=2)
        fit = np.linalg.lstsq(terms * root[:, None], TRUTH[*near.T] * root)[0]
        assert data[*centre] == pytest.approx(fit[0], abs=1e-6)


@each_method
def test_a_lost_slice_is_filled_from_its_neighbours(method):
    lost = Z == 22
    assert not hf.fill(damaged(TRUTH, lost), method=method).filled.any()
    result = fill(damaged(TRUTH, lost), method=method)
    assert np.array_equal(result.filled, lost)
    assert result.report.settings["spatial_dims"] == 3
    assert rmse(result.data, TRUTH, lost) < 0.6 * rmse(np.roll(TRUTH, 1, 0), TRUTH, lost)


@pytest.mark.parametrize("method", ["spline", "nc", "pinc"])
def test_the_true_voxel_size_helps(method):
    truth, holes = cloudy((120, 44, 48), 2.5, 0)[::4], ball((15, 22, 24), 4)
    errors = [
        rmse(fill(truth, holes, method=method, spacing=spacing).data, truth, holes)
        for spacing in ((4, 1, 1), (1, 4, 4))
    ]
    assert errors[0] < 0.8 * errors[1]


def test_auto_follows_motion_whatever_the_stated_time_step():
    scene = cloudy((120, 120), 1.5, 0)
    film = np.array([scene[t : t + 44, 60 - t : 108 - t] for t in range(30)]) + 0.02 * TRUTH
    holes = ball((15, 22, 24), 5)
    spline = rmse(fill(film, holes, method="spline").data, film, holes)
    for spacing in (None, (1, 0.05, 0.05)):
        assert rmse(fill(film, holes, spacing=spacing).data, film, holes) < 0.5 * spline


def test_the_collar_of_a_volume():
    outside, speck = np.hypot(Y - 22, X - 24) > 20, np.hypot(Y - 22, X - 24) < 4
    result = fill(damaged(TRUTH, outside | speck | (Z == 0) | (Z == 9)))
    assert np.array_equal(result.filled, (speck | (Z == 9)) & ~outside & (Z > 0))
    assert [left.reason for left in result.report.left] == ["outside the measured area"]


@each_method
def test_types_units_order_and_threads_do_not_matter(method, monkeypatch):
    expected = fill(TRUTH, HOLES, method=method).data
    moved = fill(np.asfortranarray(35e-6 * TRUTH + 0.076), HOLES, method=method).data
    np.testing.assert_allclose((moved - 0.076) / 35e-6, expected, atol=2e-4)
    counted = np.rint(5000 + 500 * TRUTH).astype(">u2")
    data = fill(counted, HOLES, method=method).data
    assert (data.dtype, data[~HOLES].tobytes()) == (counted.dtype, counted[~HOLES].tobytes())
    monkeypatch.setenv("HOLEFILL_THREADS", "1")
    assert np.array_equal(fill(TRUTH, HOLES, method=method).data, expected)


@each_method
def test_channels_time_points_and_a_flat_mask(method):
    spot = np.hypot(Y[0] - 20, X[0] - 20) < 3
    series = np.moveaxis(np.array([[TRUTH, 2 * TRUTH + 5]] * 2), 1, 2)  # TZCYX, as in ImageJ
    result = fill(series, spot, method=method, channel_axis=2)
    assert np.array_equal(result.filled, np.broadcast_to(spot, series.shape))
    alone = fill(TRUTH, spot, method=method).data
    np.testing.assert_allclose(result.data[1, :, 1], 2 * alone + 5, atol=0.05)


@each_method
@settings(max_examples=30)
@given(st.integers(0, 10_000), st.sampled_from([0.03, 0.5, 0.97]), st.booleans())
def test_any_volume_is_accounted_for(method, seed, share, everything):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(1, 16, 2), rng.integers(5, 16))
    volume = rng.normal(size=shape) if seed % 3 else np.full(shape, 7.0)
    lost, exclude = rng.random(shape) < share, rng.random(shape) < 0.2 * (seed % 2)
    lost.flat[0] = exclude.flat[0] = False
    volume[lost] = np.nan
    result = fill(volume, method=method, region="all" if everything else "inside", exclude=exclude)
    assert np.array_equal(result.data[~result.filled], volume[~result.filled], equal_nan=True)
    assert np.isfinite(result.data[result.filled]).all()
    assert not (result.filled & (exclude | ~lost)).any()
    assert result.report.pixels_filled == result.filled.sum()
    assert sum(left.pixels for left in result.report.left) == (lost & ~result.filled).sum()
    if seed % 3 == 0:
        np.testing.assert_allclose(result.data[result.filled], 7.0)
    if seed % 4 == 1 and result.uncertainty is not None:
        assert np.isfinite(result.uncertainty[result.filled]).all()


def test_bounds_the_uncertainty_and_compare():
    assert fill(TRUTH, HOLES, method="pinc", upper=0.1).data[HOLES].max() == 0.1
    result = fill(TRUTH, HOLES)
    assert 0.88 < np.mean((np.abs(result.data - TRUTH) < 2 * result.uncertainty)[HOLES]) < 0.995
    assert not result.uncertainty[~HOLES].any()
    comparison = hf.compare(TRUTH, HOLES, spatial_dims=3)
    assert (comparison.best, len(comparison.rows)) == ("auto", 4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "kriging"}, "fills no volume"),
        ({"spacing": (1, 2)}, "slice, row, column"),
        ({"spacing": (5000, 1, 1)}, "one unit"),
        ({"channel_axis": 0}, "three axes"),
    ],
)
def test_bad_requests_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        fill(TRUTH, HOLES, **options)


def test_real_nuclei_are_filled_better_than_by_scikit_image(real_files):
    truth = hf.read(real_files / "microscopy/fluorescence_nuclei_3d.tif").data[:, 50:150, 50:150]
    for damage in (np.s_[30], np.s_[26:36, 30:54, 30:54]):
        holes = np.zeros(truth.shape, bool)
        holes[damage] = True
        result = fill(truth, holes, spacing=(0.29, 0.26, 0.26))
        peer = inpaint_biharmonic(truth.astype(float), holes)
        assert rmse(result.data.astype(float), truth, holes) < rmse(peer, truth, holes)
