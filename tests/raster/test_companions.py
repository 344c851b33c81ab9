"""Guides, bounds and masks reach a method on the right pixels, in memory and in tiles."""

import dask.array as da
import numpy as np
import pytest
from rasterio import CRS
from rasterio.warp import transform
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.core.options import Method
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.table import METHODS

TRUTH, HOLES = terrain(), blobs()
UTM, DEGREES = CRS.from_epsg(32633), CRS.from_epsg(4326)


@pytest.fixture
def copies_guide(monkeypatch):
    """Let auto write the last band of its guide, or else its first other channel, into holes."""

    def copy(patch):
        source = patch.other_channels[0] if patch.guide is None else patch.guide[-1]
        patch.values[:, patch.wanted] = source[patch.wanted]
        return Estimate(patch.values)

    monkeypatch.setitem(METHODS, "auto", Method("auto", "Copy", copy, fills_volumes=True))


def placed(data, left=5e5, top=5e6, step=10):
    return hf.Raster(data, transform=(step, 0, left, 0, -step, top), crs=UTM.to_wkt())


@pytest.mark.usefixtures("copies_guide")
@pytest.mark.parametrize(
    "arrange",
    [
        lambda image: image,
        lambda image: np.dstack([0 * image, 0 * image, image]),
        lambda image: np.stack([0 * image, image]),
        lambda image: hf.Raster(np.stack([0 * image, image], 1), channel_axis=1),
        lambda image: da.from_array(image, chunks=20),
    ],
)
def test_a_guide_may_have_its_bands_anywhere(arrange):
    result = hf.fill(damaged(TRUTH, HOLES), guide=arrange(TRUTH), region="all")
    np.testing.assert_array_equal(result.data, TRUTH)


@pytest.mark.usefixtures("copies_guide")
def test_each_frame_of_a_stack_gets_its_own_guide():
    stack = np.stack([TRUTH, -TRUTH, 2 * TRUTH])
    colours = np.stack([0 * stack, stack], axis=-1)
    for guide in (stack, colours):
        np.testing.assert_array_equal(hf.fill(stack + 0, HOLES, guide=guide).data, stack)


@pytest.mark.usefixtures("copies_guide")
def test_a_damaged_channel_is_shown_the_intact_ones():
    image = np.stack([damaged(0 * TRUTH, HOLES), TRUTH])
    assert (hf.fill(image, channel_axis=0, region="all").data[0, HOLES] == TRUTH[HOLES]).all()


@pytest.mark.usefixtures("copies_guide")
@pytest.mark.parametrize("lazy", [False, True])
def test_a_guide_is_resampled_from_its_own_grid_and_crs(lazy):
    def height(east, north):
        return 40 * np.sin((east - 5e5) / 150) + 0.05 * (north - 5e6)

    rows, columns = np.indices(HOLES.shape) + 0.5
    truth = height(5e5 + 10 * columns, 5e6 - 10 * rows)
    (west,), (north,) = transform(UTM, DEGREES, [5e5 - 300], [5e6 + 300])
    rows, columns = (np.indices((60, 80)) + 0.5).reshape(2, -1)
    places = transform(DEGREES, UTM, west + 3e-4 * columns, north - 2e-4 * rows)
    coarse = height(*np.array(places)).reshape(60, 80)
    guide = hf.Raster(coarse, transform=(3e-4, 0, west, 0, -2e-4, north), crs=DEGREES.to_wkt())
    image = damaged(truth, HOLES)
    result = hf.fill(placed(da.from_array(image) if lazy else image), guide=guide, region="all")
    np.testing.assert_allclose(result.data, truth, atol=0.1)


@pytest.mark.usefixtures("copies_guide", "small_tiles")
def test_a_guide_reaches_every_tile_and_the_middle_of_a_wide_void():
    y, x = np.indices((300, 320))
    truth = 0.1 * x + np.sin(y / 40)
    holes = disc(truth.shape, (150, 160), 90) | disc(truth.shape, (20, 20), 5)
    result = hf.fill(da.from_array(damaged(truth, holes)), guide=truth)
    np.testing.assert_allclose(result.data, truth, atol=1e-3)


def test_a_mask_marks_the_ground_that_it_lies_on():
    marks, expected = np.zeros((16, 16), np.uint8), np.zeros(TRUTH.shape, bool)
    marks[2:5, 1:3] = expected[34:40, 22:26] = 1
    mask = placed(marks, left=5e5 + 200, top=5e6 - 300, step=20)
    np.testing.assert_array_equal(hf.fill(placed(TRUTH), mask, method="nearest").filled, expected)


def test_a_black_drawing_on_a_transparent_ground_is_a_mask():
    drawing = np.dstack([0 * HOLES, 255 * HOLES]).astype(np.uint8)
    mask = hf.Raster(drawing, channel_axis=2, alpha=1)
    np.testing.assert_array_equal(hf.fill(TRUTH, mask, method="nearest").filled, HOLES)


def test_a_bound_in_metres_limits_an_image_in_counts():
    counts = hf.Raster(
        np.zeros(HOLES.shape, np.int16), value_scale=0.1, value_offset=50, value_unit="m"
    )
    floor = hf.Raster(np.full(HOLES.shape, 52.0), value_unit="m")
    assert (hf.fill(counts, HOLES, method="nearest", lower=floor).data[HOLES] == 20).all()


def test_images_that_lie_apart_are_not_compared():
    with pytest.raises(ValueError, match="different grids"):
        hf.metrics.rmse(placed(TRUTH), placed(TRUTH, left=5e5 + 100))
    with pytest.raises(ValueError, match="cannot be aligned"):
        hf.metrics.rmse(*(hf.Raster(TRUTH, spacing=(step, step), unit="nm") for step in (1, 2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guide": np.ones((9, 9))}, r"guide has the shape \(9, 9\)"),
        ({"guide": placed(TRUTH, left=6e5)}, "guide lies elsewhere"),
        ({"exclude": placed(HOLES, top=4e6)}, "exclude lies elsewhere"),
        ({"guide": TRUTH, "method": "spline"}, "uses no guide"),
        ({"lower": 0, "period": 360}, "no lower or upper end"),
    ],
)
def test_what_does_not_belong_to_the_image_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hf.fill(placed(TRUTH), HOLES, **options)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_to_bounds(method):
    floor = np.where(np.indices(TRUTH.shape)[1] < 30, TRUTH + 0.1, np.nan)
    result = hf.fill(TRUTH, HOLES, method=method, lower=floor, upper=TRUTH.max() + 0.1)
    assert not (result.data < floor)[result.filled].any()
    assert result.data.max() <= TRUTH.max() + 0.1


@pytest.mark.parametrize(("dtype", "bound"), [(np.uint8, 100.4), (np.float32, 100.1)])
def test_rounding_does_not_cross_a_bound(dtype, bound):
    result = hf.fill(np.full(HOLES.shape, 7, dtype), HOLES, method="spline", lower=bound)
    assert bound <= result.data[HOLES].astype(float).min() < bound + 1
