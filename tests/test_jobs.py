"""A job checks its settings, and knows every file that it reads and writes."""

import json
from contextlib import closing
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pytest
from scenes import damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.core.notes import in_viewer_words
from napari_holefill.jobs import journal
from napari_holefill.jobs.batch import run_batch
from napari_holefill.jobs.files import files_of
from napari_holefill.jobs.job import Job

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold")

HOLE = disc((64, 72), (30, 30), 5)
MAP = hf.Raster(damaged(terrain(), HOLE).astype("f4"), transform=(2, 0, 100, 0, -2, 900))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    hf.write("in/a.bil", MAP)


def holefill(line):
    return main(f"fill {line} --method nearest".split())


@pytest.mark.parametrize(
    "setting",
    [
        {"saturated": "false"},
        {"wrap": 0},
        {"mosaic": "no"},
        {"invert_mask": "yes"},
        {"sample": 1.5},
        {"period": True},
        {"lower": [1]},
        {"frame": "a"},
        {"spacing": {}},
    ],
)
def test_a_setting_of_the_wrong_type_is_refused_by_its_name(setting, capsys):
    Path("s.json").write_text(json.dumps({"format_version": 1, "settings": setting}))
    assert holefill("in/a.bil b.tif --settings s.json") == 1
    assert f"--{next(iter(setting)).replace('_', '-')} takes" in capsys.readouterr().err


def test_a_job_is_frozen():
    job = Job.of({"classes": "2,9", "window": 5})
    assert job.classes == (2, 9)
    with pytest.raises(FrozenInstanceError):
        job.classes = None
    with pytest.raises(TypeError):
        job.method_options["window"] = 7


@pytest.mark.parametrize(
    "line",
    [
        "in/a.bil b.tif --settings s.json --report s.json",
        "in/a.bil b.tif --report in/a.hdr",
        "in/a.bil in/a.flt",
        "in/a.bil b.bil --report b.hdr",
        "in/a.bil b.npy --report b.npy.holefill",
        "in/a.bil m.tif --settings s.json",
        "in . --mosaic --settings s.json --report s.json",
        "a.xyz b.tif --cell-size 1 --report b.mask.tif",
    ],
)
def test_no_output_replaces_an_input_a_side_file_or_another_output(line, capsys):
    hf.write("m.tif", np.uint8(HOLE))
    Path("a.xyz").write_text("0 0 0\n")
    Path("s.json").write_text('{"format_version": 1, "settings": {"mask": "m.tif"}}')
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    assert holefill(line) == 1
    said = capsys.readouterr().err
    assert "is an input" in said or "same name" in said
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


@pytest.mark.parametrize("how", ["", "--mosaic"])
@pytest.mark.parametrize("name", ["in/a.hdr", "in/a.prj", "m.tfw", "out/a.bil.holefill"])
def test_resuming_notices_a_change_in_any_side_file(name, how, capsys):
    hf.write("m.tif", np.uint8(HOLE))
    line = f"in out --mask m.tif --resume {how}"
    assert holefill(line) == holefill(line) == 0
    assert " kept" in capsys.readouterr().err
    with Path(name).open("ab") as file:
        file.write(b"\n")
    assert holefill(line) == 0
    assert " kept" not in capsys.readouterr().err


def test_files_that_a_file_names_belong_to_it():
    texts = {"a.obj": "mtllib b c.mtl\n", "b c.mtl": "map_Kd d.png\n", "d.png": ""}
    texts |= {"a.vrt": "<SourceFilename>in/a.bil</SourceFilename><SourceFilename>a.vrt<"}
    for name, text in texts.items():
        Path(name).write_text(text)
    assert [path.name for path in files_of(Path("a.obj"))] == ["a.obj", "b c.mtl", "d.png"]
    assert Path("in/a.hdr") in files_of(Path("a.vrt"))


def test_the_journal_is_written_once_and_a_crash_loses_no_finished_file(monkeypatch):
    written, write = [], journal.write_text
    monkeypatch.setattr(journal, "write_text", lambda *a: (written.append(a), write(*a)))
    crashed, sources = journal.Journal(Path(), Job()), [Path(f"{n}.tif") for n in range(50)]
    for source in sources:
        crashed.note(crashed.inputs(source), [], journal.Row(source.name, "filled", ""))
    with next(Path().glob(".*.log")).open("a") as log:
        log.write('{"50.tif": {"inp')
    with closing(journal.Journal(Path(), Job(resume=True))) as resumed:
        assert all(resumed.kept(source) for source in sources)
    assert len(written) == 1
    assert not list(Path().glob(".*.log"))


def test_a_row_keeps_both_wordings_when_it_is_resumed():
    hf.write("depth.png", np.where(HOLE, 0, 5000 + 500 * terrain()).astype("u2"))
    for outcome in ("no holes", "kept"):
        (row,) = run_batch([Path("depth.png")], Path("out"), Job(resume=True))
        assert (row.outcome, row.has_remark) == (outcome, True)
        assert "add --nodata 0" in row.report
        assert "give 0 as the no-data value" in in_viewer_words(row.report)
