"""How long each click holds up napari's window, on a 4096 × 4096 elevation model.

It needs a display: `xvfb-run -a python benchmarks/viewer.py`. For each click it prints the longest
time for which the window handled no event, from the click until all its work is shown. That
includes napari's own drawing. The exit status is 1 if any is above the limit.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QFileDialog
from scipy import ndimage
from skimage import draw

import napari_holefill as hf

SIDE, HOLES, LIMIT = 4096, 400, 0.2
PLUGIN = "napari-holefill"


def elevation_model() -> hf.Raster:
    rng = np.random.default_rng(0)
    heights = rng.normal(0, 0.05, (SIDE, SIDE)).astype(np.float32)
    for side, size in ((16, 200), (64, 40), (256, 6)):
        hills = rng.normal(0, size, (side, side)).astype(np.float32)
        heights += ndimage.zoom(hills, SIDE / side, order=2)
    for centre in rng.integers(0, SIDE, (HOLES, 2)):
        heights[draw.disk(centre, min(2 + rng.exponential(5), 40), shape=heights.shape)] = -9999
    place = {"transform": (1, 0, 5e5, 0, -1, 47e5), "crs": "EPSG:32633"}
    return hf.Raster(heights, nodata=-9999, value_unit="m", **place)


def longest_pause(action: Callable[[], Any], is_busy: Callable[[], bool]) -> tuple[float, float]:
    """Return the longest gap between a timer's ticks, in wall time and in the GUI thread's own."""
    loop, timer, ticks, busy = QEventLoop(), QTimer(), [], []

    def tick() -> None:
        ticks.append((time.perf_counter(), time.thread_time()))
        if len(ticks) == 1:
            action()
        busy.append(is_busy())
        if len(busy) > 20 and not any(busy[-20:]):  # By then the last drawing is done.
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    wall, own = np.diff(ticks, axis=0).max(axis=0)
    return wall, own


def clicks(viewer: Any, widget: Any) -> dict[str, Callable[[], Any]]:
    def press(button: Any) -> Callable[[], Any]:
        return button.native.click

    bar, table = widget.view_bar, widget.table
    return {
        "Fill": press(widget.runner.button),
        "Before": press(widget.before),
        "After": press(widget.before),
        "Outlines off": press(bar.outlines),
        "Outlines on": press(bar.outlines),
        "Holes tab": lambda: widget.show_tab("Holes"),
        "Sort by error": lambda: table.sort_by("error"),
        "Next": press(table.next),
        "Next again": press(table.next),
        "Choose a method": lambda: setattr(widget.method, "value", "spline"),
        "Redo": press(widget.redo),
        "Revert": press(widget.revert),
        "Undo": press(widget.undo),
        "Relief on": press(bar.relief),
        "Before, in relief": press(widget.before),
        "After, in relief": press(widget.before),
        "3-D on": press(bar.in_3d),
        "Exaggerate": lambda: setattr(bar.exaggeration, "value", 3),
        "Next, in 3-D": press(table.next),
        "3-D off": press(bar.in_3d),
        "Relief off": press(bar.relief),
        "Paint damage": press(widget.holes.paint),
        "A stroke": lambda: viewer.layers.selection.active.paint((2000, 2000), 1),
        "Fill the paint": press(widget.runner.button),
        "Find defects": press(widget.holes.find),
        "Find defects again": press(widget.holes.find),
        "Save": press(widget.save),
    }


def main(folder: Path) -> int:
    hf.write(folder / "dem.tif", elevation_model())
    QFileDialog.getSaveFileName = lambda *_: (str(folder / "filled.tif"), "")
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.open(folder / "dem.tif", plugin=PLUGIN)
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Fill holes")[1].page
    longest_pause(lambda: None, lambda: widget.is_busy or widget.runner.is_preparing)
    print("| Click | Longest pause (s) | Of it, the window's own work (s) |\n|---|---|---|")
    worst = 0.0
    for name, action in clicks(viewer, widget).items():
        wall, own = longest_pause(action, lambda: widget.is_busy)
        print(f"| {name} | {wall:.2f} | {own:.2f} |", flush=True)
        worst = max(worst, wall)
    viewer.close()
    return int(worst > LIMIT)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
