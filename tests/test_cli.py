import json
from importlib.metadata import version

import numpy as np
import pytest
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import commands, main
from napari_holefill.datasets.lidar import survey
from napari_holefill.datasets.pot import broken_pot
from napari_holefill.jobs.job import SETTINGS
from napari_holefill.points.methods import METHODS as CLOUD_METHODS
from napari_holefill.raster.methods.table import METHODS

TRUTH, HOLES = terrain(), blobs()
IMAGE = damaged(TRUTH, HOLES)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hf.write("in.tif", hf.Raster(IMAGE, transform=(2, 0, 100, 0, -2, 900)))
    return tmp_path


def holefill(line):
    return main(line.split())


def test_fill_writes_the_image_its_mask_its_uncertainty_and_a_report(folder, capsys):
    assert (
        holefill("fill in.tif out.tif --report r.json --filled-mask m.tif --uncertainty u.tif") == 0
    )
    result = hf.fill(IMAGE)
    for name, expected in [("out", result.data), ("m", HOLES), ("u", result.uncertainty)]:
        written = hf.read(f"{name}.tif")
        assert np.array_equal(written.data, expected)
        assert written.transform == (2, 0, 100, 0, -2, 900)
    assert json.loads((folder / "r.json").read_text()) == result.report.to_dict()
    assert capsys.readouterr().out == f"{result.report}\n"


def test_method_options_and_masks_reach_the_fill():
    painted, lake = disc(TRUTH.shape, (9, 9), 4), disc(TRUTH.shape, (40, 40), 9)
    hf.write("paint.png", np.uint8(255) * painted)
    hf.write("lake.npy", lake)
    hf.write("roof.npy", TRUTH)
    options = "--window 5 --order 1 --no-stabilize --lower -9 --upper roof.npy --spacing 1 2"
    assert (
        holefill(f"fill in.tif out.tif --method pinc --mask paint.png --exclude lake.npy {options}")
        == 0
    )
    expected = hf.fill(IMAGE, painted, method="pinc", exclude=lake, window=5, order=1,
                       stabilize=False, lower=-9, upper=TRUTH, spacing=(1, 2))  # fmt: skip
    assert np.array_equal(hf.read("out.tif").data, expected.data, equal_nan=True)


def test_help_has_every_option_of_every_method(capsys):
    assert holefill("fill --help") == 0
    text = capsys.readouterr().out
    for method in [*METHODS.values(), *CLOUD_METHODS.values()]:
        assert all(f"--{name.replace('_', '-')}" in text for name in method.options)


def test_the_input_is_replaced_only_when_asked(folder, capsys):
    before = (folder / "in.tif").read_bytes()
    for outputs in ("./in.tif", "out.tif --report in.tif", "out.tif --filled-mask in.tif"):
        assert holefill(f"fill in.tif {outputs}") == 1
        assert "--overwrite" in capsys.readouterr().err
    assert (folder / "in.tif").read_bytes() == before
    assert holefill("fill in.tif in.tif --overwrite") == 0
    assert not hf.read("in.tif").missing.any()


def test_zeros_of_a_depth_frame_are_offered_not_assumed(capsys):
    depth = np.where(HOLES, 0, 5000 + 500 * TRUTH).astype(np.uint16)
    hf.write("depth.png", depth)
    assert holefill("fill depth.png out.png") == 0
    assert "--nodata 0" in capsys.readouterr().err
    assert np.array_equal(hf.read("out.png").data, depth)
    assert holefill("fill depth.png out.png --nodata 0") == 0
    assert hf.read("out.png").data.all()


def test_what_the_format_loses_is_one_line(capsys):
    assert holefill("fill in.tif out.npy --method nearest") == 0
    assert capsys.readouterr().err == "Warning: out.npy cannot hold the position, pixel size.\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.tif out.tif", "does not exist"),
        ("in.tif out.xyzzy", "no known extension"),
        ("in.tif nowhere/out.tif", "folder nowhere"),
        ("in.tif out.tif --method magic", "no method"),
        ("in.tif out.tif --window 9", "no option 'window'"),
        ("in.tif out.tif --method pinc --window 4", "odd number"),
        ("in.tif out.tif --method pinc --window wide", "--window"),
        ("in.tif out.tif --method pinc --upper sky", "--upper takes"),
        ("in.tif out.tif --method nc --uncertainty u.tif", "no uncertainty"),
        ("in.tif out.tif --filled-mask out.tif", "same name"),
        ("in.tif out.tif --colour red", "--colour"),
        ("in.tif", "OUT"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(folder, capsys, arguments, cause):
    assert holefill(f"fill {arguments}") != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.name for path in folder.iterdir()] == ["in.tif"]


def test_compare_prints_and_saves(folder, capsys):
    assert holefill("compare in.tif --method nearest --method spline --csv t.csv --plot p.png") == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:3]] == [
        "spline",
        "nearest",
    ]
    assert (folder / "t.csv").read_text().startswith("method,rmse,mae,seconds")
    assert hf.read("p.png").data.std() > 0


def outcomes(capsys):
    return dict(line.split()[:2] for line in capsys.readouterr().out.splitlines()[1:-1])


