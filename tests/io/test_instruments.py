"""Height maps from instruments."""

import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from scenes import blobs, damaged, terrain

import napari_holefill as hf
from napari_holefill.cli import main

HEIGHTS = damaged(0.076 + 1e-6 * terrain(), blobs())
MAP = hf.Raster(HEIGHTS, spacing=(1.9, 1.6), unit="µm", attributes={"height unit": "m"})


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("suffix", [".x3p", ".gwy"])
def test_heights_holes_and_pixel_size_come_back(suffix, tmp_path):
    hf.write(tmp_path / f"a{suffix}", MAP)
    back = hf.read(tmp_path / f"a{suffix}")
    assert np.array_equal(back.data, HEIGHTS, equal_nan=True)
    assert (back.spacing, back.unit) == (pytest.approx(MAP.spacing), "µm")
    whole = (tmp_path / f"a{suffix}").read_bytes()
    (tmp_path / f"b{suffix}").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="Cannot read"):
        hf.read(tmp_path / f"b{suffix}")


def test_an_x3p_is_laid_out_by_rows_and_opens_from_a_zipped_folder(tmp_path):
    hf.write(tmp_path / "a.x3p", MAP)
    with (
        zipfile.ZipFile(tmp_path / "a.x3p") as old,
        zipfile.ZipFile(tmp_path / "b.x3p", "w") as new,
    ):
        assert old.read("bindata/data.bin") == HEIGHTS.tobytes()
        for name in old.namelist():
            new.writestr(f"scan/{name}", old.read(name).replace(b"</CZ>", b"<Offset/></CZ>"))
        new.writestr("__MACOSX/scan/._main.xml", b"")
    assert np.array_equal(hf.read(tmp_path / "b.x3p").data, HEIGHTS, equal_nan=True)


def test_units_are_converted_or_asked_for(tmp_path):
    hf.write(tmp_path / "a.x3p", replace(MAP, unit="mm", attributes={"value unit": ("nm",)}))
    back = hf.read(tmp_path / "a.x3p")
    np.testing.assert_allclose(back.data, HEIGHTS * 1e-9)
    assert back.spacing == pytest.approx((1900, 1600))
    with pytest.warns(UserWarning, match="takes them as metres"):
        hf.write(tmp_path / "a.gwy", replace(MAP, attributes={}))
    with pytest.raises(ValueError, match="needs a pixel size"):
        hf.write(tmp_path / "a.x3p", HEIGHTS)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_real_height_map_opens_and_is_filled(real_files, tmp_path):
    facts = (real_files.parent / "MANIFEST.tsv").read_text(encoding="utf-8")
    assert main(["fill", str(real_files / "metrology"), str(tmp_path), "--method", "spline"]) == 0
    for path in sorted((real_files / "metrology").iterdir()):
        pattern = rf"metrology/{path.name}\t.*?\t(\d+)x(\d+) .*?missing ([\d.]+); (\S+) x (\S+) um"
        rows, columns, share, across, down = map(float, re.search(pattern, facts).groups())
        old, new = hf.read(path), hf.read(next(tmp_path.glob(f"{path.name}*")))
        assert old.data.shape == (rows, columns), path.name
        assert old.missing.mean() == pytest.approx(share, abs=1e-4), path.name
        assert old.spacing == pytest.approx((down, across), rel=1e-3), path.name
        assert np.array_equal(new.data[~old.missing], old.data[~old.missing]), path.name
        inside = re.search(rf"metrology/{path.name}\t.*interior holes: \d+ \((\d+) px", facts)
        assert old.missing.sum() - new.missing.sum() >= int(inside[1] if inside else 0), path.name
