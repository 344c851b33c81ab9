"""The solver and the atlas behind `steered`, `learned` and `auto`."""

import numpy as np
import pytest
from scipy import ndimage

from napari_holefill.raster.grid.atlas import Atlas
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.relaxation import MARGIN, Filters, Unknowns, padded_shape
from napari_holefill.raster.grid.stencil import cube


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("count", "reach"), [(3, 1), (1, 3)])
def test_relaxing_reaches_the_dense_least_squares_solution(count, reach, exact):
    rng, shape = np.random.default_rng(0), padded_shape((20, 30))
    free, inner = np.zeros(shape, bool), np.s_[MARGIN : MARGIN + 20, MARGIN : MARGIN + 30]
    free[inner] = rng.random((20, 30)) < 0.04
    taps = cube(reach, 2)[rng.permutation((2 * reach + 1) ** 2)[:7]]
    weights = rng.normal(size=(count, len(taps), *shape)).astype(np.float32)
    weights -= weights.mean(axis=1, keepdims=True)
    values = rng.normal(size=(2, *shape)).astype(np.float32)

    sites = np.flatnonzero(ndimage.maximum_filter(free, 2 * reach + 1))
    matrix = np.zeros((count, len(sites), free.size))
    for tap, step in enumerate(taps @ (shape[1], 1)):
        matrix[:, range(len(sites)), sites + step] = weights[:, tap].reshape(count, -1)[:, sites]
    matrix, expected = matrix.reshape(-1, free.size), values * ~free
    sides = matrix @ expected.reshape(2, -1).T
    expected[:, free] = np.linalg.lstsq(matrix[:, free.ravel()], -sides)[0].T

    unknowns = Unknowns(free, free.astype(np.float32), reach)
    counts = np.full(len(unknowns.depths), 1 if exact else 3000)
    unknowns.relax(values, [Filters(taps, unknowns.at_sites(weights))], counts, exact)
    np.testing.assert_allclose(values, expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_an_atlas_holds_each_hole_once_with_its_own_surroundings(seed):
    rng = np.random.default_rng(seed)
    wanted = ndimage.binary_dilation(rng.random((200, 300)) < 4e-4, iterations=3)
    wanted[:6, :9] = wanted[-3:, 100:120] = True
    atlas, image = Atlas.around(~wanted, wanted, 8), rng.random((1, *wanted.shape))
    assert atlas.known.size < wanted.size
    assert np.array_equal(np.sort(atlas.places()), np.flatnonzero(wanted))
    assert np.array_equal(atlas.pack(image)[0][atlas.wanted], image.take(atlas.places()))
    depth = distance_to_known(~wanted).take(atlas.places())
    assert np.array_equal(distance_to_known(atlas.known)[atlas.wanted], depth)
