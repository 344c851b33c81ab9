"""The cells and encodings of VTK's files, and polygons in every format that has them."""

import base64
import lzma
import sys
import zlib
from pathlib import Path

import imagecodecs
import meshio
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import napari_holefill as hf
from napari_holefill.io.mesh.triangulating import triangulate

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_its_own_folder"),
]
SQUARE = np.array([(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0)], float)
MIDDLES = (SQUARE + np.roll(SQUARE, -1, axis=0)) / 2
COMB = [
    (0, 0),
    (7, 0),
    (7, 4),
    (6, 4),
    (6, 1),
    (4, 1),
    (4, 4),
    (3, 4),
    (3, 1),
    (1, 1),
    (1, 4),
    (0, 4),
]


def signed_areas(corners):
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def as_text(values):
    return 'format="ascii">' + " ".join(map(str, values.ravel()))


def save_grid(cells, encode=as_text, notes=""):
    """Write a piece for each cell, which is its type and its points."""
    text = f'<VTKFile type="UnstructuredGrid" {notes}><UnstructuredGrid>'
    for number, (kind, points) in enumerate(cells):
        lists = {"connectivity": range(len(points)), "offsets": [len(points)], "types": [kind]}
        array = '<DataArray type="Int64" Name="{}" {}</DataArray>'.format
        text += f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="1"><Points><DataArray '
        text += (
            f'type="Float64" NumberOfComponents="3" {encode(points)}</DataArray></Points><Cells>'
        )
        text += "".join(array(name, encode(np.int64(values))) for name, values in lists.items())
        text += f"</Cells><CellData>{array('piece', encode(np.int64([number])))}</CellData></Piece>"
    Path("a.vtu").write_text(text + "</UnstructuredGrid></VTKFile>")


def test_each_piece_and_each_kind_of_face_covers_its_square():
    zigzag = SQUARE[[0, 1, 3, 2]]
    cells = [(9, SQUARE), (8, zigzag), (6, zigzag), (23, np.vstack([SQUARE, MIDDLES]))]
    cells.append((28, np.vstack([SQUARE, MIDDLES, [(1, 1, 0)]])))
    save_grid([(kind, points + np.array([0, 0, z])) for z, (kind, points) in enumerate(cells)])
    mesh = hf.read("a.vtu")
    corners, pieces = mesh.vertices[mesh.faces], mesh.face_features["piece"]
    assert np.array_equal(corners[:, 0, 2], pieces)
    assert np.bincount(pieces, signed_areas(corners)[:, 2]).tolist() == [4] * 5
    with pytest.warns(UserWarning, match="quadratic cells"):
        hf.write("b.vtu", mesh)


def test_a_kind_of_cell_that_is_not_read_is_named():
    save_grid([(69, SQUARE[:3])])
    with pytest.raises(ValueError, match="type 69"):
        hf.read("a.vtu")


@pytest.mark.parametrize("header", ["UInt32", "UInt64"])
@pytest.mark.parametrize(
    ("name", "pack"),
    [("ZLib", zlib.compress), ("LZMA", lzma.compress), ("LZ4", imagecodecs.lz4_encode)],
)
def test_every_compressor_is_read(name, pack, header):
    def encode(values):
        raw = values.tobytes()
        blocks = [pack(raw[at : at + 40]) for at in range(0, len(raw), 40)]
        sizes = np.array([len(blocks), 40, len(raw) % 40, *map(len, blocks)], header.lower())
        parts = (base64.b64encode(part).decode() for part in (sizes.tobytes(), b"".join(blocks)))
        return 'format="binary">' + "".join(parts)

    notes = f'compressor="vtk{name}DataCompressor" header_type="{header}"'
    save_grid([(9, SQUARE)], encode, notes)
    assert np.array_equal(hf.read("a.vtu").vertices, SQUARE)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(("name", "form"), [("a.vtk", "vtk42"), ("a.vtk", "vtk"), ("a.vtu", "vtu")])
def test_meshio_and_we_read_each_other_without_taking_over_stderr(name, form, binary, monkeypatch):
    given = meshio.Mesh(SQUARE, [("triangle", [[0, 1, 2], [0, 2, 3]])], {"flow": MIDDLES})
    meshio.write(name, given, form, binary=binary)
    swaps = []

    class Watched(type(sys)):
        def __setattr__(self, key, value):
            swaps.append(key)
            super().__setattr__(key, value)

    with monkeypatch.context() as patch:
        patch.setattr(sys, "__class__", Watched)
        mesh = hf.read(name)
    assert "stderr" not in swaps
    hf.write(f"b{name}", mesh)
    back = meshio.read(f"b{name}")
    assert np.array_equal(back.point_data["flow"], MIDDLES)
    assert np.array_equal(back.points[back.cells[0].data], SQUARE[given.cells[0].data])


@pytest.mark.parametrize("suffix", [".obj", ".off", ".ply", ".vtk"])
def test_a_concave_polygon_is_covered_exactly(suffix):
    rows, count = "".join(f"{x} {y} 0\n" for x, y in COMB), len(COMB)
    face = f"{count} {' '.join(map(str, range(count)))}\n"
    properties = "".join(f"property float {axis}\n" for axis in "xyz")
    texts = {
        ".obj": "".join(f"v {x} {y} 0\n" for x, y in COMB)
        + f"f {' '.join(map(str, range(1, count + 1)))}\n",
        ".off": f"OFF\n{count} 1 0\n{rows}{face}",
        ".ply": f"ply\nformat ascii 1.0\nelement vertex {count}\n{properties}element face 1\n"
        f"property list uchar int vertex_indices\nend_header\n{rows}{face}",
        ".vtk": f"# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS {count} float\n"
        f"{rows}POLYGONS 1 {count + 1}\n{face}",
    }
    Path(f"a{suffix}").write_text(texts[suffix])
    mesh = hf.read(f"a{suffix}")
    areas = signed_areas(mesh.vertices[mesh.faces])[:, 2]
    assert (areas.min() >= 0, areas.sum()) == (True, shapely.Polygon(COMB).area)


@given(count=st.integers(4, 40), seed=st.integers(0, 10**6))
def test_the_triangles_of_any_star_in_any_plane_do_not_overlap(count, seed):
    rng = np.random.default_rng(seed)
    star = rng.uniform(0.1, 1, count) * np.exp(2j * np.pi * np.arange(count) / count)
    flat = np.column_stack([star.real, star.imag, np.zeros(count)])
    points = Rotation.from_quat(rng.normal(size=4)).apply(flat) + 1000
    _, triangles = triangulate(points, np.array([count]), np.arange(count))
    areas = signed_areas(flat[triangles])[:, 2]
    assert np.abs(areas).sum() == pytest.approx(shapely.Polygon(flat).area)
    assert areas.min() > -1e-9
