"""Images as meshes, and back."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from skimage import data, transform

import napari_holefill as hf
from napari_holefill.restoration.imagemesh.edges import edge_points
from napari_holefill.restoration.imagemesh.local_rbf import KERNELS

CAMERA = np.rint(255 * transform.resize(data.camera(), (256, 256))).astype(np.uint8)
SMALL = CAMERA[40:104, 80:160]


def areas(mesh):
    (a, b), (c, d) = (
        mesh.vertices[mesh.faces[:, 1:]] - mesh.vertices[mesh.faces[:, :1]]
    ).transpose(1, 2, 0)
    return np.abs(a * d - b * c) / 2


@given(
    shape=st.tuples(st.integers(3, 70), st.integers(3, 70)),
    ratio=st.sampled_from([0.01, 0.06, 0.2, 0.5]),
    kind=st.integers(0, 2),
)
def test_any_mesh_has_its_ratio_and_covers_the_image_once(shape, ratio, kind):
    image = (
        np.zeros(shape),
        np.random.default_rng(0).random(shape),
        CAMERA[60:, 90:][: shape[0], : shape[1]],
    )[kind]
    if round(ratio * shape[0] * shape[1]) < 10:
        with pytest.raises(ValueError, match="too small"):
            hf.mesh_image(image, ratio)
        return
    mesh = hf.mesh_image(image, ratio)
    assert len(mesh.vertices) == round(ratio * shape[0] * shape[1]) == len(np.unique(mesh.faces))
    assert areas(mesh).min() > 0
    assert areas(mesh).sum() == (shape[0] - 1) * (shape[1] - 1)
    restored = hf.restore_image(mesh, kernel=KERNELS[shape[0] % 4])
    assert image.min() <= restored.min() <= restored.max() <= image.max()


def test_edge_points_gather_at_corners():
    image = np.zeros((120, 120))
    image[19:101, 19:101] = 0.3  # so that each edge has one steepest pixel
    image[20:100, 20:100] = 1
    points, segments = edge_points(image, 1000, 8.0)
    on_outline = np.abs(np.abs(points - 59.5).max(axis=1) - 40) < 2
    at_corner = np.abs(points - 59.5).min(axis=1) > 34
    assert on_outline.all()
    assert at_corner.mean() > 0.2  # They are 0.15 of the outline.
    assert len(segments) > 0.7 * len(points)


def test_the_methods_rank_as_in_the_paper():
    mesh = hf.mesh_image(CAMERA)
    piecewise, rbf, arbf = (
        hf.metrics.psnr(CAMERA, hf.restore_image(mesh, m)) for m in ("piecewise", "rbf", "arbf")
    )
    assert piecewise + 2 < rbf < arbf - 0.8
    assert arbf > 28.2


def test_a_face_is_drawn_as_scipy_interpolates_its_neighbours():
    mesh = hf.mesh_image(SMALL.astype(float))
    face = np.argmax(areas(mesh))
    near = np.isin(mesh.faces, mesh.faces[face]).any(axis=1)
    centres = mesh.vertices[mesh.faces].mean(axis=1)
    reach = np.hypot(*(centres[near] - centres[face]).T).mean()
    peer = RBFInterpolator(
        centres[near],
        mesh.values[near],
        kernel="multiquadric",
        epsilon=1 / (0.3 * reach),
        smoothing=0.01,
    )
    pixel = np.rint(centres[face]).astype(int)
    assert hf.restore_image(mesh, "rbf")[tuple(pixel)] == pytest.approx(peer([pixel])[0])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("method", ["vertex-rbf", "rbf", "arbf"])
def test_each_kernel_restores_colour_at_any_scale(method, kernel):
    image = data.astronaut()[60:160, 170:290]
    large = hf.restore_image(hf.mesh_image(image, 0.1), method, 2.5, kernel=kernel)
    assert (large.shape, large.dtype) == ((250, 300, 3), np.uint8)
    assert hf.metrics.psnr(image, transform.resize(large, image.shape, preserve_range=True)) > 26


def test_units_do_not_matter():
    plain, moved = (hf.restore_image(hf.mesh_image(i)) for i in (SMALL * 1.0, SMALL * 1e-6 + 5))
    np.testing.assert_allclose((moved - 5) / 1e-6, plain, atol=1e-4)


def test_a_file_holds_all_that_restores_the_image(tmp_path):
    source = hf.Raster(SMALL, transform=(2, 0, 500, 0, -2, 900), spacing=(2, 2), unit="m")
    mesh = hf.mesh_image(source)
    hf.write(tmp_path / "a.imesh", mesh)
    back = hf.read(tmp_path / "a.imesh")
    assert np.array_equal(hf.restore_image(back), hf.restore_image(mesh))
    assert (back.transform, back.spacing, back.unit) == (source.transform, (2, 2), "m")

    whole, parts = (tmp_path / "a.imesh").read_bytes(), dict(np.load(tmp_path / "a.imesh"))
    header = json.loads(parts["header"].tobytes()) | {"version": 2}
    with (tmp_path / "b.imesh").open("wb") as stream:
        np.savez(stream, **parts | {"header": np.frombuffer(json.dumps(header).encode(), "u1")})
    with pytest.raises(ValueError, match="version 2; upgrade"):
        hf.read(tmp_path / "b.imesh")
    (tmp_path / "c.imesh").write_bytes(whole[:-100])
    with pytest.raises(ValueError, match="cut short"):
        hf.read(tmp_path / "c.imesh")


def test_bad_input_is_refused():
    mesh = hf.mesh_image(SMALL)
    holed = replace(mesh, **{k: getattr(mesh, k)[200:] for k in ("faces", "values", "metric")})
    for call, cause in [
        (lambda: hf.mesh_image(np.where(SMALL > 200, np.nan, SMALL)), "fill all its holes"),
        (lambda: hf.mesh_image([SMALL, SMALL]), "one frame"),
        (lambda: hf.mesh_image(SMALL, 6), "ratio must be"),
        (lambda: hf.restore_image(SMALL), "what mesh_image returns"),
        (lambda: hf.restore_image(mesh, "cubic"), "method must be"),
        (lambda: hf.restore_image(holed), "do not cover"),
        (lambda: hf.restore_image(replace(mesh, faces=mesh.faces + 5)), "names a vertex"),
        (lambda: hf.restore_image(hf.mesh_image(CAMERA), scale=100), "too many"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()


def test_the_metric_points_across_stripes():
    y, x = np.indices((60, 60))
    mesh = hf.mesh_image(np.sin((y * np.cos(0.6) + x * np.sin(0.6)) / 2.5), 0.1)
    inner = (np.abs(mesh.vertices[mesh.faces].mean(axis=1) - 30) < 22).all(axis=1)
    np.testing.assert_allclose(mesh.metric[inner, 0] * np.pi / 256, 0.6, atol=0.03)
    assert mesh.metric[inner, 1].min() > 245


def test_arbf_equals_a_plain_solve_in_the_metric():
    y, x = np.indices((40, 40))
    mesh = hf.mesh_image(np.tanh((0.8 * y + 0.6 * x - 28) / 2) + 0.02 * x, 0.08)
    restored, centres = hf.restore_image(mesh), mesh.vertices[mesh.faces].mean(axis=1)
    checked = 0
    for face, centre in enumerate(centres):
        pixel, corners = np.rint(centre), mesh.vertices[mesh.faces[face]]
        nodes = np.flatnonzero(np.isin(mesh.faces, mesh.faces[face]).any(axis=1))
        if np.linalg.solve([*corners.T, np.ones(3)], [*pixel, 1]).min() < 0.01 or len(nodes) > 32:
            continue
        angle, coherence = mesh.metric[face] * (np.pi / 256, 1 / 255)
        across = np.array([np.cos(angle), np.sin(angle)])
        tensor = np.eye(2) + ((1 + 2.5 * coherence) ** 2 - 1) * np.outer(across, across)

        def length(steps, tensor=tensor):
            return np.sqrt(np.einsum("...i,ij,...j", steps, tensor, steps))

        places, values = centres[nodes], mesh.values[nodes]
        unit = length(places - centre).mean()
        matrix = np.ones((len(nodes) + 1,) * 2)
        matrix[:-1, :-1] = 3e-3 * np.eye(len(nodes))
        matrix[:-1, :-1] -= np.hypot(length(places[:, None] - places) / unit, 0.3)
        matrix[-1, -1] = 0
        weights = np.linalg.solve(matrix, [*values, 0])
        value = weights @ [*-np.hypot(length(places - pixel) / unit, 0.3), 1]
        expected = np.clip(value, values.min(), values.max())
        assert restored[*pixel.astype(int)] == pytest.approx(expected, abs=1e-8)
        checked += 1
    assert checked > 100
