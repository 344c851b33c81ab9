"""The manifest, the docs and the built packages."""

import os
import runpy
import shutil
import site
import subprocess
import sys
import venv
from graphlib import TopologicalSorter
from importlib.metadata import distribution
from pathlib import Path

import grimp
import npe2
import pytest
import yaml
from scenes import blobs, damaged, terrain

import napari_holefill as hf
from napari_holefill.io.formats import FORMATS, writable_suffixes
from napari_holefill.mesh.methods import METHODS as MESH_METHODS
from napari_holefill.points.methods import METHODS as POINT_METHODS
from napari_holefill.raster.methods.table import METHODS

ROOT = Path(__file__).parents[1]
MANIFEST = yaml.safe_load((ROOT / "napari.yaml").read_text(encoding="utf-8"))


def test_the_installed_manifest_is_current():
    installed = distribution("napari-holefill").locate_file("napari_holefill_manifest/napari.yaml")
    assert installed.read_bytes() == (ROOT / "napari.yaml").read_bytes(), "reinstall the package"


def test_generated_sections_are_current():
    for path, text in runpy.run_path(ROOT / "scripts" / "generate.py")["generated"]().items():
        assert path.read_text(encoding="utf-8") == text, "run scripts/generate.py"


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("napari_holefill", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 200


def test_the_manifest_has_no_misspelt_key_menu_or_command():
    from napari._app_model.constants import MenuId

    parsed = npe2.PluginManifest.from_file(ROOT / "napari.yaml")
    assert MANIFEST.keys() <= type(parsed).model_fields.keys()
    parts = dict(MANIFEST["contributions"])
    menus = parts.pop("menus")
    for kind, entries in parts.items():
        for entry, model in zip(entries, getattr(parsed.contributions, kind), strict=True):
            assert entry.keys() <= type(model).model_fields.keys()
    submenus = {submenu["id"] for submenu in parts["submenus"]}
    assert menus.keys() <= submenus | {str(menu) for menu in MenuId.contributables()}
    entries = [entry for group in (*parts.values(), *menus.values()) for entry in group]
    assert {e["command"] for e in entries if "command" in e} == {c["id"] for c in parts["commands"]}


def test_the_manifest_claims_every_format_but_those_that_mean_anything():
    general = set(runpy.run_path(ROOT / "scripts" / "generate.py")["GENERAL_SUFFIXES"])
    suffixes = {suffix for format_ in FORMATS for suffix in format_.suffixes}
    (reader,), (image, _, points, meshes) = (
        MANIFEST["contributions"][k] for k in ("readers", "writers")
    )
    assert {pattern[1:] for pattern in reader["filename_patterns"]} == suffixes - general
    assert set(image["filename_extensions"]) >= set(writable_suffixes(hf.Raster))
    assert set(points["filename_extensions"]) == set(writable_suffixes(hf.PointCloud))
    assert set(meshes["filename_extensions"]) == set(writable_suffixes(hf.Mesh))


@pytest.mark.parametrize(
    "method",
    [*METHODS.values(), *POINT_METHODS.values(), *MESH_METHODS.values()],
    ids=lambda m: m.name,
)
def test_a_method_explains_itself_and_its_options(method):
    assert len(method.description) == 2
    assert all(option.help for option in method.options.values())


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_package_runs_outside_the_checkout(source, tmp_path, request):
    if not request.config.getoption("--with-packaging"):
        pytest.skip("needs the package index; add --with-packaging")

    def run(*command, folder=tmp_path):
        environment = {
            k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY")
        }
        return subprocess.check_output(command, cwd=folder, env=environment, text=True)

    copy = tmp_path / "source"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, copy)
        (package,) = tmp_path.glob("*.whl")
    else:
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Test"]):
            run("git", *step, folder=copy)
        package = f"git+{copy.as_uri()}"
    venv.create(tmp_path / "env")
    programs = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        programs / "python",
        "install",
        "--no-deps",
        package,
    )
    shutil.rmtree(copy)
    # The dependencies are borrowed. A path in a .pth file does not activate the editable install.
    own = run(programs / "python", "-c", "import site; print(site.getsitepackages()[-1])").strip()
    Path(own, "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    hf.write(tmp_path / "in.tif", damaged(terrain(), blobs()))
    assert "Filled" in run(
        programs / "holefill", "fill", "in.tif", "out.tif", "--method", "nearest"
    )
    script = (
        "import napari_holefill, npe2; print(napari_holefill.__file__);"
        "print(npe2.PluginManifest.from_distribution('napari-holefill')._source_file)"
    )
    assert all(line.startswith(own) for line in run(programs / "python", "-c", script).splitlines())
