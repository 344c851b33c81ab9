"""NIfTI and FITS, checked with nibabel and astropy."""

from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from astropy.io import fits

import napari_holefill as hf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RAMP = (np.arange(4 * 10 * 12) // 4).reshape(4, 10, 12)
HOLE = np.zeros(RAMP.shape, bool)
HOLE[1, 4, 5] = True


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_nifti_keeps_its_counts_scale_orientation_and_extensions(suffix, kind):
    affine = np.array([[0, -0.5, 0, 90], [0.25, 0, 0, -20], [0, 0, 2, 5], [0, 0, 0, 1]])
    image = kind(RAMP.T.astype(">i2"), affine)
    image.header.set_xyzt_units("mm")
    image.header.set_slope_inter(0.5, -1000)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"left hip"))
    nibabel.save(image, f"a{suffix}")
    record = hf.read(f"a{suffix}")
    assert (record.axes, record.spacing, record.unit) == ("ZYX", (2, 0.5, 0.25), "mm")
    result = hf.fill(record, HOLE, method="nearest")
    hf.write(f"b{suffix}", result)
    hf.write("mask.nii", result.record.overlay(result.filled))
    back, mask = nibabel.load(f"b{suffix}"), nibabel.load("mask.nii")
    assert (type(back), back.get_data_dtype().name) == (kind, "int16")
    assert np.array_equal(back.get_fdata().T, result.data / 2 - 1000)
    assert np.array_equal(mask.get_fdata().T, HOLE)
    assert back.affine.tolist() == mask.affine.tolist() == affine.tolist()
    assert back.header.extensions[0].get_content() == b"left hip"
    assert np.array_equal(hf.read(f"b{suffix}").history.filled, HOLE)


def test_a_film_has_its_time_on_the_fourth_axis_and_nan_in_its_holes():
    counts = np.where(HOLE, 999, RAMP).astype("u2")
    film = hf.Raster(counts, nodata=999, spacing=(500, 250), unit="nm")
    hf.write("a.nii", film.with_axes("TYX", time_step=7))
    image = nibabel.load("a.nii")
    assert (image.shape, image.header.get_zooms()) == ((12, 10, 1, 4), (0.25, 0.5, 1, 7))
    assert image.header.get_xyzt_units() == ("micron", "sec")
    assert np.array_equal(image.get_fdata()[:, :, 0].T, np.where(HOLE, np.nan, RAMP), True)
    with pytest.warns(UserWarning, match="z step is not known"):
        hf.write("a.nii", film.with_axes("ZYX"))


def test_nifti_holds_pictures_and_labels():
    picture = np.moveaxis(RAMP[:3], 0, -1).astype("u1")
    hf.write("a.nii", hf.Raster(picture, channel_axis=2, colour=True))
    assert np.array_equal(np.asarray(nibabel.load("a.nii").dataobj)["G"].T, RAMP[1])
    assert np.array_equal(hf.read("a.nii").data, picture)
    hf.write("a.nii", hf.Raster(RAMP, classes=True))
    assert hf.read("a.nii").classes


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i8", "u8", "f4", ">f8"])
@pytest.mark.parametrize("suffix", [".fits", ".fits.gz"])
def test_fits_holds_any_type_with_its_holes(suffix, dtype):
    hf.write(f"a{suffix}", np.ma.MaskedArray(RAMP.astype(dtype), HOLE))
    with fits.open(f"a{suffix}", uint=False, ignore_blank=dtype == "i1") as units:
        units.verify("exception")
        assert dtype == "u8" or np.array_equal(units[0].data[~HOLE], RAMP[~HOLE])
    back = hf.read(f"a{suffix}")
    assert back.data.dtype.name == np.dtype(dtype).name
    assert np.array_equal(back.missing, HOLE)
    assert np.array_equal(back.data[~HOLE], RAMP[~HOLE])


def test_fits_keeps_its_cards_counts_and_other_units():
    cube = fits.ImageHDU(np.where(HOLE, -1, RAMP).astype("i2"), name="SCI")
    cube.header.update(BSCALE=0.5, BZERO=10, BLANK=-1, BUNIT="Jy", CTYPE3="FREQ", CRVAL1=83.6)
    table = fits.BinTableHDU.from_columns([fits.Column("star", "E", array=[1, 2])])
    units = [fits.PrimaryHDU(), fits.ImageHDU(RAMP[0], name="DARK"), cube, table]
    fits.HDUList(units).writeto("a.fits", checksum=True)
    with pytest.warns(UserWarning, match="2 images"):
        hf.read("a.fits")
    record = hf.read("a.fits", series="sci")
    assert (record.channel_axis, record.value_unit) == (0, "Jy")
    assert np.array_equal(record.missing, HOLE)
    hf.write("b.fits", result := hf.fill(record, method="nearest"))
    with fits.open("b.fits", checksum=True) as back:
        assert [unit.name for unit in back] == ["PRIMARY", "DARK", "SCI", ""]
        assert np.array_equal(back["SCI"].data, result.data / 2 + 10)
        assert (back["SCI"].header["CRVAL1"], back[3].data["star"].tolist()) == (83.6, [1, 2])
    assert np.array_equal(hf.read("b.fits", series=1).history.filled, HOLE)
    assert hf.read("b.fits", series=0).history is None
    with pytest.warns(UserWarning, match="FITS header"):
        hf.write("b.fits", replace(record, data=record.data[:, 2:]))


@pytest.mark.parametrize("dtype", ["f4", "u2"])
def test_a_compressed_image_is_not_quantised_again(dtype):
    noise = np.random.default_rng(0).normal(900, 30, (40, 50)).astype(dtype)
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(noise)]).writeto("a.fits.fz")
    hf.write("b.fits", hf.read("a.fits.fz"))
    assert np.array_equal(fits.getdata("b.fits", 1), fits.getdata("a.fits.fz", 1))


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".fits", ".fits.gz"])
def test_a_file_that_is_cut_short_is_refused(suffix):
    hf.write(path := Path(f"a{suffix}"), np.random.default_rng(0).random((4, 30, 30)))
    whole = path.read_bytes()
    for length in (100, len(whole) // 2, len(whole) - 100):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"^Cannot read"):
            hf.read(path)
