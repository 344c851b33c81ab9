"""Draw the pictures in the docs. It needs a display: `xvfb-run -a python docs/pictures.py`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication
from skimage import data, draw
from skimage.restoration import inpaint_biharmonic

import napari_holefill as hf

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


def screenshot(viewer: Any, name: str) -> None:
    wait(lambda: False)
    shot = Image.fromarray(viewer.window.screenshot(flash=False)[..., :3])
    shot.save(FOLDER / name, optimize=True)


def widgets() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1300, 760)
    viewer.open_sample("napari-holefill", "motorcycle")
    dock, widget = viewer.window.add_plugin_dock_widget("napari-holefill", "Fill holes")
    wait(lambda: widget.holes.is_counting)
    widget.runner.button.native.click()
    wait(lambda: widget.runner.task.running)
    viewer.reset_view()
    screenshot(viewer, "fill.png")
    for sample, name in (("lidar", "a point cloud"), ("pot", "a mesh")):
        viewer.window.remove_dock_widget(dock)
        viewer.layers.clear()
        viewer.open_sample("napari-holefill", sample)
        dock, widget = viewer.window.add_plugin_dock_widget(
            "napari-holefill", f"Find holes in {name}"
        )
        widget.runner.button.native.click()
        wait(lambda task=widget.runner.task: task.running)
        viewer.reset_view()
        screenshot(viewer, f"{sample}.png")
    viewer.close()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    side_by_side()
    widgets()
