import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from napari_holefill.core.numerics import kriging
from napari_holefill.core.numerics.delaunay import triangulate


def test_triangles_are_qhulls_away_from_the_hull():
    xy = np.random.default_rng(0).random((3000, 2))
    ours = {tuple(sorted(t)) for t in triangulate(xy).corners.reshape(-1, 3) if t.max() < len(xy)}
    theirs = {tuple(sorted(t)) for t in Delaunay(xy).simplices}
    assert ours <= theirs
    assert all(np.abs(xy[list(t)] - 0.5).max() > 0.49 for t in theirs - ours)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=60))
def test_repeated_collinear_and_cocircular_points_give_a_sound_mesh(points):
    xy = np.array(points, float)
    corners, twins = triangulate(xy)
    assert len(corners) // 3 == 2 * len(set(points)) + 2
    edges = np.flatnonzero(twins >= 0)
    assert np.array_equal(twins[twins[edges]], edges)
    assert np.array_equal(
        corners[twins[edges]], np.roll(corners.reshape(-1, 3), -1, 1).ravel()[edges]
    )
    for a, b, c in (xy[t] for t in corners.reshape(-1, 3) if t.max() < len(xy)):
        assert np.linalg.det([b - a, c - a]) > 0.5


def covariance_parts(a, b):
    steps = a[:, :, None] - b[:, None]
    for smooth, along, across, turn in kriging.COARSE_GRAIN.shapes:
        rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        u, v = np.tensordot(rotation, steps, 1)
        h = np.hypot(u / along, v / across)
        yield (1 + smooth * h) * np.exp(-h)


@pytest.fixture(params=[37, 40])
def samples(request):
    return np.random.default_rng(0).uniform(-10, 10, (3, request.param))


def test_prediction_solves_the_universal_kriging_system(samples):
    weights, places = kriging.FIRST_WEIGHTS, np.random.default_rng(1).uniform(-10, 10, (2, 5))
    count = samples.shape[1]
    among, towards = (
        np.tensordot(weights[1:], list(covariance_parts(samples[:2], b)), 1)
        for b in (samples[:2], places)
    )
    terms = np.vstack([np.ones(count), samples[:2]])
    system = np.block([[among + weights[0] * np.eye(count), terms.T], [terms, np.zeros((3, 3))]])
    side = np.vstack([towards, np.ones(5), places])
    solution, padded = np.linalg.solve(system, side), np.append(samples[2], np.zeros(3))
    scale = padded @ np.linalg.solve(system, padded) / (count - 3)
    out = np.empty((2, 5))
    kriging.predict(kriging.part_matrices(*samples[:2]), weights, samples, *places, out)
    np.testing.assert_allclose(out[0], padded @ solution, atol=1e-4)
    np.testing.assert_allclose(
        out[1] ** 2, scale * (weights.sum() - np.sum(side * solution, 0)), 1e-4
    )


def test_evidence_is_the_gradient_of_the_restricted_likelihood(samples):
    count, weights = samples.shape[1], kriging.FIRST_WEIGHTS
    parts = np.array([np.eye(count), *covariance_parts(samples[:2], samples[:2])])
    contrasts = np.linalg.svd(np.vstack([np.ones(count), samples[:2]]))[2][3:]

    def deviance(weights):
        covariance, z = (
            contrasts @ np.tensordot(weights, parts, 1) @ contrasts.T,
            contrasts @ samples[2],
        )
        return np.linalg.slogdet(covariance)[1] + (count - 3) * np.log(
            z @ np.linalg.solve(covariance, z)
        )

    nudges = 1e-5 * np.eye(len(weights))
    slopes = [(deviance(weights * (1 + n)) - deviance(weights * (1 - n))) / 2e-5 for n in nudges]
    shown, expected = kriging.evidence(kriging.part_matrices(*samples[:2]), weights, *samples)
    np.testing.assert_allclose(expected - shown, slopes, atol=1e-4)
