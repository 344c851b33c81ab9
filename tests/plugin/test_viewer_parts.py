"""Parts of the viewer that need no display: figures, wording, outlines, shade and holes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from scenes import disc, plane, terrain
from scipy import ndimage

from napari_holefill import fill
from napari_holefill.core.notes import in_viewer_words
from napari_holefill.jobs.job import For, Job
from napari_holefill.plugin.display.shading import LEVEL, height_mesh, shade
from napari_holefill.plugin.display.tracing import outline, pooled
from napari_holefill.plugin.layers.looks import palette_looks, value_looks
from napari_holefill.plugin.quantities import quantity
from napari_holefill.plugin.repair.account import hole_numbers
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.windows import cut_request
from napari_holefill.records import Raster


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (2.91e-6, "m", "2.91 µm"),
        (2900, "m", "2,900 m"),
        (0.04, "um", "40 nm"),
        (3.1e6, "m²", "3.1 km²"),
        (4e-10, "m²", "400 µm²"),
        (2e9, "µm³", "2 mm³"),
        (0.003, "V", "3 mV"),
        (12.34, "ft", "12.3 ft"),
        (0, "m", "0 m"),
        (np.nan, None, "–"),
    ],
)
def test_a_figure_gets_a_sensible_prefix(value, unit, text):
    assert quantity(value, unit) == text


def test_messages_name_controls_and_leave_file_names_alone():
    with pytest.raises(ValueError, match=r"^--max-edge does not apply") as refusal:
        Job(max_edge=1).check_applies(For.IMAGE)
    assert in_viewer_words(refusal.value) == "The setting “max edge” does not apply to an image."
    with pytest.raises(ValueError, match=r"^max_distance must be") as refusal:
        fill(np.eye(3), max_distance=0)
    assert in_viewer_words(refusal.value).startswith("“reach” must be")
    assert in_viewer_words(ValueError("Cannot read nodata tif.")) == "Cannot read nodata tif."
    assert hole_numbers(np.array([1, 2, 3, 7])) == "holes 1–3, 7"


@given(arrays(bool, (7, 9)))
def test_outlines_run_along_exactly_the_edges_of_the_mask(mask):
    lines, padded = outline(mask, (10, 20), 1), np.pad(mask, 1)
    assert np.abs(lines[:, 1]).sum() == sum(np.diff(padded, axis=k).sum() for k in (0, 1))
    for start, direction in lines:
        along = direction / np.abs(direction).sum()
        middle = start + along / 2 - (9, 19)
        one, other = (padded[*np.rint(middle + k * along[::-1]).astype(int)] for k in (-0.5, 0.5))
        assert one != other
    blocks = np.pad(mask, ((0, 1), (0, 3))).reshape(2, 4, 3, 4)
    assert np.array_equal(pooled(mask, 4), blocks.any(axis=(1, 3)))


def test_the_shade_is_lit_from_the_top_left_whatever_the_tilt_and_the_unit():
    y, x = np.indices((41, 41)) - 20
    hill = np.exp(-(y**2 + x**2) / 50) + 0.01 * terrain((41, 41))
    shades = shade(hill, np.ones(2))
    assert shades[16, 16] > LEVEL > shades[24, 24]
    tilted = shade(1e-6 * (hill + plane(hill.shape)), np.ones(2))
    assert np.abs(tilted.astype(int) - shades).max() <= 1


def test_the_surface_spans_holes_and_leaves_out_the_area_around_the_data():
    inside, hole = disc((60, 60), (30, 30), 25), disc((60, 60), (30, 30), 6)
    vertices, faces = height_mesh(np.where(inside & ~hole, plane((60, 60)), np.nan), 100)
    used = np.zeros((60, 60), bool)
    used[*vertices[faces.ravel(), 1:].astype(int).T] = True
    assert used[hole].all()
    assert not used[~inside].any()
    assert np.array_equal(
        vertices[:, 0].reshape(60, 60)[inside & ~hole], plane((60, 60))[inside & ~hole]
    )


def test_the_contrast_ignores_outliers_and_classes_have_their_colours():
    values = np.append(np.linspace(1000, 2000, 1000), [60_000, 0, 0])
    looks = value_looks(values, "gray", (0,))
    assert 0 < looks["contrast_limits"][0] < 1000 < 2000 <= looks["contrast_limits"][1] < 2500
    assert looks["colormap"].low_color is not None
    looks = palette_looks({1: (255, 0, 0, 255), 3: (0, 0, 255, 255)})
    low, high = looks["contrast_limits"]
    colours = looks["colormap"].map((np.array([1, 3]) - low) / (high - low))
    assert colours[:, :3].tolist() == [[1, 0, 0], [0, 0, 1]]


@given(arrays(bool, (2, 6, 7)), arrays(bool, (2, 6, 7)))
def test_holes_keep_their_numbers_when_more_are_marked(first, more):
    earlier = Holes.of(first, 2)
    later = Holes.of(first | more, 2, earlier)
    assert len(earlier) == sum(ndimage.label(frame, np.ones((3, 3)))[1] for frame in first)
    assert (np.diff(earlier.sizes[np.argsort(earlier.ids)]) <= 0).all()
    assert len(set(later.ids)) == len(later)
    for id_ in later.ids:
        inside = [
            old for old in earlier.ids if later.draw(later.ids == id_)[earlier.pixels([old])].all()
        ]
        assert id_ in inside if inside else id_ > len(earlier)


def test_a_window_keeps_its_place_and_its_companions():
    record = Raster(np.dstack([terrain()] * 2), channel_axis=2, transform=(2, 0, 100, 0, -2, 500))
    coarse = Raster(terrain((32, 36)), transform=(4, 0, 100, 0, -4, 500))
    window = slice(10, 30), slice(5, 25)
    keywords = {"mask": terrain() > 0, "guide": coarse, "upper": Raster(terrain()), "wrap": True}
    part, own = cut_request(record, keywords, window)
    assert (part.data.shape, part.transform) == ((20, 20, 2), (2, 0, 110, 0, -2, 480))
    assert np.array_equal(own["mask"], keywords["mask"][window])
    assert np.array_equal(own["upper"].data, terrain()[window])
    assert (own["guide"], "wrap" in own) == (coarse, False)
