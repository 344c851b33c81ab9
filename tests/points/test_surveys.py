"""Surveys that are worked window by window."""

import json

import laspy
import numpy as np
import pyproj
import pytest
import rasterio
from distributed import LocalCluster
from scenes import ground, hills, without
from scipy.spatial import KDTree

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.jobs import surveys
from napari_holefill.jobs.job import Job
from napari_holefill.points.tiled import fill, plan, store

CORNER = np.array([563000.0, 5146000, 0])
# A lake over all four tiles and wider than a window's buffer, a hole over two, and one in one.
HOLES = {(80, 80): 42, (80, 15): 6, (20, 140): 5}


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    monkeypatch.setattr(plan, "POINTS_PER_BLOCK", 5000)
    monkeypatch.setattr(store, "POINTS_PER_PART", 3000)
    monkeypatch.setattr(fill, "CELL_SPACINGS", 8)


def save(path, points, epsg=32633):
    features = {"classification": np.full(len(points), 2), "nir": np.full(len(points), 900)}
    features |= dict.fromkeys(("red", "green", "blue"), np.full(len(points), 40_000))
    crs = pyproj.CRS(epsg).to_wkt()
    hf.write(path, hf.PointCloud(points + CORNER, features=features, crs=crs))
    return path


@pytest.fixture(scope="module")
def points():
    cloud = without(ground(20_000, 160, noise=0.01), (160, 30), 10)
    for centre, radius in HOLES.items():
        cloud = without(cloud, centre, radius)
    return cloud


@pytest.fixture(scope="module")
def tiles(points, tmp_path_factory):
    folder, tile = tmp_path_factory.mktemp("tiles"), (points[:, :2] // 80) @ (2, 1)
    return [save(folder / f"{k}.laz", points[tile == k]) for k in range(4)]


def test_a_mosaic_fills_each_hole_once_and_gives_each_point_to_its_tile(points, tiles, tmp_path):
    given = {"method": "imls", "report": tmp_path / "r.json"}
    text = surveys.fill_survey(tiles, tmp_path / "out", Job.of(given))
    new, ids = [], []
    for k, tile in enumerate(tiles):
        old, las = laspy.read(tile), laspy.read(tmp_path / "out" / tile.name)
        count = len(old.points)
        for name in old.points.array.dtype.names:
            assert np.array_equal(las.points.array[name][:count], old.points.array[name])
        assert np.array_equal(las.synthetic, np.arange(len(las.x)) >= count)
        assert (set(las.nir), set(np.array(las.return_number))) == ({900}, {1})
        new.append(las.xyz[count:] - CORNER)
        ids.append(las.hole_id[count:])
        assert np.abs(new[-1][:, :2] - (40 + 80 * np.array(divmod(k, 2)))).max() < 40.2
    new, ids, whole = np.vstack(new), np.concatenate(ids), hf.fill_points(points, method="imls")
    assert len(new) == pytest.approx(len(whole.new_points), rel=0.03)
    assert KDTree(new).query(new, [2])[0].min() > 0.7
    for number, (centre, radius) in enumerate(HOLES.items(), 1):
        assert set(ids[np.hypot(*(new[:, :2] - centre).T) < radius - 1]) == {number}
    report = json.loads(given["report"].read_text())
    assert (report["holes_filled"], report["points_added"]) == (whole.report.holes_filled, len(new))
    assert [left["holes"] for left in report["left"] if "edge" in left["reason"]] == [1]
    assert "outer edge" in text
    assert not list((tmp_path / "out").glob(".*"))


def test_an_interrupted_run_resumes_without_repeating_a_window(points, tmp_path, monkeypatch):
    source, real, calls = save(tmp_path / "a.las", points), fill.fill_window, []

    def counted(*arguments):
        calls.append(arguments[2].own[0])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setenv("HOLEFILL_THREADS", "1")
    monkeypatch.setattr(fill, "fill_window", counted)
    given = {"method": "nearest"}
    with pytest.raises(KeyboardInterrupt):
        surveys.fill_survey([source], tmp_path / "b.laz", Job.of(given))
    assert not (tmp_path / "b.laz").exists()
    surveys.fill_survey([source], tmp_path / "b.laz", Job.of(given | {"resume": True}))
    resumed = len(calls)
    surveys.fill_survey([source], tmp_path / "c.laz", Job.of(given))
    assert resumed == len(calls) - resumed + 1
    assert (tmp_path / "b.laz").read_bytes() == (tmp_path / "c.laz").read_bytes()


def test_tiles_make_one_terrain_model_without_seams(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "POINTS_PER_BLOCK", 900)
    cloud = without(ground(2000, 44, noise=0.01), (22, 22), 6)
    tiles = [save(tmp_path / f"{k}.las", cloud[cloud[:, 0] // 22 == k]) for k in range(2)]
    surveys.fill_survey(tiles, tmp_path / "dtm.tif", Job(cell_size=1.0, method="imls"))
    with (
        rasterio.open(tmp_path / "dtm.tif") as file,
        rasterio.open(tmp_path / "dtm.mask.tif") as mask,
    ):
        assert tuple(file.bounds) == (563000, 5146000, 563044, 5146044)
        errors = file.read(1)[::-1].T - hills(*np.indices((44, 44)) + 0.5)
        assert mask.read(1)[19:25, 19:25].all()
    assert np.abs(errors).max() < 0.1


def test_what_makes_no_mosaic_is_refused(points, tiles, tmp_path):
    elsewhere = save(tmp_path / "far.las", points[:50], epsg=32634)
    for sources, target, given, message in [
        ([*tiles, elsewhere], tmp_path / "out", {}, "different coordinate systems"),
        (tiles, tiles[0].parent, {}, "is an input"),
        (tiles, tmp_path / "all.laz", {}, "must be a folder"),
        (tiles, tmp_path / "out", {"holes": "1"}, "--holes does not apply"),
    ]:
        with pytest.raises(ValueError, match=message):
            surveys.fill_survey(sources, target, Job.of(given))
    assert not list((tmp_path / "out").iterdir())


def test_only_a_large_file_is_worked_in_windows_unasked(tiles, tmp_path, monkeypatch):
    assert not surveys.is_survey(tiles[:1], tmp_path / "a.laz", Job())
    monkeypatch.setattr(surveys, "MOST_POINTS_IN_MEMORY", 100)
    assert surveys.is_survey(tiles[:1], tmp_path / "a.laz", Job())
    assert not surveys.is_survey(tiles[:1], tmp_path / "a.ply", Job())
    assert not surveys.is_survey(tiles, tmp_path, Job())


def test_a_cluster_gives_the_same_tiles_and_a_finished_run_is_kept(tiles, tmp_path, capsys):
    command = ["fill", str(tiles[0].parent), "--mosaic", "--method", "nearest"]
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        assert main([*command, str(tmp_path / "a"), "--scheduler", cluster.scheduler_address]) == 0
    assert main([*command, str(tmp_path / "b")]) == 0
    for tile in tiles:
        assert (tmp_path / "a" / tile.name).read_bytes() == (
            tmp_path / "b" / tile.name
        ).read_bytes()
    assert main([*command, str(tmp_path / "b"), "--resume"]) == 0
    assert "Kept the results" in capsys.readouterr().out
