"""Rivers that flow, and lakes that are level."""

import numpy as np
import pytest
from scenes import blobs, disc, terrain
from skimage.morphology import reconstruction

from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.hydrology.flood import flood, pond_around
from napari_holefill.raster.hydrology.voids import drain_voids, largest_pond, level_lakes

Y, X = np.indices((120, 200))
VALLEY = 500 - 0.2 * X + 1.5 * np.abs(Y - 60 - np.rint(5 * np.sin(X / 14)))
VOID = disc(X.shape, (60, 110), 22)
DAMMED = VALLEY + 25 * np.maximum(1 - ((X - 110) ** 2 + (Y - 60) ** 2) / 22**2, 0)
RADIUS = np.hypot(Y - 60, X - 100)
CRATER = 40 * np.exp(-(((RADIUS - 30) / 12) ** 2))


def ponds(heights):
    """Return how deep water would stand on each cell, by morphological reconstruction."""
    full = np.full(heights.shape, float(heights.max()))
    full[[0, -1]], full[:, [0, -1]] = heights[[0, -1]], heights[:, [0, -1]]
    return reconstruction(full, heights, "erosion") - heights


def drained(heights, made_up, **options):
    heights = heights.copy()
    drain_voids(heights, find_groups(made_up), made_up, **options)
    return heights


@pytest.mark.parametrize("seed", range(3))
def test_the_flood_agrees_with_a_reconstruction(seed):
    heights = np.rint(8 * terrain(seed=seed))
    level, depth = flood(heights).level, ponds(heights)
    assert np.array_equal(level - heights, depth)
    floor = int(depth.argmax())
    own, cells = pond_around(heights, np.zeros(heights.shape, bool), floor, level.flat[floor])
    assert own == level.flat[floor]
    assert (depth.take(cells) > 0).all()


def test_a_dam_is_opened_by_changing_only_made_up_cells():
    opened = drained(DAMMED, VOID)
    assert ponds(DAMMED).max() > 10
    assert ponds(opened)[VOID].max() < 1
    assert (ponds(opened) <= ponds(VALLEY) + 1e-9)[~VOID].all()
    assert np.array_equal(opened[~VOID], DAMMED[~VOID])
    assert np.std((opened - VALLEY)[VOID]) < 0.8 * np.std((DAMMED - VALLEY)[VOID])


def test_draining_does_not_depend_on_units_and_keeps_to_a_lower_bound():
    assert drained(1e-3 * DAMMED + 7, VOID) == pytest.approx(
        1e-3 * drained(DAMMED, VOID) + 7, abs=1e-3
    )
    assert drained(DAMMED, VOID, lower=DAMMED - 2) == pytest.approx(DAMMED, abs=2.001)


@pytest.mark.parametrize(
    "made_up",
    [
        RADIUS < 12,
        disc(X.shape, (60, 130), 9),
        abs(Y - 60) < 2,
        (RADIUS < 8) | disc(X.shape, (30, 100), 9),
    ],
    ids=["floor", "rim", "stripe", "floor and rim"],
)
def test_a_crater_stays_a_closed_basin(made_up):
    assert np.abs(drained(CRATER, made_up) - CRATER).max() < 0.5


def test_a_pit_in_made_up_ground_is_filled_up_and_the_collar_is_an_outlet():
    slope = np.where(X > 150, np.nan, 100.0 - 0.1 * X)
    result = drained(slope - 5 * disc(X.shape, (60, 110), 4), VOID)
    assert np.nanmax(np.abs(result - slope)) < 1
    assert np.isnan(result[X > 150]).all()


@pytest.mark.parametrize("seed", range(3))
def test_rough_ground_is_left_with_no_made_up_pit_and_no_higher_water(seed):
    heights, made_up = terrain(seed=seed), blobs(seed=seed + 5, share=0.3, size=3)
    result = drained(heights, made_up)
    assert ((result + ponds(result)) <= heights + ponds(heights) + 1e-12).all()
    lakes = find_groups(ponds(result) > 1e-12)
    assert lakes.meets(~made_up).all()


def test_the_largest_pond_behind_a_dam_is_found():
    pond, lakes = largest_pond(DAMMED, VOID), find_groups(ponds(DAMMED) > 0)
    assert len(pond.cells) == pytest.approx(
        (lakes.draw(lakes.sizes == lakes.sizes.max()) & ~VOID).sum(), rel=0.02
    )
    assert pond.depth == pytest.approx(ponds(DAMMED)[~VOID].max(), abs=1)
    assert largest_pond(VALLEY, VOID) is None
    assert largest_pond(CRATER, RADIUS < 12) is None


def test_only_a_void_with_a_level_shore_is_water():
    heights = 200 + 0.3 * np.maximum(RADIUS - 20, -5) + 0.02 * terrain(X.shape)
    lake, hillside = RADIUS < 20, disc(X.shape, (60, 160), 15)
    voids, result = find_groups(lake | hillside), heights.copy()
    assert level_lakes(result, voids, lake | hillside).tolist() == [True, False]
    assert np.unique(result[lake]) == pytest.approx([200], abs=0.05)
    assert np.array_equal(result[~lake], heights[~lake])
    assert level_lakes(result, voids, lake | hillside, every=True).all()
    assert np.ptp(result[hillside]) == 0
