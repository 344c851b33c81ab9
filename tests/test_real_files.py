import re
from dataclasses import replace

import laspy
import numpy as np
import pytest
import rasterio

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.mesh.topology.rims import Topology
from napari_holefill.raster.request.suggestions import looks_like_depth, suspect_marker

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

# name: (no-data option, share missing, least and most pixels to fill)
FILES = {
    "terrain/N42E001.hgt": (None, 0.0053, 7593, 7652),
    "terrain/tidal_marsh_2m.asc": (None, 0.2592, 0, 0),
    "terrain/watershed_10m_hugo.asc": (None, 0.4852, 0, 0),
    "terrain/bathymetry_10m_seagrass.tif": (None, 0.1563, 0, 0),
    "terrain/dsm_1m_gothenburg_buildings.tif": (None, 0, 0, 0),
    "terrain/lidar_dtm_1m_slovenia.tif": (None, 0, 0, 0),
    "depth/kinect_tum_depth.png": (0, 0, 8165, 12000),
    "depth/middlebury_cones_disparity.tif": (0, 0, 4566, 5429),
    "depth/kinect_milk_carton_z.tif": (None, 0.2142, 6499, 12000),
    "depth/stereo_table_mug_z.tif": (None, 0.3187, 6676, 17000),
    "microscopy/fluorescence_nuclei_uint16.tif": (None, 0, 0, 0),
    "microscopy/histology_ihc_rgb.png": (None, 0, 0, 0),
}


@pytest.mark.parametrize("name", FILES)
def test_the_shell_fills_a_real_file_and_gdal_finds_it_in_place(real_files, tmp_path, name):
    nodata, share, least, most = FILES[name]
    source, target = real_files / name, tmp_path / name.split("/")[1]
    record = hf.read(source)
    assert record.missing.mean() == pytest.approx(share, abs=1e-4)
    assert getattr(suspect_marker(record), "value", None) == (0 if nodata == 0 else None)
    assert (
        main(["fill", str(source), str(target), *(["--nodata", "0"] if nodata == 0 else [])]) == 0
    )
    with rasterio.open(source) as old, rasterio.open(target) as new:
        assert (new.transform, new.crs, new.dtypes) == (old.transform, old.crs, old.dtypes)
        before, after = old.read(), new.read()
    changed = (before != after) & ~np.isnan(after)
    assert least <= changed.sum() <= most
    assert not changed[0][
        ~record.missing.reshape(*before.shape[1:], -1)[..., 0] & (before[0] != 0)
    ].any()


@pytest.mark.parametrize(
    "name", [name for name, facts in FILES.items() if facts[0] == 0 or facts[1]]
)
def test_background_is_suggested_for_depth_frames_only(real_files, name):
    record = hf.read(real_files / name)
    nodata = record.nodata if FILES[name][0] is None else 0
    assert looks_like_depth(replace(record, nodata=nodata)) == name.startswith("depth")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_real_cloud_opens_with_its_points_and_is_written_back(real_files, tmp_path):
    facts = (real_files.parent / "MANIFEST.tsv").read_text(encoding="utf-8")
    for path in sorted((real_files / "cloud").iterdir()):
        stated = re.search(
            rf"cloud/{path.name}\t.*?\t(\d+) points; (?:(\d+) NaN(?:, (\d+) at)?)?", facts
        )
        rows, *absent = (int(number or 0) for number in stated.groups())
        cloud = hf.read(path)
        assert len(cloud.xyz) == rows - sum(absent), path.name
        target = tmp_path / (
            "a.ply" if path.suffix in (".pts", ".ptx", ".e57") else f"a{path.suffix}"
        )
        hf.write(target, cloud)
        back = hf.read(target)
        assert np.array_equal(back.xyz, cloud.xyz), path.name
        assert all(
            np.array_equal(back.features[k], v, equal_nan=True) for k, v in cloud.features.items()
        )


def test_real_surveys_are_filled_with_their_records_unchanged(real_files, tmp_path):
    for path in sorted((real_files / "cloud").glob("als_*")):
        assert main(["fill", str(path), str(tmp_path / path.name)]) == 0
        old, new = laspy.read(path), laspy.read(tmp_path / path.name)
        count = len(old.points)
        assert len(new.points) > count or "bare" in path.name
        for name in old.points.array.dtype.names:
            assert np.array_equal(new.points.array[name][:count], old.points.array[name]), name
        assert new.header.parse_crs() == old.header.parse_crs()
        assert np.array(new.synthetic)[count:].all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_real_mesh_opens_and_each_hole_is_closed_or_has_its_reason(real_files, tmp_path):
    facts = (real_files.parent / "MANIFEST.tsv").read_text(encoding="utf-8")
    for path in sorted((real_files / "mesh").iterdir()):
        faces, loops = re.search(rf"mesh/{path.name}\t.*?\t(\d+) faces; ~?(\d+)", facts).groups()
        mesh = hf.read(path)
        assert len(mesh.faces) == int(faces) or path.name.startswith("reader"), path.name
        result = hf.fill_mesh(mesh)
        assert bool(result.holes) == bool(int(loops)), path.name
        hf.write(tmp_path / "a.ply", result)
        still_open = Topology(result.vertices, hf.read(tmp_path / "a.ply").faces).open_edges
        assert len(still_open) == sum(len(hole.outline) for hole in result.holes if hole.left)
