"""The same work on dask.distributed, with a cluster on the loopback interface."""

import os
import signal

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.core.chunked import streams

pytestmark = pytest.mark.usefixtures("small_tiles")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
SHAPE = (300, 380)
IMAGE = damaged(terrain(SHAPE), blobs(SHAPE) | disc(SHAPE, (150, 150), 50))


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as started:
        yield started


def test_a_worker_killed_midway_changes_nothing(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hf.write("in.tif", hf.Raster(IMAGE, transform=(1, 0, 5, 0, -1, 5)))
    expected = hf.fill(hf.read("in.tif", lazy=True), method="spline")
    data, report = expected.data.compute(), str(expected.report)
    with Client(cluster, set_as_default=False) as client:
        before = set(client.run(os.getpid).values())
    unfinished = []

    def kill_after_a_few_blocks(share_done):
        if share_done > 0.1 and not unfinished:
            unfinished.extend(
                t for t in list(cluster.scheduler.tasks.values()) if t.state != "memory"
            )
            os.kill(min(before), getattr(signal, "SIGKILL", signal.SIGTERM))

    monkeypatch.setattr(streams, "checkpoint", kill_after_a_few_blocks)
    line = "fill in.tif out.tif --method spline --uncertainty u.tif --scheduler"
    assert main([*line.split(), cluster.scheduler_address]) == 0
    assert unfinished
    assert capsys.readouterr().out == f"{report}\n"
    assert np.array_equal(hf.read("out.tif").data, data)
    with Client(cluster, set_as_default=False) as client:
        assert min(before) not in client.run(os.getpid).values()


def test_an_array_that_lives_on_the_cluster(cluster, tmp_path):
    image = IMAGE[:200, :200]
    expected = hf.fill(da.from_array(image), method="spline").data.compute()
    with Client(cluster):
        result = hf.fill((da.from_array(image, 100) + 0).persist(), method="spline")
        hf.write(tmp_path / "out.zarr", result)
        assert result.report.pixels_filled == (np.isnan(image) & ~np.isnan(expected)).sum()
    assert np.array_equal(hf.read(tmp_path / "out.zarr", lazy=False).data, expected, equal_nan=True)


def test_a_scheduler_that_is_gone_gets_one_line(tmp_path, monkeypatch, capsys):
    with LocalCluster(n_workers=0, **LOOPBACK) as stopped:
        address = stopped.scheduler_address
    monkeypatch.setattr("napari_holefill.core.chunked.streams._CONNECT_SECONDS", 0.5)
    hf.write(tmp_path / "in.npy", IMAGE)
    assert main(["fill", f"{tmp_path}/in.npy", f"{tmp_path}/out.tif", "--scheduler", address]) == 1
    assert capsys.readouterr().err.splitlines()[-1].startswith("Error: Cannot reach")
