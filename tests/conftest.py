import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Otherwise each worker waits for napari to compile its triangulation of Shapes.
os.environ.setdefault("NAPARI_TRIANGULATION_BACKEND", "Pure python")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--with-packaging", action="store_true", help="also build and install")


@pytest.fixture(scope="session")
def real_files():
    """The folder of real instrument files, which cannot be shipped."""
    if not os.environ.get("HOLEFILL_DATA"):
        pytest.skip("HOLEFILL_DATA does not name the folder of real files")
    folder = Path(os.environ["HOLEFILL_DATA"])
    return folder / "files" if (folder / "files").is_dir() else folder


@pytest.fixture
def small_tiles(monkeypatch):
    """Cut modest images into many tiles."""
    from napari_holefill.raster.tiled.scales import SCALES, Scales

    monkeypatch.setitem(
        SCALES, 2, Scales(128**2, side=96, margin=64, feather=8, bin=4, deep=24, solved=12_000)
    )
    monkeypatch.setitem(
        SCALES, 3, Scales(40**3, side=32, margin=24, feather=4, bin=4, deep=8, solved=20_000)
    )


@pytest.fixture
def viewer(request):
    """A real viewer that knows this plugin."""
    from napari_holefill.plugin.demo import has_display

    if not has_display():
        pytest.skip("needs a display; python run.py test provides one")
    import npe2

    # napari collects garbage for every layer that comes or goes, and numba leaves a large heap.
    gc.collect()
    gc.freeze()
    viewer = request.getfixturevalue("make_napari_viewer")(show=True)
    manager = npe2.PluginManager.instance()
    if "napari-holefill" not in manager:
        manager.register(npe2.PluginManifest.from_distribution("napari-holefill"))
    return viewer
