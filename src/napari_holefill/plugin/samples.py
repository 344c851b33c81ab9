"""Sample data that needs no download."""

import numpy as np
from scipy import ndimage
from skimage import data, draw

from napari_holefill.core.arrays import Bools
from napari_holefill.datasets.film import crawling_cells
from napari_holefill.datasets.lidar import survey
from napari_holefill.datasets.nuclei import nuclei
from napari_holefill.datasets.pot import broken_pot
from napari_holefill.datasets.rockpile import rock_pile
from napari_holefill.plugin.layers.images import LayerData, image_layer
from napari_holefill.plugin.layers.opening import for_reader
from napari_holefill.records import Raster


def motorcycle() -> list[LayerData]:
    """Return a Middlebury 2014 disparity map (Scharstein et al.), and its colour image."""
    colours, _, disparity = data.stereo_motorcycle()
    values, options, kind = image_layer(Raster(colours, channel_axis=2), "motorcycle colour")
    return [
        (values, options | {"visible": False}, kind),
        image_layer(Raster(disparity), "motorcycle disparity"),
    ]


def damaged_cell() -> list[LayerData]:
    """Return scikit-image's phase image of a cell, with dust, scratches and dead rows."""
    image = data.cell().astype(np.float32)
    rng = np.random.default_rng(0)
    dust = ndimage.gaussian_filter(rng.standard_normal(image.shape), 4)
    image[(dust > np.quantile(dust, 0.97)) | _scratches(image.shape, 6, rng)] = np.nan
    image[[150, 151, 390, 391]] = np.nan
    return [image_layer(Raster(image, spacing=(0.107, 0.107), unit="µm"), "damaged cell")]


def stack() -> list[LayerData]:
    """Return a simulated confocal stack of nuclei, with a lost slice and a damaged block."""
    volume = nuclei()
    volume.data[18], volume.data[11:17, 60:88, 84:112] = np.nan, np.nan
    return [image_layer(volume, "nuclei")]


def film() -> list[LayerData]:
    """Return a simulated film of cells, with a bubble that lasts three frames and a lost frame."""
    cells = crawling_cells()
    cells.data[6:9, *draw.disk((96, 96), 26)], cells.data[12] = np.nan, np.nan
    return [image_layer(cells, "crawling cells")]


def rocks() -> list[LayerData]:
    """Return a simulated rock pile's true heights, and its scan."""
    scan, truth = rock_pile()
    values, options, kind = image_layer(Raster(truth), "rock pile truth")
    return [
        (values, options | {"visible": False}, kind),
        image_layer(Raster(scan), "rock pile scan"),
    ]


def lidar() -> list[LayerData]:
    """Return a simulated, classified survey with buildings, trees and a pond."""
    return for_reader(survey(), "lidar")


def photograph() -> list[LayerData]:
    """Return NASA's portrait of Eileen Collins with white scratches, and labels that mark them."""
    image = data.astronaut()
    scratches = _scratches(image.shape[:2], 14, np.random.default_rng(1))
    image[scratches] = 255
    labels = {"name": "scratches", "visible": False}
    picture = image_layer(Raster(image, channel_axis=2), "scratched photograph")
    return [picture, (scratches.astype(np.uint8), labels, "labels")]


def mesh() -> list[LayerData]:
    """Return a simulated scan of a pot, with holes."""
    return for_reader(broken_pot(), "pot")


def _scratches(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> Bools:
    lines = np.zeros(shape, bool)
    for _ in range(count):
        lines[draw.line(*rng.integers(0, shape), *rng.integers(0, shape))] = True
    return ndimage.binary_dilation(lines)
