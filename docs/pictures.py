"""Draw the pictures in the docs, by going through each walk-through in a real viewer.

It needs a display: `xvfb-run -a -s "-screen 0 1400x900x24" python docs/pictures.py [NAME ...]`.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
from matplotlib import cbook, colormaps
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from skimage import data, draw
from skimage.restoration import inpaint_biharmonic

import napari_holefill as hf
from napari_holefill.plugin import samples
from napari_holefill.plugin.display.camera import camera_of
from napari_holefill.plugin.display.shading import lit, shade

PLUGIN = "napari-holefill"
FOLDER = Path(__file__).parent / "images"
SCREEN = (1366, 768)
ANIMATION_WIDTH, ANIMATION_COLOURS = 1024, 96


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


class Sitting:
    """A viewer on a small screen, and a user who waits for each click to take effect."""

    def __init__(self, scratch: Path) -> None:
        """Open the viewer. Files go into `scratch`."""
        self.viewer, self._scratch, self._docks = napari.Viewer(), scratch, []
        self.viewer.window.resize(*SCREEN)
        self.widget: Any = None
        QApplication.processEvents()

    def open(self, name: str, record: Any) -> None:
        """Save a record, and open its file."""
        hf.write(self._scratch / name, record)
        self.viewer.open(self._scratch / name, plugin=PLUGIN)

    def dock(self, title: str = "Fill holes") -> Any:
        """Open a widget."""
        dock, widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, title)
        self._docks.append(dock)
        self.widget = getattr(widget, "page", widget)
        self.wait()
        return self.widget

    def wait(self) -> None:
        """Let the widget finish."""
        end = time.monotonic() + 0.7
        while time.monotonic() < end:
            QApplication.processEvents()
            time.sleep(0.01)
            if getattr(self.widget, "is_busy", False) or self.widget.runner.task.running:
                end = time.monotonic() + 0.7

    def click(self, *buttons: Any) -> None:
        """Press each button in turn."""
        for button in buttons:
            button.native.click()
            self.wait()

    def screen(self, pointing_at: Any = None) -> Image.Image:
        """Return the window, with a ring around the button that is about to be pressed."""
        self.wait()
        shot = Image.fromarray(self.viewer.window.screenshot(flash=False)[..., :3])
        if pointing_at is not None:
            button = pointing_at.native
            corner = button.mapTo(button.window(), QPoint(-3, -3))
            box = (
                corner.x(),
                corner.y(),
                corner.x() + button.width() + 5,
                corner.y() + button.height() + 5,
            )
            ImageDraw.Draw(shot).rounded_rectangle(box, 6, outline="orange", width=3)
        return shot

    def save(self, name: str) -> None:
        """Save the window as a picture."""
        shot = self.screen().quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1)
        shot.save(FOLDER / name, optimize=True)

    def clear(self) -> None:
        """Close the widgets and the layers."""
        while self._docks:
            self.viewer.window.remove_dock_widget(self._docks.pop())
        self.viewer.layers.clear()
        self.viewer.dims.ndisplay, camera_of(self.viewer).angles = 2, (0, 0, 0)


def depth(sitting: Sitting) -> None:
    sitting.viewer.open_sample(PLUGIN, "motorcycle")
    widget, frames = sitting.dock(), []
    steps = [
        (widget.offers.disparity, 1800),
        (widget.offers.guide, 900),
        (widget.runner.button, 900),
        (widget.view_bar.outlines, 1800),
        (widget.before, 1300),
        (widget.before, 1000),
        (widget.view_bar.outlines, 1300),
    ]
    for button, milliseconds in steps:
        frames.append((sitting.screen(button), milliseconds))
        sitting.click(button)
    sitting.click(widget.table.next)
    frames.append((sitting.screen(), 3000))
    sitting.save("depth.png")
    animate(frames, FOLDER / "fill.gif")


def animate(frames: list[tuple[Image.Image, int]], path: Path) -> None:
    size = ANIMATION_WIDTH, ANIMATION_WIDTH * SCREEN[1] // SCREEN[0]
    shots = [shot.resize(size, Image.Resampling.LANCZOS) for shot, _ in frames]
    # With one palette, a frame stores only what has changed.
    sheet = Image.fromarray(np.vstack([np.asarray(shot) for shot in shots]))
    palette = sheet.quantize(ANIMATION_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *others = (shot.quantize(palette=palette, dither=Image.Dither.NONE) for shot in shots)
    durations = [milliseconds for _, milliseconds in frames]
    first.save(path, save_all=True, append_images=others, duration=durations, loop=0, optimize=True)


def elevation(sitting: Sitting) -> None:
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].copy()
    noise = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=heights.shape), 5)
    heights[noise > 2.2 * noise.std()] = -32768
    place = {"transform": (1 / 1200, 0, -84.41375, 0, -1 / 1200, 36.73292), "crs": "EPSG:4326"}
    sitting.open("fault.tif", hf.Raster(heights, nodata=-32768, value_unit="m", **place))
    widget = sitting.dock()
    sitting.click(widget.runner.button, widget.view_bar.relief)
    widget.table.sort_by("error")
    sitting.click(widget.table.next)
    camera_of(sitting.viewer).zoom /= 2
    sitting.save("elevation.png")
    widget.method.value = "kriging"
    sitting.click(widget.redo, widget.view_bar.in_3d)
    widget.show_tab("Report")
    sitting.save("elevation-3d.png")


def height_map(sitting: Sitting) -> None:
    rng = np.random.default_rng(1)
    y, x = np.indices((280, 300))
    grain = ndimage.gaussian_filter(rng.normal(size=y.shape), 1)
    truth = 1e-6 * (np.sin(np.hypot(y + 300, x + 200) / 3) + 1.2 * grain)
    dropouts = ndimage.gaussian_filter(rng.normal(size=y.shape), 7) > 0.033
    scan = hf.Raster(
        np.where(dropouts, np.nan, truth),
        spacing=(0.6, 0.6),
        unit="µm",
        value_unit="m",
        heights=True,
    )
    result, part = hf.fill(scan, region="all"), np.s_[70:210, 80:220]
    panels = {"truth": truth, "best guess": result.data, "realistic": result.sample(1)}
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for axes, (title, heights) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        shades = shade(heights, np.ones(2), like=truth)[part]
        axes.imshow(lit(np.full((*shades.shape, 3), 0.7), shades))
        axes.contour(dropouts[part], [0.5], colors="darkorange", linewidths=1)
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(FOLDER / "height-map-relief.png", dpi=90)

    # The part is a cylinder with a radius of 0.3 mm.
    form = 1e-6 * (0.6 * (x - 130)) ** 2 / 600
    sitting.open("turned.x3p", replace(scan, data=scan.data - form))
    widget = sitting.dock()
    widget.holes.region.value, widget.look.value = "all", "realistic"
    sitting.click(widget.runner.button, widget.view_bar.relief)
    widget.view_bar.levelling.value = 2
    measure = sitting.dock("Measure with error bars")
    measure.more.button.native.click()
    measure.form.value, measure.short_cutoff.value, measure.long_cutoff.value = 2, "2.5", "25"
    sitting.click(measure.runner.button)
    sitting.save("height-map.png")
    print(f"{dropouts.mean():.0%} is missing.", measure.measurements, sep="\n")
    for title in ("truth", "best guess"):
        whole = hf.fill(replace(scan, data=panels[title] - form))
        print(title, whole.measure(form=2, short_cutoff=2.5, long_cutoff=25), sep="\n")


def stack(sitting: Sitting) -> None:
    ((data, options, _),) = samples.film()
    sitting.viewer.add_image(data, **options)
    widget = sitting.dock()
    sitting.click(widget.runner.button)
    widget.table.choose(2)
    sitting.save("stack.png")


def change(sitting: Sitting) -> None:
    before = 1.0 * cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:240, :260]
    rng, (y, x) = np.random.default_rng(2), np.indices(before.shape)
    moved = sum(
        height * np.maximum(1 - ((y - row) ** 2 + (x - column) ** 2) / radius**2, 0)
        for row, column, radius, height in ((90, 100, 45, -40), (160, 170, 40, 30))
    )
    moved = moved + 2 * ndimage.gaussian_filter(rng.normal(size=y.shape), 1)
    place = {"transform": (10, 0, 7e5, 0, -10, 4.06e6), "crs": "EPSG:32616", "value_unit": "m"}
    for name, heights in (("before.tif", before), ("after.tif", before + moved)):
        noise = ndimage.gaussian_filter(rng.normal(size=y.shape), 5)
        voids = np.pad((noise > 1.8 * noise.std())[2:-2, 2:-2], 2)
        sitting.open(name, hf.Raster(np.where(voids, np.nan, heights), **place))
    widget = sitting.dock()
    sitting.click(widget.runner.button, widget.view_bar.relief)
    measure = sitting.dock("Measure with error bars")
    measure.image.choose(sitting.viewer.layers["after"])
    measure.reference.choose(sitting.viewer.layers["before"])
    sitting.click(measure.runner.button)
    sitting.save("change.png")
    print(measure.measurements, 100 * np.array([-moved.clip(max=0).sum(), moved.clip(0).sum()]))


def trace(sitting: Sitting) -> None:
    rng, (t, y, x) = np.random.default_rng(0), np.indices((16, 120, 150))
    film, cells = np.full(t.shape, 100.0), np.zeros(t.shape, np.uint8)
    for number, (row, column, peak) in enumerate(((35, 35, 5), (80, 60, 9), (45, 105, 13)), 1):
        radius = np.hypot(y - row - t / 2, x - column - t) / 16
        glow = 300 + 500 * np.exp(-(((t - peak) / 3) ** 2))
        cells[radius < 1], film = number, film + glow / (1 + radius**12)
    film = rng.poisson(film).astype(np.uint16)
    film[(abs(t - 8) < 2) & (np.hypot(y - 72, x - 58) < 17)] = 0
    sitting.open("film.tif", hf.Raster(film, nodata=0, axes="TYX"))
    labels = sitting.viewer.add_labels(cells, name="cells", opacity=0.25)
    sitting.viewer.dims.set_current_step(0, 8)
    measure = sitting.dock("Measure with error bars")
    measure.region.choose(labels)
    sitting.click(measure.runner.button)
    sitting.save("trace.png")


def lidar(sitting: Sitting) -> None:
    sitting.viewer.open_sample(PLUGIN, "lidar")
    widget = sitting.dock()
    sitting.click(widget.ground, widget.runner.button, widget.table.next, widget.table.next)
    sitting.viewer.reset_view()
    sitting.save("lidar.png")


def pot(sitting: Sitting) -> None:
    sitting.viewer.open_sample(PLUGIN, "pot")
    widget = sitting.dock()
    sitting.click(widget.runner.button, widget.table.next, widget.table.next)
    sitting.save("pot.png")


def main(names: list[str]) -> None:
    FOLDER.mkdir(exist_ok=True)
    if not names or "side_by_side" in names:
        side_by_side()
    with tempfile.TemporaryDirectory() as folder:
        sitting = Sitting(Path(folder))
        for walk_through in (depth, elevation, change, height_map, stack, trace, lidar, pot):
            if not names or walk_through.__name__ in names:
                walk_through(sitting)
                sitting.clear()
        sitting.viewer.close()


if __name__ == "__main__":
    main(sys.argv[1:])
