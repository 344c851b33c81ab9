"""The manual builds, its links lead somewhere, and its examples run."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import blobs, damaged, disc, ground, terrain, without

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.datasets.lidar import survey
from napari_holefill.datasets.nuclei import nuclei
from napari_holefill.datasets.pot import broken_pot
from napari_holefill.raster.methods.table import METHODS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The files that the manual names."""
    folder, heights = tmp_path_factory.mktemp("examples"), damaged(terrain(), blobs())
    y, x = np.indices(heights.shape)
    seen = ~blobs()
    grid = np.where(seen, np.cumsum(seen).reshape(seen.shape) - 1, -1)
    depths = (2 + 0.05 * terrain())[seen]
    scan = np.column_stack([(x[seen] - 36) * depths / 90, (y[seen] - 32) * depths / 90, depths])
    stack = nuclei().data[5:25, :60, :60].copy()
    stack[12, disc((60, 60), (30, 30), 5)] = np.nan
    records = {
        "dem.tif scans/a.tif": hf.Raster(heights, transform=(1, 0, 5, 0, -1, 5)),
        "tiles/west.tif": hf.Raster(heights[:, :36], transform=(1, 0, 5, 0, -1, 5)),
        "tiles/east.tif": hf.Raster(heights[:, 36:], transform=(1, 0, 41, 0, -1, 5)),
        "depth.png scans/b.png": np.where(blobs(), 0, 5000 + 500 * terrain()).astype(np.uint16),
        "photograph.png": (128 + 30 * terrain()).astype(np.uint8),
        "scratches.png": blobs().astype(np.uint8),
        "surface.x3p": hf.Raster(
            heights, spacing=(1, 1), unit="µm", attributes={"height unit": "m"}
        ),
        "stack.ome.tif image.ome.zarr": hf.Raster(stack, spacing=(0.6, 0.25, 0.25), unit="µm"),
        "survey.laz": survey(side=120),
        "raw.las": hf.PointCloud(without(ground(), (30, 30), 5)),
        "scan.pcd": hf.PointCloud(scan, grid=grid),
        "pot.ply scan.obj part.stl": hf.Mesh(broken_pot().vertices, broken_pot().faces),
    }
    for names, record in records.items():
        for name in names.split():
            (folder / name).parent.mkdir(exist_ok=True)
            hf.write(folder / name, record)
    table = without(ground(), (30, 30), 5)
    np.savetxt(folder / "table.csv", np.column_stack([range(len(table)), table]), delimiter=",")
    (folder / "settings.json").write_text(blocks(ROOT / "docs/batches.md", "json")[0])
    return folder


@pytest.fixture
def among_examples(examples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "here"))


@pytest.mark.usefixtures("among_examples")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_examples_run(page, request):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
    names = {"viewer": request.getfixturevalue("viewer")} if page.name == "viewer.md" else {}
    for code in blocks(page, "python") if page.name != "architecture.md" else ():
        exec(code, names)
    for line in "".join(blocks(page, "sh")).splitlines():
        # tests/test_cluster.py runs --scheduler, on a cluster of its own.
        if line.startswith("holefill") and "--scheduler" not in line:
            assert main(shlex.split(line, comments=True)[1:]) == 0, line


def test_the_architecture_pages_method_works(monkeypatch):
    from typing import Annotated

    from napari_holefill.core.options import Method, Range
    from napari_holefill.raster.estimate import Estimate
    from napari_holefill.raster.patch import Patch

    names = {"Annotated": Annotated, "Range": Range, "Estimate": Estimate, "Patch": Patch}
    exec(blocks(ROOT / "docs/architecture.md", "python")[0], names)
    monkeypatch.setitem(METHODS, "level", Method("level", "Level", names["level"]))
    assert (hf.fill(terrain(), blobs(), method="level", height=7).data[blobs()] == 7).all()


def test_the_site_builds_with_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    api = (tmp_path / "api/index.html").read_text(encoding="utf-8")
    assert [name for name in hf.__all__ if f'id="napari_holefill.{name}"' not in api] == []
