"""Masks, guides and bounds get the care that the image gets."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scenes import damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.raster.one_frame import fill_stack

TRUTH = 500 + 10 * terrain((40, 40))
HOLE, VOID = disc(TRUTH.shape, (12, 25), 6), disc(TRUTH.shape, (12, 25), 2)
IMAGE = damaged(TRUTH, HOLE)


def hints(result):
    return [note.values for note in result.report.notes if note.code == "companion_marker"]


@pytest.mark.parametrize("given_as", [np.asarray, hf.Raster, da.from_array])
@pytest.mark.parametrize("name", ["guide", "lower", "upper", "mask", "exclude"])
def test_an_untagged_marker_is_pointed_out_and_nodata_settles_it(name, given_as):
    clean = np.float64(HOLE) if name in ("mask", "exclude") else TRUTH
    spoilt = np.where(np.roll(VOID, 15 * (clean is not TRUTH), 0), -9999, clean)
    method = "auto" if name == "guide" else "nearest"
    assert not hints(hf.fill(IMAGE, method=method, **{name: given_as(clean)}))
    (hint,) = hints(hf.fill(IMAGE, method=method, **{name: given_as(spoilt)}))
    assert (hint["name"].split()[0], hint["value"]) == (name, "-9999")
    told = hf.fill(IMAGE, method=method, nodata=-9999, **{name: given_as(spoilt)})
    assert not hints(told)
    assert not (told.filled & ~HOLE).any()
    assert np.nanmax(np.abs(told.data - TRUTH)) < 50


@pytest.mark.parametrize("values", [(0, 255), (0, 1, 2), (0, 128, 255)])
def test_ordinary_masks_get_no_hint(values):
    mask = np.where(HOLE, np.resize(values, HOLE.shape), 0).astype("u1")
    assert not hints(hf.fill(TRUTH, mask, method="nearest"))


@pytest.mark.parametrize("with_coordinates", [False, True])
@pytest.mark.parametrize("name", ["mask", "exclude", "upper", "guide"])
def test_named_axes_are_matched_by_name(name, with_coordinates):
    coords = dict.fromkeys("yx", np.arange(40.0)) if with_coordinates else None
    image = xr.DataArray(IMAGE, coords, ("y", "x"))
    other = image.copy(data=np.roll(HOLE, 3, 0) if name in ("mask", "exclude") else TRUTH)
    straight, turned = (hf.fill(image, **{name: one}).data for one in (other, other.T))
    np.testing.assert_allclose(turned, straight, atol=1e-3)


def test_a_mask_that_lacks_a_named_axis_is_repeated_along_that_one():
    stack = xr.DataArray(np.broadcast_to(TRUTH, (2, 2, 40, 40)), dims=("time", "z", "y", "x"))
    marks = xr.DataArray([HOLE, np.zeros_like(HOLE)], dims=("time", "y", "x"))
    filled = hf.fill(stack, marks.transpose("time", "x", "y"), method="nearest").filled
    assert filled.any(axis=(2, 3)).tolist() == [[True, True], [False, False]]
    assert np.array_equal(filled[0, 1], HOLE)


@pytest.mark.parametrize("given_as", [np.asarray, da.from_array])
@pytest.mark.usefixtures("small_tiles")
def test_a_mask_of_valid_pixels_is_refused_and_can_be_inverted(given_as):
    gap = disc((150, 150), (20, 20), 9)
    band = given_as(np.where(gap, 0, 120 + 20 * terrain(gap.shape)).astype("u1"))
    with pytest.raises(ValueError, match=r"exactly 0 .* --invert-mask"):
        np.asarray(hf.fill(band, ~gap, method="nearest").data)
    assert np.array_equal(hf.fill(band, ~gap, invert_mask=True, method="nearest").filled, gap)
    most = ~disc(gap.shape, (90, 90), 9)
    assert np.array_equal(hf.fill(band, most, method="nearest").filled, most)


def test_specks_on_a_blank_ground_can_be_erased():
    assert not hf.fill(np.where(VOID, TRUTH, 0), VOID, method="nearest").data.any()


def test_an_inverted_mask_reaches_no_further_than_it_lies():
    image = hf.Raster(TRUTH, transform=(1, 0, 0, 0, -1, 0))
    valid = hf.Raster(255 * np.uint8(~HOLE[:20]), nodata=0, transform=image.transform)
    assert np.array_equal(hf.fill(image, valid, invert_mask=True, method="nearest").filled, HOLE)


def test_a_mask_is_inverted_once_for_one_frame_and_with_saturated_pixels():
    stack, top = hf.Raster(np.array([TRUTH, TRUTH])), TRUTH.max() == TRUTH
    options = {"mask": ~HOLE, "invert_mask": True, "method": "nearest"}
    assert np.array_equal(fill_stack(stack, [1], **options).filled[1], HOLE)
    assert np.array_equal(fill_stack(stack, saturated=True, **options).filled[0], HOLE | top)
    with pytest.raises(ValueError, match="no mask to invert"):
        hf.fill(IMAGE, invert_mask=True)


def test_what_was_made_up_in_a_guide_is_no_evidence():
    holed = damaged(TRUTH, VOID)
    guide = hf.fill(holed, method="nearest", lower=900).record
    np.testing.assert_allclose(hf.fill(IMAGE, guide=guide).data, hf.fill(IMAGE, guide=holed).data)
