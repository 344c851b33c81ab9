"""Lazy fills, with tiles made small so that modest images have many."""

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import ALL_METHODS, blobs, damaged, disc, plane, rmse, terrain
from scipy import ndimage

import napari_holefill as hf
from napari_holefill.core.chunked.windows import Tiling
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.grid.packed import Packed, groups_of
from napari_holefill.raster.request.checks import check_arguments
from napari_holefill.raster.request.region import plan_frame

pytestmark = pytest.mark.usefixtures("small_tiles")
SHAPE = (230, 300)
TRUTH, HOLES = terrain(SHAPE), blobs(SHAPE, size=2.5)
IMAGE = damaged(TRUTH, HOLES)


def lazy(array, chunks=77):
    return da.from_array(array, chunks, asarray=False)


def packed(mask, side):
    tiling = Tiling(mask.shape, (side,) * mask.ndim)
    return Packed.made(tiling, lambda tile: mask[tiling.window(tile)])


def plain(mask):
    return mask[tuple(slice(0, length) for length in mask.shape)]


def counts(report):
    return report.holes_filled, report.pixels_filled, report.left, report.settings


@given(st.integers(0, 10_000), st.sampled_from([2, 3]), st.booleans(), st.booleans())
def test_packed_groups_are_those_of_the_plain_mask(seed, dims, diagonal, by_slice):
    rng = np.random.default_rng(seed)
    mask = rng.random(rng.integers(1, 30 if dims == 2 else 12, dims)) < rng.choice([0.05, 0.2, 0.5])
    expected = find_groups(mask, 1, diagonal, by_slice)
    groups = groups_of(packed(mask, int(rng.integers(3, 8))), diagonal, by_slice)
    assert sorted(groups.sizes) == sorted(expected.sizes)
    assert np.array_equal(plain(groups.draw(groups.sizes > 2)), expected.draw(expected.sizes > 2))


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from([2, 3]), st.sampled_from([None, 30]))
def test_a_packed_plan_is_the_plain_one(seed, dims, largest):
    rng = np.random.default_rng(seed)
    shape = (110, 130) if dims == 2 else (5, 60, 70)

    def area(size, share):
        noise = ndimage.gaussian_filter(rng.normal(size=shape), size)
        return noise > np.quantile(noise, 1 - share)

    forced, excluded = area(3, 0.05), area(5, 0.2)
    masks = (area(14, 0.5) | area(1.5, 0.2) | forced, forced, excluded)
    limits = {"max_hole_size": largest, "max_distance": 3 if seed % 2 else None}
    given = check_arguments(np.zeros(shape), spatial_dims=dims, **limits)
    expected = plan_frame(*masks, given)
    plan = plan_frame(*(packed(mask, 48) for mask in masks), given)
    assert np.array_equal(plain(plan.solved), expected.solved)
    assert plan.left.keys() == expected.left.keys()
    assert all(np.array_equal(plain(plan.left[why]), area) for why, area in expected.left.items())


def test_nothing_is_read_until_a_tile_is_asked_for():
    reads = []
    source = lazy(np.array([IMAGE[:60, :60]] * 5), (1, 60, 60)).map_blocks(
        lambda block, block_id: reads.append(block_id[0]) or block, meta=np.empty(0)
    )
    result = hf.fill(source)
    assert all(isinstance(a, da.Array) for a in (result.data, result.filled, result.uncertainty))
    assert (result.data.shape, result.data.dtype, reads) == (source.shape, source.dtype, [])
    in_memory = hf.fill(IMAGE[:60, :60])
    assert np.array_equal(result.data[3].compute(), in_memory.data, equal_nan=True)
    assert reads == [3]
    assert np.array_equal(result.uncertainty[3].compute(), in_memory.uncertainty, equal_nan=True)
    assert result.report.holes_filled == 5 * in_memory.report.holes_filled
    assert result.report.expected_rmse == pytest.approx(in_memory.report.expected_rmse)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_tiles_fill_the_same_pixels_as_well(method):
    image = np.where(disc(SHAPE, (115, 150), 175), IMAGE, np.nan)
    result, expected = hf.fill(lazy(image), method=method), hf.fill(image, method=method)
    assert result.data.numblocks == (3, 4)
    data, filled = da.compute(result.data, result.filled)
    assert np.array_equal(filled, expected.filled)
    assert np.array_equal(data[~filled], image[~filled], equal_nan=True)
    assert counts(result.report) == counts(expected.report)
    assert rmse(data, TRUTH, filled) < 1.03 * rmse(expected.data, TRUTH, filled)


