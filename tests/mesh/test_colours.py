"""The colours of patches, on solids whose true colour is a function of place."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from scenes import sheet
from scipy import ndimage
from solids import box, near, revolved

import napari_holefill as hf

BALL = trimesh.creation.icosphere(3)
ROD = revolved([(0, -1.5), (0.6, -1.5), (0.6, 1.5), (0, 1.5)], 20, 0.2)
CASES = {
    "ball": (BALL, near(BALL, (0.6, 0, 0.8), 0.35) | near(BALL, (0, -1, 0), 0.3)),
    "one face": (BALL, np.arange(len(BALL.faces)) == 7),
    "cap": (ROD, ROD.face_normals[:, 2] > 0.99),
    "band": (ROD, np.abs(ROD.triangles_center[:, 2]) < 0.2),
    "corner": (cube := box(3), near(cube, (0.5, 0.5, 0.5), 0.35)),
    "coarse": (cube := box(0), cube.face_normals[:, 2] > 0.99),
}
SHARES = np.random.default_rng(0).dirichlet([1, 1, 1], 12)


def colour(points):
    return 128 + 50 * points


def textured(solid, gone, shade=colour, cell=12):
    """Give each face a cell of its own in one of two textures, so that every edge is a seam."""
    faces = solid.faces[~gone]
    side = int(np.ceil(np.sqrt(len(faces))))
    b, c = (np.indices((cell, cell))[::-1] + 0.5 - 2) / (cell - 4)
    points = np.einsum("cyx,fci->fyxi", np.array([1 - b - c, b, c]), solid.vertices[faces])
    cells = np.resize(np.rint(shade(points)).clip(0, 255), (side, side, cell, cell, 3))
    picture = cells.swapaxes(1, 2).reshape(side * cell, -1, 3)[::-1].astype(np.uint8)
    origins = cell * np.column_stack(np.divmod(np.arange(len(faces)), side)[::-1])
    places = (origins[:, None] + [(2, 2), (cell - 2, 2), (2, cell - 2)]) / (side * cell)
    is_mirrored = np.arange(len(faces)) % 3 == 0
    places[is_mirrored, :, 0] = 1 - places[is_mirrored, :, 0]
    materials = np.where(is_mirrored, "mirrored", "plain").astype(object)
    return hf.Mesh(
        solid.vertices,
        faces,
        face_features={"texcoord": places.reshape(-1, 6), "material": materials},
        attributes={"textures": {"plain": picture, "mirrored": picture[:, ::-1]}},
    )


def shown(mesh, face, shares):
    """Return the colours that a renderer shows at places on a face."""
    picture = mesh.attributes["textures"][mesh.face_features["material"][face]]
    u, v = (shares @ mesh.face_features["texcoord"][face].reshape(3, 2)).T
    at = (1 - v) * picture.shape[0] - 0.5, u * picture.shape[1] - 0.5
    return np.transpose([ndimage.map_coordinates(p.T, at, float, 1) for p in picture.T])


def errors(record, shade=colour):
    return np.array(
        [
            shown(record, face, SHARES) - shade(SHARES @ record.vertices[record.faces[face]])
            for face in np.flatnonzero(record.face_features["hole_id"])
        ]
    )


def largest_jump(record):
    """Return the largest change of colour across any edge of a new face."""
    mesh = trimesh.Trimesh(record.vertices, record.faces, process=False)
    is_new, jumps = record.face_features["hole_id"][mesh.face_adjacency].any(axis=1), []
    along = np.linspace([0.1, 0.9], [0.9, 0.1], 5)
    for pair, ends in zip(
        mesh.face_adjacency[is_new], mesh.face_adjacency_edges[is_new], strict=True
    ):
        one, other = (shown(record, f, along @ (record.faces[f] == ends[:, None])) for f in pair)
        jumps.append(np.abs(one - other).max())
    return max(jumps)


@pytest.mark.parametrize("name", CASES)
def test_a_patch_continues_the_texture_with_no_seam(name):
    mesh = textured(*CASES[name])
    before = {key: picture.copy() for key, picture in mesh.attributes["textures"].items()}
    record, given = hf.fill_mesh(mesh).record, len(mesh.faces)
    assert not set(record.face_features["material"][given:]) & set(before)
    assert np.sqrt(np.mean(errors(record) ** 2)) < 4
    assert largest_jump(record) < 5
    for key, values in mesh.face_features.items():
        np.testing.assert_array_equal(record.face_features[key][:given], values)
    assert mesh.attributes["textures"].keys() == before.keys()
    for key, picture in before.items():
        np.testing.assert_array_equal(record.attributes["textures"][key], picture)


def test_stripes_run_on_through_a_patch():
    def stripes(points):
        return 128 + 100 * np.sin(25 * points[..., [1]]) * [1, 0.5, -1]

    record = hf.fill_mesh(textured(BALL, near(BALL, (0, 0, 1), 0.25), stripes, 16)).record
    assert errors(record, stripes).std() < 0.3 * stripes(BALL.vertices).std()


def test_a_soup_with_coordinates_on_its_vertices_is_painted_in_any_units():
    mesh = textured(*CASES["ball"])
    s, t = mesh.face_features["texcoord"].reshape(-1, 2).T
    faces = np.arange(len(s)).reshape(-1, 3)
    faces[::5] = faces[::5, ::-1]
    soup = hf.Mesh(
        1e-4 * mesh.vertices[mesh.faces].reshape(-1, 3) + 5,
        faces,
        features={"s": s, "t": t},
        face_features={"material": mesh.face_features["material"]},
        attributes=mesh.attributes,
    )
    for clean in (False, True):
        record = hf.fill_mesh(soup, clean=clean).record
        assert errors(record, lambda points: colour(1e4 * (points - 5))).std() < 4


def test_a_second_fill_keeps_the_first_one_s_texture():
    first = hf.fill_mesh(textured(*CASES["ball"]), holes=[1]).record
    second = hf.fill_mesh(first).record
    assert len(second.attributes["textures"]) == 4
    assert errors(second).std() < 4


@pytest.mark.parametrize(("dtype", "white"), [(np.uint16, 65535), (np.float32, 1)])
def test_a_patch_s_texture_has_the_type_and_opacity_of_its_surroundings(dtype, white):
    mesh, shade = textured(*CASES["one face"]), np.array([0.2, 0.4, 1, 0.6]) * white
    textures = dict.fromkeys(("plain", "mirrored"), np.full((64, 64, 4), shade, dtype))
    record = hf.fill_mesh(replace(mesh, attributes={"textures": textures})).record
    made = record.attributes["textures"][record.face_features["material"][-1]]
    assert made.dtype == dtype
    np.testing.assert_allclose(made, np.broadcast_to(shade, made.shape), rtol=1e-4)


@pytest.mark.parametrize("textures", [np.zeros((4, 4, 3)), {"plain": np.zeros((4, 4))}])
def test_bad_textures_are_named(textures):
    with pytest.raises(ValueError, match="picture"):
        hf.fill_mesh(replace(textured(*CASES["coarse"]), attributes={"textures": textures}))


def test_vertex_colours_continue_a_gradient_and_do_not_leak_from_another_hole():
    vertices, faces = sheet(31, lambda x, y: 0 * x)
    x, y, _ = vertices[faces].mean(axis=1).T
    faces = faces[np.hypot(x - 15, y - 15) > 9]
    features = {
        "red": vertices[:, 0] / 30,
        "green": vertices[:, 1] / 30,
        "blue": 0 * vertices[:, 0],
    }
    both = hf.Mesh(
        np.vstack([vertices, vertices + np.array([0, 0, 0.5])]),
        np.vstack([faces, faces + len(vertices)]),
        features={name: np.append(values, 1 - values) for name, values in features.items()},
    )
    record = hf.fill_mesh(both, join=False).record
    x, y, z = record.vertices.T
    assert len(x) > len(both.vertices) + 100
    for name, lower in (("red", x / 30), ("green", y / 30), ("blue", 0 * x)):
        expected = np.where(z > 0.25, 1 - lower, lower)
        np.testing.assert_allclose(record.features[name], expected, atol=1e-4)
