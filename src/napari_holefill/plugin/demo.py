"""Show the main job on a sample: `python -m napari_holefill.plugin.demo [PICTURE]`."""

import os
import sys
from pathlib import Path

from napari_holefill.plugin.layers.looks import HOLE_COLOUR
from napari_holefill.plugin.samples import motorcycle
from napari_holefill.raster.fill import fill


def has_display() -> bool:
    """Tell whether a window can open. Without a display, Qt would abort the process."""
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        return False
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def open_viewer() -> None:
    """Open napari with the sample and the Fill widget."""
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-holefill", "motorcycle")
    viewer.window.add_plugin_dock_widget("napari-holefill", "Fill holes")
    napari.run()


def write_picture(path: Path) -> None:
    """Fill the sample, and draw it before and after."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    (colour_image, _, _), (disparity, looks, _) = motorcycle()
    print("Filling the sample. The first run also compiles the numerical code.", flush=True)
    result = fill(disparity, guide=colour_image, measure="disparity")
    figure = Figure(figsize=(12, 4.3), layout="constrained")
    colours = colormaps["gray"].with_extremes(bad=HOLE_COLOUR)
    panels = {"Before": disparity, "After": result.data}
    for axes, (title, image) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.imshow(image, cmap=colours, clim=looks["contrast_limits"])
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(path)
    print(f"{result.report}\nThere is no display, so the result is in a picture: {path.resolve()}")


if __name__ == "__main__":
    if has_display():
        open_viewer()
    else:
        write_picture(Path(sys.argv[1] if len(sys.argv) > 1 else "holefill-demo.png"))
