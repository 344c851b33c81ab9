"""Every writer under failure, and every parser of ours under mutation."""

import os
import re
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
from scenes import blobs, damaged, ground, sheet, terrain

import napari_holefill as hf
from napari_holefill.io.errors import InternalError
from napari_holefill.io.formats import FORMATS, find_format

pytestmark = pytest.mark.filterwarnings("ignore")
WRITTEN = [(s, kind.__name__) for f in FORMATS for s in f.suffixes for kind in f.writes]

RECORDS = """
import numpy as np, dask.array as da, napari_holefill as hf
rng = np.random.default_rng(0)
heights, xyz = rng.integers(0, 999, (1201, 1201)).astype("u2"), rng.random((9000, 3))
place = dict(transform=(1 / 1200, 0, -0.5 / 1200, 0, -1 / 1200, 1 + 0.5 / 1200))
RECORDS = {
    "Raster": lambda: hf.Raster(heights[:150, :150], spacing=(1, 1), unit="µm"),
    "tile": lambda: hf.Raster(heights),
    "map": lambda: hf.Raster(heights[:300], **place),
    "lazy": lambda: hf.Raster(da.from_array(heights[:300], 512)),
    "lazy map": lambda: hf.Raster(da.from_array(heights[:300], 512), **place),
    "PointCloud": lambda: hf.PointCloud(xyz),
    "Mesh": lambda: hf.Mesh(xyz, np.arange(9000).reshape(-1, 3)),
    "ImageMesh": lambda: hf.mesh_image(heights[:200, :200]),
}
"""
# The limit on a file's size stands in for a full disk. Unless its signal is ignored, it kills.
FAILING = """
import os, resource, signal, sys, warnings, pathlib
warnings.simplefilter("ignore")
def contents(path):
    return [file.read_bytes() for file in sorted([path, *path.rglob("*")]) if file.is_file()]
for number, (suffix, kind) in enumerate(CASES):
    path, record = pathlib.Path(f"{number}/N00E000{suffix}"), RECORDS[kind]()
    path.parent.mkdir()
    hf.write(path, record)
    old, names = contents(path), {file.name for file in path.parent.iterdir()}
    size = max(map(len, old))
    for limit, reaction in [(size // 2, "DFL"), (size // 2, "IGN"), (size - 9, "IGN")]:
        if (child := os.fork()) == 0:
            signal.signal(signal.SIGXFSZ, getattr(signal, f"SIG_{reaction}"))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
            try:
                hf.write(path, record)
            except ValueError as error:
                os._exit(7 if str(error).startswith("Cannot write") else 1)
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        visible = {file.name for file in path.parent.glob("[!.]*")}
        if status != (7 if reaction == "IGN" else -signal.SIGXFSZ) or contents(path) != old:
            print(suffix, kind, limit - size, reaction, status, contents(path) == old)
        assert visible == names
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and resource limits")
def test_a_full_disk_or_a_kill_leaves_the_old_file_of_every_format(tmp_path):
    # The LAZ library's threads do not survive a fork; it writes through the same code as LAS.
    alike = ".laz .tiff .csv .txt .hgt .nc4 .cdf .ppm .pnm .flt .bip .dt0 .dt1 .dt2 .ers .rst .sdat"
    cases = [case for case in WRITTEN if case[0] not in (*alike.split(), ".gpkg")]
    cases += [(".hgt", "tile"), (".gpkg", "map")]
    cases += [(".tif", "map"), (".tif", "lazy"), (".tif", "lazy map"), (".zarr", "lazy")]
    script = f"{RECORDS}\nCASES = {cases}\n{FAILING}"
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=240
    )
    assert (run.returncode, run.stdout.decode()) == (0, ""), run.stderr.decode()[-2000:]


def small(kind):
    if kind == "Raster":
        return hf.Raster(damaged(np.rint(99 + 9 * terrain((12, 14))), blobs((12, 14))))
    if kind == "ImageMesh":
        return hf.mesh_image(terrain((20, 20)), 0.1)
    return hf.PointCloud(ground(40)) if kind == "PointCloud" else hf.Mesh(*sheet(4))


TEXTS = {
    "a.ptx": "2\n2\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n"
    "1 2 3 0.5\n1 3 3 0.5\n2 2 3 0.5\n0 0 0 0.5\n",
    "a.pts": "3\n1.5 2 3 9 255 0 0\n2 2 3 9 255 0 0\n0.3 1 3 9 255 0 0\n",
    "b.csv": "# survey\nid;X;Y;Z\n1;2,5;3,5;4\n2;3,5;3,25;4\n3;1,5;2,5;5\n",
    "b.stl": "solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\n"
    "endloop\nendfacet\nendsolid a\n",
    "b.ply": "ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\n"
    "property float z\nelement face 1\nproperty list uchar int vertex_indices\nend_header\n"
    "0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n",
}
NUMBERS = [b"0", b"-1", b"99999999", b"4294967297", b"9" * 30, b"1e999", b"nan", b""]
FUZZED = [".pfm", ".asc", ".ply", ".obj", ".off", ".stl", ".xyz", ".imesh", ".pcd", ".las", ".png"]
FUZZED += [".tif", ".npy", ".laz", ".pgm"]


def mutated(content, rng):
    data = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, how = (
            int(rng.integers(min(len(data), rng.choice([150, 400, 10**6])) + 1)),
            rng.integers(5),
        )
        numbers = list(re.finditer(rb"\d+", bytes(data[:400])))
        if how == 0 and numbers:
            data[slice(*numbers[rng.integers(len(numbers))].span())] = NUMBERS[
                rng.integers(len(NUMBERS))
            ]
        elif how == 1:
            del data[at : at + int(rng.choice([1, 9, 10**6]))]
        elif how == 2:
            data[at:at] = data[at : at + 20]
        else:
            data[at : at + 1] = bytes([rng.choice([0, 127, 255, rng.integers(256)])])
    return bytes(data)


@pytest.mark.parametrize(
    ("name", "kind"),
    [*((f"a{s}", k) for s, k in WRITTEN if s in FUZZED), *TEXTS.items()],
    ids=lambda v: v[:10],
)
def test_a_mutated_file_gives_a_sound_record_or_one_line_in_little_memory(tmp_path, name, kind):
    path = tmp_path / name
    path.write_text(kind) if name in TEXTS else hf.write(path, small(kind))
    hf.read(path)
    original, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    tracemalloc.start()
    try:
        for _ in range(int(os.environ.get("HOLEFILL_FUZZ", 100))):
            path.write_bytes(content := mutated(original, rng))
            tracemalloc.reset_peak()
            try:
                record = hf.read(path)
            except ValueError as error:
                assert name in str(error), content  # noqa: PT017
                assert "\n" not in str(error), content  # noqa: PT017
                assert not isinstance(error, InternalError), str(error)  # noqa: PT017
                refused += 1
            else:
                assert record.missing.size if isinstance(record, hf.Raster) else record.checked()
            assert tracemalloc.get_traced_memory()[1] < 2**28, content[:400]
    finally:
        tracemalloc.stop()
    assert refused


@pytest.mark.parametrize("suffix", sorted({s for f in FORMATS for s in f.suffixes}))
def test_an_empty_or_mislabelled_file_of_any_format_gets_one_line(tmp_path, suffix):
    path = tmp_path / f"N00E000{suffix}"
    if find_format(path).module_name.endswith("instruments") and suffix != ".sur":
        contents = [b""]  # The others go through the same search for a reader, which is slow.
    else:
        contents = [b"", b"<html><body>Not found</body></html>\n" * 20, bytes(range(256)) * 9]
    for content in contents:
        path.write_bytes(content)
        with (
            warnings.catch_warnings(action="ignore"),
            pytest.raises(ValueError, match=f"^[^\n]*{path.name}[^\n]*$"),
        ):
            hf.read(path)
