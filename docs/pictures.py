"""Draw the pictures in the docs. It needs a display: `xvfb-run -a python docs/pictures.py`."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import napari
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from skimage import data, draw
from skimage.restoration import inpaint_biharmonic

import napari_holefill as hf

PLUGIN = "napari-holefill"
FOLDER = Path(__file__).parent / "images"


def side_by_side() -> None:
    disparity = data.stereo_motorcycle()[2][130:226, 520:616]
    scenes = [data.brick()[96:192, 96:192], data.camera()[310:406, 250:346], disparity]
    holes = np.zeros((96, 96), bool)
    for centre in ((28, 30), (66, 62), (26, 72), (72, 22)):
        holes[draw.disk(centre, 11)] = True
    figure = Figure(figsize=(10, 6.3), layout="constrained")
    grey = colormaps["gray"].with_extremes(bad="deeppink")
    for row, scene in zip(figure.subplots(3, 5), scenes, strict=True):
        truth = np.where(np.isfinite(scene), scene, np.nan)
        damaged = np.where(holes, np.nan, truth)
        result = hf.fill(damaged, region="all")
        peer = inpaint_biharmonic(np.nan_to_num(damaged), np.isnan(damaged))
        panels = {"damaged": damaged, "scikit-image": peer, "auto": result.data, "truth": truth}
        for axes, (title, image) in zip(row, panels.items(), strict=False):
            error = (
                np.sqrt(np.nanmean((image - truth)[holes] ** 2)) if np.isfinite(image).all() else 0
            )
            axes.imshow(image, cmap=grey, clim=(np.nanmin(truth), np.nanmax(truth)))
            axes.set_title(f"{title}, RMSE {error:.1f}" if error else title, fontsize=10)
        row[4].imshow(result.uncertainty, cmap="inferno")
        row[4].set_title("auto's uncertainty", fontsize=10)
        for axes in row:
            axes.set_axis_off()
    figure.savefig(FOLDER / "side-by-side.png", dpi=90)


def wait(busy: Callable[[], bool]) -> None:
    end = time.monotonic() + 0.7
    while busy() or time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)


def elevation_model() -> hf.Raster:
    rng = np.random.default_rng(3)
    noise = [ndimage.gaussian_filter(rng.normal(size=(420, 460)), 2**k) for k in range(6)]
    heights = 900 + 12 * sum(4**k * -np.abs(octave) for k, octave in enumerate(noise))
    y, x = np.indices(heights.shape)
    heights[(noise[3] > 1.7 * noise[3].std()) | (np.hypot(y - 210, x - 230) > 270)] = np.nan
    return hf.Raster(heights.astype(np.float32), transform=(30, 0, 5e5, 0, -30, 47e5))


def turned_surface() -> hf.Raster:
    rng = np.random.default_rng(1)
    y, x = np.indices((280, 300))
    grooves = np.sin(np.hypot(y + 300, x + 200) / 3) + 0.06 * rng.normal(size=y.shape)
    dropouts = ndimage.gaussian_filter(rng.normal(size=y.shape), 4) > 0.1
    heights = np.where(dropouts, np.nan, 1e-6 * grooves)
    return hf.Raster(heights, spacing=(0.6, 0.6), unit="µm", attributes={"height unit": "m"})


@contextmanager
def picture(viewer: Any, name: str, title: str = "Fill holes") -> Iterator[Any]:
    """Yield the docked widget, then save the window and empty it."""
    dock, widget = viewer.window.add_plugin_dock_widget(PLUGIN, title)
    wait(lambda: title == "Fill holes" and widget.holes.is_counting)
    yield widget
    viewer.reset_view()
    wait(lambda: False)
    shot = Image.fromarray(viewer.window.screenshot(flash=False)[..., :3])
    shot.quantize(method=Image.Quantize.MAXCOVERAGE).save(FOLDER / name, optimize=True)
    viewer.window.remove_dock_widget(dock)
    viewer.layers.clear()


def fill(widget: Any) -> None:
    widget.runner.button.native.click()
    wait(lambda: widget.runner.task.running)


def walk_throughs(scratch: Path) -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1300, 760)
    viewer.open_sample(PLUGIN, "motorcycle")
    with picture(viewer, "depth.png") as widget:
        widget.use_background.native.click()
        fill(widget)
    hf.write(scratch / "relief.tif", elevation_model())
    viewer.open(scratch / "relief.tif", plugin=PLUGIN)
    with picture(viewer, "elevation.png") as widget:
        fill(widget)
        viewer.layers["relief uncertainty"].visible = True
        viewer.layers["relief filled pixels"].visible = False
    hf.write(scratch / "turned.x3p", turned_surface())
    viewer.open(scratch / "turned.x3p", plugin=PLUGIN)
    with picture(viewer, "height-map.png") as widget:
        fill(widget)
    viewer.open_sample(PLUGIN, "stack")
    with picture(viewer, "stack.png") as widget:
        widget.holes.scope.value = "volumes"
        fill(widget)
        viewer.dims.set_current_step(0, 18)
        viewer.layers["nuclei filled pixels"].visible = False
    for sample, kind in (("lidar", "a point cloud"), ("pot", "a mesh")):
        viewer.open_sample(PLUGIN, sample)
        with picture(viewer, f"{sample}.png", f"Find holes in {kind}") as widget:
            fill(widget)
    viewer.close()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    side_by_side()
    with tempfile.TemporaryDirectory() as folder:
        walk_throughs(Path(folder))
