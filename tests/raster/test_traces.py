"""Cells: a row for each label, frame and channel."""

import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.raster.plots import draw_traces

SHAPE = (40, 48)
TRACKS = np.array(
    [3 * disc(SHAPE, (12, 10 + 2 * t), 7) + 8 * disc(SHAPE, (29, 30), 7) for t in range(5)]
)
TRACKS[3][TRACKS[3] == 8] = 0
FILM = 10.0 + TRACKS * (10 + np.arange(5))[:, None, None]
BUBBLE = np.zeros(FILM.shape, bool)
BUBBLE[2] = disc(SHAPE, (12, 20), 6)
EXPECTED = {(str(t), n): 10 + n * (10 + t) for t in range(5) for n in (3, 8) if (t, n) != (3, 8)}


def means(table, channel=0):
    rows = (row for row in table.rows if (row.quantity, row.channel) == ("mean", channel))
    return {(row.frame, row.region): row.value for row in rows}


@pytest.mark.parametrize("dims", [2, 3])
def test_tracked_cells_get_a_row_for_each_frame_and_channel_however_they_were_filled(dims):
    film = np.stack([damaged(FILM, BUBBLE), 2 * FILM], axis=1)
    result = hf.fill(film, method="spline", channel_axis=1, spatial_dims=dims)
    table = result.measure(TRACKS, samples=4)
    assert means(table) == pytest.approx(EXPECTED)
    assert means(table, 1) == pytest.approx({key: 2 * value for key, value in EXPECTED.items()})
    assert {(row.frame, row.region) for row in table.rows if row.share_made_up} == {("2", 3)}
    assert list(means(result.measure(TRACKS[0], samples=2, frame=4))) == [("4", 3), ("4", 8)]


@pytest.mark.parametrize(
    ("described", "frames"),
    [({"axes": "ZYX"}, 1), ({"spacing": (2, 1, 1)}, 1), ({"axes": "TYX", "spacing": (2, 1, 1)}, 5)],
)
def test_a_volume_in_space_is_measured_as_a_whole(described, frames):
    result = hf.fill(hf.Raster(damaged(FILM, BUBBLE), **described), method="spline", spatial_dims=3)
    sums = [
        row.value for row in result.measure(TRACKS == 8, samples=2).rows if row.quantity == "sum"
    ]
    assert len(sums) == min(frames, 4)
    assert sum(sums) == pytest.approx(FILM[TRACKS == 8].sum())


def test_labels_make_a_hidden_mean_better_than_leaving_the_holes_out():
    rng, shape = np.random.default_rng(0), (160, 160)
    y, x = np.indices(shape)
    radius = np.hypot(y % 32 - 16, x % 32 - 16)
    labels = np.where(radius < 12, 1 + y // 32 * 5 + x // 32, 0)
    glow = rng.uniform(100, 200, 26)[labels] * (
        1 - 0.3 * (radius / 12) ** 4 + 0.08 * terrain(shape)
    )
    truth = np.where(labels, glow, 20) + rng.normal(0, 3, shape)
    result = hf.fill(damaged(truth, blobs(shape, share=0.25, size=5)), region="all")
    table = result.measure(labels, samples=20)
    rows = [row for row in table.rows if row.quantity == "mean" and 0.1 < row.share_made_up < 0.9]
    true, plain = (
        np.array([one[labels == row.region].mean() for row in rows]) for one in (truth, result.data)
    )
    guided, alone, low, high = np.transpose(
        [(r.value, r.measured_only, r.low, r.high) for r in rows]
    )
    assert np.abs(guided - true).mean() < 0.8 * min(
        np.abs(one - true).mean() for one in (alone, plain)
    )
    assert np.mean((low < true) & (true < high)) > 0.85
    assert any(note.code == "guided-by-labels" for note in table.notes)


def test_a_region_that_outlines_nothing_is_measured_on_the_samples_alone():
    result = hf.fill(damaged(terrain(), disc((64, 72), (30, 30), 6)), method="spline")
    region = disc((64, 72), (32, 36), 20)
    plain = result.propagate(lambda image: image[region].mean(), 4)
    assert result.measure(region, samples=4).rows[0].value == pytest.approx(plain.mean)


def test_the_quantities_that_suit_the_data_are_shown():
    counts, length = FILM[0].astype(np.uint16), {"value_unit": "nm"}
    for described, options, is_height in (
        ({}, {}, False),
        (length, {}, True),
        ({}, {"form": 2}, True),
    ):
        table = hf.fill(hf.Raster(counts, **described)).measure(samples=2, **options)
        assert ("\nSq " in str(table)) == ("Sku" in table.to_csv()) == is_height
        assert table.columns()["quantity"][:6] == ["mean", "sum", "volume", "Sa", "Sq", "Sdq"]


def test_a_trace_has_gaps_and_marks_what_was_made_up():
    table = hf.fill(damaged(FILM, BUBBLE), method="spline").measure(TRACKS, samples=2)
    draw_traces(axes := Figure().subplots(), table, "mean")
    first, marks, second = axes.lines[:3]
    assert first.get_ydata() == pytest.approx([40, 43, 46, 49, 52])
    assert marks.get_xdata().tolist() == [2]
    assert np.isnan(second.get_ydata()).tolist() == [False, False, False, True, False]


def test_the_shell_writes_and_plots_traces(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hf.write("film.npy", damaged(FILM, BUBBLE))
    hf.write("cells.npy", TRACKS)
    line = "measure film.npy --labels cells.npy --spatial-dims 3 --method spline --samples 3"
    assert main(f"{line} --csv out.csv --plot out.png".split()) == 0
    rows = csv.DictReader(Path("out.csv").read_text("utf-8").splitlines())
    found = {
        (r["frame"], int(r["region"])): float(r["value"]) for r in rows if r["quantity"] == "mean"
    }
    assert found == pytest.approx(EXPECTED)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
