"""Which pixels `fill` fills, how it reports them, and what it refuses."""

import json
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from scenes import blobs, damaged, disc, plane, terrain

import napari_holefill as hf
from napari_holefill.core.missing import as_measured

SHAPE = (120, 140)
TRUTH = terrain(SHAPE)
HOLE = disc(SHAPE, (60, 70), 8)


def filled_by_default(holes, **options):
    return hf.fill(damaged(TRUTH, holes), method="spline", **options).filled


def test_the_collar_is_left_and_reported():
    collar = ~disc(SHAPE, (60, 70), 55)
    result = hf.fill(np.where(collar | HOLE, -9999, TRUTH), nodata=-9999)
    assert np.array_equal(result.filled, HOLE)
    assert (result.data[collar] == -9999).all()
    assert f"({collar.sum():,} pixels): outside the measured area" in str(result.report)
    assert np.array_equal(filled_by_default(collar | HOLE, region="all"), collar | HOLE)


def test_a_ragged_or_notched_outline_is_no_hole():
    collar = np.zeros(SHAPE, bool)
    collar[:50, :60] = collar[:, -10:] = True
    collar[::3, -12:] = collar[70:80, -20:] = True
    assert not filled_by_default(collar).any()


def test_dead_lines_and_cracks_are_filled_up_to_the_border():
    y, x = np.indices(SHAPE)
    lines = (y == 20) | (np.abs(x - 100) < 3) | (np.abs(y - 40 - 0.4 * x) < 1.5)
    assert np.array_equal(filled_by_default(lines), lines)


def test_a_crack_does_not_make_a_hole_part_of_the_collar():
    collar, crack, void = np.zeros(SHAPE, bool), np.zeros(SHAPE, bool), disc(SHAPE, (60, 70), 30)
    collar[:, :10] = crack[60:62, 10:70] = True
    assert np.array_equal(filled_by_default(collar | crack | void), crack | void)


def test_a_painted_mask_is_filled_at_the_border_in_the_collar_and_above_the_limit():
    collar, painted = np.zeros(SHAPE, bool), disc(SHAPE, (0, 139), 20) | disc(SHAPE, (60, 10), 4)
    collar[:, :40] = True
    assert np.array_equal(filled_by_default(collar, mask=painted, max_hole_size=5), painted)


def test_holes_above_the_limit_are_left():
    small = disc(SHAPE, (20, 20), 3)
    result = hf.fill(damaged(TRUTH, small | HOLE), max_hole_size=int(small.sum()))
    assert np.array_equal(result.filled, small)
    assert [(left.reason, left.holes) for left in result.report.left] == [
        ("larger than the size limit", 1)
    ]


def test_an_empty_frame_and_a_walled_in_hole_are_reported():
    stack = np.array([damaged(TRUTH, HOLE), np.full(SHAPE, np.nan)])
    result = hf.fill(stack, exclude=disc(SHAPE, (60, 70), 12) & ~HOLE, region="all")
    assert not result.filled.any()
    assert "no measured pixel to fill from" in str(result.report)


def test_no_holes_gives_an_identical_copy():
    result = hf.fill(TRUTH)
    assert np.array_equal(result.data, TRUTH)
    assert not np.shares_memory(result.data, TRUTH)
    assert not result.filled.any()
    assert not result.uncertainty.any()
    assert str(result.report) == "No pixel is missing."


def test_a_masked_array_keeps_the_mask_of_what_is_left():
    collar = ~disc(SHAPE, (60, 70), 55)
    image = np.ma.MaskedArray(TRUTH, collar | HOLE)
    assert np.array_equal(hf.fill(image).data.mask, collar)
    assert np.array_equal(image.mask, collar | HOLE)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_keep_their_own_holes(axis):
    channels = np.array([TRUTH, 100 * TRUTH, -TRUTH])
    holes = np.array([HOLE, HOLE, HOLE | disc(SHAPE, (20, 20), 3)])
    result = hf.fill(np.moveaxis(damaged(channels, holes), 0, axis), channel_axis=axis)
    assert np.array_equal(np.moveaxis(result.filled, axis, 0), holes)
    data = np.moveaxis(result.data, axis, 0)
    np.testing.assert_allclose(data[1], 100 * data[0], atol=1e-3)
    assert np.array_equal(data[~holes], channels[~holes])


def test_a_pure_colour_is_not_taken_for_no_data():
    image = np.zeros((*SHAPE, 3), np.uint8)
    image[~HOLE] = (200, 0, 0)
    result = hf.fill(image, nodata=0, channel_axis=-1)
    assert np.array_equal(result.filled.any(axis=-1), HOLE)
    assert (result.data[~HOLE] == (200, 0, 0)).all()
    assert (result.data[HOLE] == (200, 1, 1)).all()


def test_one_mask_serves_every_frame():
    result = hf.fill(np.array([TRUTH, -TRUTH]), HOLE, method="spline")
    assert np.array_equal(result.filled, [HOLE, HOLE])