@pytest.mark.parametrize(
    "method", ["auto", "spline", "pinc", pytest.param("kriging", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("centre", [(150, 170), (0, 0)], ids=["inside", "corner"])
def test_a_hole_larger_than_a_tile_gives_a_plane_back(method, centre):
    truth = plane((331, 349))
    holes = disc(truth.shape, centre, 140) | blobs(truth.shape)
    filled = hf.fill(lazy(damaged(truth, holes)), method=method, region="all").data
    np.testing.assert_allclose(filled.compute(), truth, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "spline"])
def test_a_hole_larger_than_a_tile_has_no_seam(method):
    y, x = np.indices((300, 300))
    truth, holes = np.sin(y / 60) + np.cos(x / 45), disc((300, 300), (150, 150), 100)
    result = hf.fill(lazy(damaged(truth, holes)), method=method)
    data, sigma = da.compute(result.data, result.uncertainty)
    expected = hf.fill(damaged(truth, holes), method=method).data
    assert max(np.abs(np.diff(data, 2, axis)).max() for axis in (0, 1)) < 0.01
    assert rmse(data, truth, holes) < 1.2 * rmse(expected, truth, holes)
    assert (sigma[holes] > 0).all()
    assert not sigma[~holes].any()


def test_tile_borders_are_no_rougher_than_the_rest():
    holes = blobs(SHAPE, share=0.3, size=5)
    data = hf.fill(lazy(damaged(TRUTH, holes))).data.compute()
    bends = np.where(ndimage.minimum_filter(holes, 5)[:, 1:-1], np.diff(data, 2), np.nan) ** 2
    assert np.nanmean(bends[:, [94, 95, 190, 191, 286, 287]]) < 2 * np.nanmean(bends)


def test_classes_are_never_averaged():
    classes = np.digitize(terrain((300, 300)), [-0.5, 0.5]).astype(np.uint8) * 100 + 1
    holes = disc(classes.shape, (150, 150), 120)
    filled = hf.fill(lazy(classes), holes, method="nearest").data.compute()
    assert set(np.unique(filled)) == {1, 101, 201}


def test_what_nc_cannot_reach_is_reported():
    image = damaged(TRUTH, disc(SHAPE, (96, 96), 60) | HOLES)
    result, expected = hf.fill(lazy(image), method="nc"), hf.fill(image, method="nc")
    assert np.array_equal(result.filled.compute(), expected.filled)
    assert counts(result.report) == counts(expected.report)


def test_bounds_hold_in_every_part_of_a_wide_hole():
    holes, roof = disc(SHAPE, (115, 150), 90), TRUTH - 0.2
    result = hf.fill(lazy(TRUTH), holes, method="pinc", upper=roof)
    assert (result.data.compute() <= roof)[holes].all()
    with pytest.raises(ValueError, match="in tiles"):
        hf.fill(lazy(TRUTH), holes, method="pinc", upper="rows")


def test_the_uncertainty_is_calibrated_in_tiles():
    result = hf.fill(lazy(IMAGE))
    data, sigma = da.compute(result.data, result.uncertainty)
    assert 0.88 < np.mean((np.abs(data - TRUTH) < 2 * sigma)[HOLES]) < 0.995
    assert result.report.expected_rmse == pytest.approx(rmse(sigma, 0, HOLES))


@pytest.mark.parametrize("axis", [0, 1, 2, 3])
def test_channels_stacks_masks_and_zarr(axis):
    counted = np.rint(1000 + 100 * TRUTH[:150, :200]).astype(">u2")
    image = np.array([[counted, counted + 7, counted[::-1]]] * 2)
    image[1, 2][HOLES[:150, :200]] = 9
    image = np.moveaxis(image, 1, axis)
    options = {"nodata": 9, "channel_axis": axis, "method": "spline", "max_hole_size": 90}
    options |= {"exclude": disc((150, 200), (70, 90), 15)}
    painted = disc((150, 200), (90, 100), 14)
    result = hf.fill(zarr.array(image, chunks=(50,) * 4), lazy(painted), **options)
    expected = hf.fill(image, painted, **options)
    assert np.array_equal(result.filled.compute(), expected.filled)
    assert np.abs(result.data.compute().astype(int) - expected.data).max() <= 1
    assert counts(result.report) == counts(expected.report)


def test_a_masked_array_stays_masked_where_it_is_left():
    image = np.ma.MaskedArray(TRUTH, HOLES | ~disc(SHAPE, (115, 150), 140))
    data = hf.fill(lazy(image), method="spline").data.compute()
    assert np.array_equal(data.mask, hf.fill(image, method="spline").data.mask)


def test_a_volume_in_tiles():
    z, y, x = np.indices((50, 70, 75))
    truth = 0.5 * z - 0.2 * y + 0.1 * x
    holes = (np.sqrt((z - 25) ** 2 + (y - 33) ** 2 + (x - 35) ** 2) < 21) | (z == 47)
    result = hf.fill(lazy(damaged(truth, holes)), spatial_dims=3, method="spline")
    assert result.data.numblocks == (2, 3, 3)
    np.testing.assert_allclose(result.data.compute(), truth, atol=1e-6)
    assert (result.report.holes_filled, result.report.pixels_filled) == (2, holes.sum())


def test_bad_arguments_are_refused_at_once_and_an_empty_image_on_use():
    with pytest.raises(ValueError, match="shape"):
        hf.fill(lazy(IMAGE), HOLES[1:])
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        hf.fill(lazy(IMAGE)[lazy(HOLES[:, 9])])
    for shape in (SHAPE, (20, 20)):
        with pytest.raises(ValueError, match="Nothing is measured"):
            hf.fill(da.full(shape, np.nan)).data.compute()
