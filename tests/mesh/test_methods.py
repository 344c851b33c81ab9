"""The smooth methods against plain references, and their stated errors against the truth."""

import numpy as np
import pytest
from scenes import ball, cut, sheet
from scipy.spatial.distance import cdist

import napari_holefill as hf
from napari_holefill.mesh.methods import implicit

VERTICES, WHOLE = sheet(height=lambda x, y: np.sin(x / 4) * np.cos(y / 5))
FACES = cut(VERTICES, WHOLE, (14.3, 15.1), 4)


def rings_by_search(faces, rim, count):
    for _ in range(count):
        rim = np.unique(faces[np.isin(faces, rim).any(axis=1)])
    return rim


@pytest.mark.parametrize("r0", [0, 0.2])
def test_csrbf_solves_the_papers_system(r0):
    result = hf.fill_mesh(VERTICES, FACES, method="csrbf", r0=r0)
    outline = result.holes[1].outline
    up = np.cross(outline[:, 0], outline[:, 1]).sum(axis=0)
    axes = np.linalg.svd(up[None])[2][::-1]  # Two in the hole's plane, and then its normal.
    rim = np.intersect1d(result.faces[len(FACES) :], FACES)
    origin = VERTICES[rim].mean(axis=0)
    ring = (VERTICES[rings_by_search(FACES, rim, 2)] - origin) @ axes.T
    new = (result.vertices[len(VERTICES) :] - origin) @ axes.T
    radius = r0 * 29 or 2 * np.hypot(*ring[:, :2].T).max()

    def terms(points):
        basis = np.maximum(1 - cdist(points[:, :2], ring[:, :2]) / radius, 0) ** 2
        return np.column_stack([basis, np.ones(len(points)), points[:, :2]])

    rows = terms(ring)
    system = np.vstack([rows, np.hstack([rows[:, -3:].T, np.zeros((3, 3))])])
    weights = np.linalg.solve(system, np.append(ring[:, 2], np.zeros(3)))
    np.testing.assert_allclose(new[:, 2], terms(new) @ weights, atol=1e-6)
    assert np.ptp(new[:, 2]) > 0.05


def test_the_implicit_surface_passes_through_an_ellipsoid():
    sphere, radii = ball(200)[0], np.array([4.0, 5.0, 7.0])
    normals = sphere / radii / np.linalg.norm(sphere / radii, axis=1, keepdims=True)
    ways = ball(20)[0]
    reached = 4.5 + implicit.rises(sphere * radii, normals, 4.5 * ways, ways, 8.0)
    np.testing.assert_allclose(reached, 1 / np.linalg.norm(ways / radii, axis=1), atol=0.02)


def test_most_of_a_sphere_gets_the_rest_exactly():
    vertices, whole = ball(1500)
    result = hf.fill_mesh(vertices, cut(vertices, whole, (0, 0, 1), 1.1))
    np.testing.assert_allclose(np.linalg.norm(result.vertices, axis=1), 1, atol=1e-3)


def hills(x, y):
    """Return a surface with waves of every size, as a scanned one has."""
    rng = np.random.default_rng(0)
    lengths, (turns, phases) = np.geomspace(3, 60, 80), rng.uniform(0, 2 * np.pi, (2, 80))
    along = np.multiply.outer(x, np.cos(turns)) + np.multiply.outer(y, np.sin(turns))
    return np.sin(2 * np.pi * along / lengths + phases) @ (0.004 * lengths**1.2)


@pytest.mark.parametrize("method", ["auto", "fair", "csrbf", "flat"])
def test_the_stated_error_holds_on_test_holes(method):
    vertices, faces = sheet(90, hills)
    for k, centre in enumerate(np.mgrid[12:80:16, 12:80:16].reshape(2, -1).T):
        faces = cut(vertices, faces, centre, 2.5 + k % 3)
    result = hf.fill_mesh(vertices, faces, method=method)
    middles = result.vertices[result.faces[len(faces) :]].mean(axis=1)
    points = middles if method == "flat" else result.vertices[len(vertices) :]
    errors = np.abs(points[:, 2] - hills(*points[:, :2].T))
    assert 0.5 < np.sqrt(np.mean(errors**2)) / result.report.expected_rmse < 1.4
    assert method == "flat" or np.mean(errors < 2 * result.uncertainty[len(vertices) :]) > 0.88


def test_the_uncertainty_grows_with_roughness_and_has_the_meshs_units():
    def expected(scale, relief):
        return hf.fill_mesh(scale * VERTICES * [1, 1, relief], FACES).holes[1].expected_error

    assert expected(1, 0) < 1e-6 < expected(1, 0.3) < expected(1, 1)
    assert expected(1000, 1) == pytest.approx(1000 * expected(1, 1), rel=1e-4)