def test_a_records_own_marker_counts_beside_the_callers():
    other, collar = disc(SHAPE, (40, 40), 3), np.zeros(SHAPE, bool)
    collar[:, :5] = True
    record = hf.Raster(np.select([HOLE, other | collar], [-9999, 0], 5 + TRUTH), nodata=-9999)
    result = hf.fill(record, nodata=0, method="spline")
    assert np.array_equal(result.filled, HOLE | other)
    assert np.array_equal(result.record.missing, collar)


@pytest.mark.parametrize(
    ("estimates", "dtype", "markers", "expected"),
    [
        ([-3.0, 0.4, 1.6, 300.0], "u1", [], [0, 0, 2, 255]),
        ([-3.0, 0.4], "u2", [0], [1, 1]),
        ([-0.3, 0.3], "i2", [0], [-1, 1]),
        ([1e9, 32766.6], "i2", [32767, 32766], [32765, 32765]),
        ([1e30, -1e30], "i8", [], [2**63 - 1024, -(2**63)]),
        ([1e9], "f2", [], [65504]),
        ([999.0], "f4", [999], [np.nextafter(np.float32(999), np.float32(1e4))]),
    ],
)
def test_estimates_are_rounded_saturated_and_never_no_data(estimates, dtype, markers, expected):
    assert as_measured(np.array(estimates), np.dtype(dtype), markers).tolist() == expected


def test_a_fill_that_crosses_the_no_data_value_avoids_it():
    ramp = np.tile(np.arange(-10, 11, dtype=np.int16), (9, 1))
    assert (np.abs(hf.fill(ramp, nodata=0).data[:, 10]) == 1).all()


def test_the_report_converts_to_json_and_results_are_frozen_and_pickle():
    image = damaged(TRUTH, HOLE)
    result = hf.fill(image, method="pinc", window=7, lower=-np.inf, upper=np.full(SHAPE, 9.0))
    report = json.loads(result.report.to_json())
    assert (report["format_version"], report["method"], report["holes_filled"]) == (1, "pinc", 1)
    assert report["settings"]["window"] == 7
    assert report["settings"]["sigma"] == 1.5
    assert report["expected_rmse"] is None
    with pytest.raises(FrozenInstanceError):
        result.data = image
    lazy = hf.fill(image)
    assert pickle.loads(pickle.dumps(lazy)).report.expected_rmse == lazy.report.expected_rmse


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.full((4, 5), np.nan), {}, r"Nothing is measured.*\(4, 5\)"),
        (np.ones((4, 5)), {"mask": np.ones((4, 5), bool)}, "Nothing is measured"),
        (np.ones((4, 5)), {"mask": np.ones((5, 4), bool)}, r"mask.*\(5, 4\).*\(4, 5\)"),
        (np.ones((4, 5)), {"mask": np.ones(5, bool)}, r"mask.*\(5,\)"),
        (np.ones((4, 5)), {"exclude": np.full((4, 5), np.nan)}, "exclude must hold"),
        (np.ones((0, 5)), {}, r"empty.*\(0, 5\)"),
        (np.ones(5), {}, r"two axes.*\(5,\)"),
        (np.ones((4, 5), complex), {}, "complex128"),
        (np.ones((20, 20, 3)), {}, "channel_axis=-1"),
        (np.ones((20, 20, 3)), {"channel_axis": 3}, "no axis"),
        (np.ones((4, 5)), {"method": "magic"}, "no method 'magic'.*pinc"),
        (np.ones((4, 5)), {"region": "most"}, "'inside' or 'all'"),
        (np.ones((4, 5)), {"window": 9}, "'auto' has no option 'window'"),
        (np.ones((4, 5)), {"method": "pinc", "window": 8}, "odd number from 3 to 51"),
        (np.ones((4, 5)), {"method": "pinc", "order": 3}, "one of 0, 1, 2"),
        (np.ones((4, 5)), {"method": "pinc", "upper": "linear"}, "'rows' or 'columns'"),
        (np.ones((4, 5)), {"method": "pinc", "upper": np.ones((2, 2))}, r"upper.*\(2, 2\)"),
        (np.ones((4, 5)), {"method": "spline", "tension": np.nan}, "from 0 to 1"),
        (np.ones((4, 5)), {"spacing": (1, 0)}, "positive"),
        (np.ones((4, 5)), {"spacing": (1, 1e-6)}, "one unit"),
        (np.ones((4, 5)), {"nodata": "0"}, "one number"),
        (np.ones((4, 5)), {"max_hole_size": 0}, "max_hole_size"),
        (np.ones((4, 5, 6)), {"spatial_dims": 4}, "spatial_dims must be 2"),
        (
            damaged(plane((64, 72)), blobs()),
            {"method": "nc", "lower": 2, "upper": 1},
            "lower is above",
        ),
    ],
)
def test_bad_input_is_named(image, options, message):
    with pytest.raises(ValueError, match=message):
        hf.fill(image, **options)