def test_a_batch_goes_past_a_bad_file_and_resumes(folder, capsys):
    (folder / "bad.png").write_bytes(b"no image")
    (folder / "notes.doc").write_text("not ours")
    hf.write("other.npy", IMAGE.T)
    line = "fill . out --method spline --report r.json --resume"
    assert holefill(line) == 1
    assert outcomes(capsys) == {"bad.png": "failed", "in.tif": "filled", "other.npy": "filled"}
    expected = hf.fill(IMAGE, method="spline").data
    assert np.array_equal(hf.read("out/in.tif").data, expected, equal_nan=True)
    assert json.loads((folder / "out/in.tif.r.json").read_text())["method"] == "spline"

    (folder / "bad.png").unlink()
    (folder / "out/other.npy.r.json").unlink()
    assert holefill(line) == 0
    assert outcomes(capsys) == {"in.tif": "kept", "other.npy": "filled"}
    hf.write("in.tif", IMAGE[1:])
    holefill(line)
    assert outcomes(capsys) == {"in.tif": "filled", "other.npy": "kept"}
    holefill(line.replace("spline", "nearest"))
    assert set(outcomes(capsys).values()) == {"filled"}


def test_a_batch_destroys_no_input(folder, capsys):
    before = (folder / "in.tif").read_bytes()
    assert holefill("fill . .") == 1
    assert "is an input" in capsys.readouterr().out
    assert holefill("fill in.tif in.tif out") == 1
    assert "2 inputs are called in.tif" in capsys.readouterr().err
    hf.write("b.tif", IMAGE)
    hf.write("c.tif", IMAGE)
    assert holefill("fill b.tif c.tif in.tif") == 1  # as a wildcard without OUT gives
    assert "must be a folder" in capsys.readouterr().err
    assert (folder / "in.tif").read_bytes() == before


def test_info_counts_what_fill_would_do(capsys):
    hf.write("pot.ply", broken_pot())
    hf.write("survey.laz", survey(side=120))
    assert holefill("info in.tif") == holefill("info pot.ply") == holefill("info survey.laz") == 0
    text, report = capsys.readouterr().out, hf.fill(IMAGE, method="nearest").report
    assert f"To fill: {report.holes_filled} holes ({report.pixels_filled} pixels)" in text
    assert f"Found {len(hf.fill_mesh(broken_pot()).holes)} holes" in text
    assert "A cloud of" in text


def test_every_flag_that_says_how_to_fill_can_be_a_setting():
    where = {"settings", "overwrite", "resume", "scheduler"}
    where |= {"report", "filled_mask", "uncertainty", "holes_table"}
    assert commands._FILL_FLAGS.keys() - where == SETTINGS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "Cannot read"),
        ("[1]", "must hold"),
        ('{"format_version": 2, "settings": {}}', "later release"),
        ('{"format_version": 1, "settings": {"report": "in.tif"}}', "no setting 'report'"),
        ('{"format_version": 1, "settings": {"mask": 3}}', "the name of a file"),
        ('{"format_version": 1, "settings": {"nodata": "none"}}', "a number"),
        ('{"format_version": 1, "settings": {"max_area": 3}}', "does not apply"),
    ],
)
def test_bad_settings_get_one_line(folder, capsys, content, cause):
    (folder / "s.json").write_text(content)
    assert holefill("fill in.tif out.tif --settings s.json") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_overrule_settings_however_those_were_saved(folder, encoding):
    settings = {"format_version": 1, "settings": {"method": "pinc", "window": 5, "order": 0}}
    (folder / "s.json").write_text(json.dumps(settings), encoding=encoding)
    assert holefill("fill in.tif out.tif --settings s.json --order 1") == 0
    expected = hf.fill(IMAGE, method="pinc", window=5, order=1).data
    assert np.array_equal(hf.read("out.tif").data, expected)


def test_a_stack_by_slice_by_frame_and_as_a_volume(capsys):
    stack = np.array([IMAGE, np.full_like(IMAGE, np.nan), IMAGE + 1])
    hf.write("stack.npy", stack)
    assert holefill("fill stack.npy out.npy") == 0
    assert "--spatial-dims 3" in capsys.readouterr().err
    assert holefill("fill stack.npy out.npy --frame 2") == 0
    assert np.isnan(np.load("out.npy")).any(axis=(1, 2)).tolist() == [True, True, False]
    assert holefill("fill stack.npy out.npy --frame 3") == 1
    assert holefill("fill stack.npy out.npy --spatial-dims 3 --voxel-size 4 1 1") == 0
    expected = hf.fill(stack, spatial_dims=3, spacing=(4, 1, 1)).data
    assert np.array_equal(np.load("out.npy"), expected)


def test_painted_damage_that_one_frames_fill_leaves_counts_as_missing():
    hf.write("stack.npy", np.array([TRUTH, TRUTH]))
    hf.write("paint.npy", disc(TRUTH.shape, (30, 30), 12))
    assert holefill("fill stack.npy out.npy --frame 1 --mask paint.npy --method nc") == 0
    assert np.isnan(np.load("out.npy")[:, 30, 30]).tolist() == [False, True]


def test_a_journal_of_version_1_is_resumed(folder, capsys):
    def stamp(name):
        return [(folder / name).stat().st_size, (folder / name).stat().st_mtime_ns]

    (folder / "out").mkdir()
    hf.write("out/in.tif", TRUTH)
    inputs = {"release": version("napari-holefill"), "settings": {"method": "auto"}}
    entry = {"inputs": inputs | {"files": [stamp("in.tif")]}, "summary": "Filled."}
    files = {"in.tif": entry | {"outputs": {"in.tif": stamp("out/in.tif")}}}
    (folder / "out/holefill-batch.json").write_text(
        json.dumps({"format_version": 1, "files": files})
    )
    assert holefill("fill . out --resume") == 0
    assert outcomes(capsys) == {"in.tif": "kept"}
