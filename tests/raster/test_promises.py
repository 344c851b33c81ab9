"""What every method promises."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import ALL_METHODS, blobs, damaged, disc, plane, terrain

import napari_holefill as hf

each_method = pytest.mark.parametrize("method", ALL_METHODS)
TRUTH, HOLES = terrain(), blobs()


@each_method
@pytest.mark.parametrize(
    "dtype", ["u1", "u2", "i2", "i4", "i8", "u8", "f2", "f4", "f8", ">f4", ">i2"]
)
def test_type_and_measured_values_come_back(method, dtype):
    image = np.asfortranarray((120 + 20 * TRUTH).astype(dtype))
    before = image.copy()
    image.flags.writeable = False
    result = hf.fill(image, HOLES, method=method)
    assert result.data.dtype == image.dtype
    assert result.data[~HOLES].tobytes() == before[~HOLES].tobytes()
    assert np.array_equal(result.filled, HOLES)
    exact = hf.fill(before.astype(float, order="C"), HOLES, method=method).data
    expected = exact if image.dtype.kind == "f" else np.rint(exact).clip(np.iinfo(dtype).min)
    np.testing.assert_allclose(result.data, expected, rtol=1e-3)


@each_method
def test_every_way_to_mark_holes_gives_the_same_fill(method):
    image = TRUTH.astype(np.float32)
    expected = hf.fill(damaged(image, HOLES), method=method).data
    for marker, nodata in [(np.inf, None), (-np.inf, None), (-9999, -9999), (32767, 32767),
                           (-3.4e38, -3.4e38), (np.finfo("f4").min, -3.4e38)]:  # fmt: skip
        marked = np.where(HOLES, np.float32(marker), image)
        assert np.array_equal(hf.fill(marked, nodata=nodata, method=method).data, expected)
    masked = hf.fill(np.ma.MaskedArray(image, HOLES), method=method).data
    assert not masked.mask.any()
    assert np.array_equal(masked.data, expected)


@each_method
@pytest.mark.parametrize(("scale", "offset"), [(35e-6, 0.076), (1e-30, 0), (1e30, 0), (1, -1e6)])
def test_units_and_offset_do_not_matter(method, scale, offset):
    if method == "background" and offset < 0:
        offset = -offset  # Depths that are all negative mean another direction.
    image = damaged(TRUTH, HOLES | disc(TRUTH.shape, (30, 30), 15))
    moved = hf.fill(image * scale + offset, method=method).data
    np.testing.assert_allclose(
        (moved - offset) / scale, hf.fill(image, method=method).data, atol=2e-4
    )


@pytest.mark.parametrize("method", [m for m in ALL_METHODS if m != "nearest"])
@pytest.mark.parametrize("centre", [(70, 80), (0, 0), (70, 159)], ids=["inside", "corner", "side"])
def test_a_tilted_plane_comes_back(method, centre):
    truth = plane((140, 160))
    holes = disc(truth.shape, centre, 55)
    result = hf.fill(damaged(truth, holes), method=method, region="all")
    assert method == "nc" or np.array_equal(result.filled, holes)
    np.testing.assert_allclose(result.data[result.filled], truth[result.filled], atol=1e-6)


@pytest.mark.parametrize(
    "method", [pytest.param(m, marks=[pytest.mark.slow] * (m == "kriging")) for m in ALL_METHODS]
)
def test_a_hole_600_pixels_wide(method):
    y, x = np.indices((680, 680))
    truth = np.sin(y / 90) + np.cos(x / 70)
    holes = disc(truth.shape, (340, 340), 300)
    result = hf.fill(damaged(truth, holes), method=method)
    assert np.array_equal(np.isfinite(result.data), result.filled | ~holes)
    if method == "nc":
        (left,) = result.report.left
        assert (left.reason, left.pixels) == (
            "beyond the method's window",
            np.isnan(result.data).sum(),
        )
        assert result.report.holes_filled == 0
        return
    assert np.array_equal(result.filled, holes)
    assert np.abs(result.data).max() < 2 * np.ptp(truth)
    rim = holes & ~disc(truth.shape, (340, 340), 298.5)
    if method != "background":
        assert np.abs(result.data - truth)[rim].max() < 0.05
    if method in ("auto", "learned", "steered", "spline"):
        assert max(np.abs(np.diff(result.data, 2, axis)).max() for axis in (0, 1)) < 0.01


@each_method
def test_thread_count_does_not_matter(method, monkeypatch):
    shape = (90, 1200)
    image = damaged(terrain(shape), blobs(shape, share=0.2))
    results = []
    for count in ("1", "3"):
        monkeypatch.setenv("HOLEFILL_THREADS", count)
        results.append(hf.fill(image, method=method).data)
    assert np.array_equal(*results, equal_nan=True)


@each_method
def test_an_excluded_lake_is_neither_filled_nor_used(method):
    lake, holes = disc(TRUTH.shape, (30, 30), 10), disc(TRUTH.shape, (30, 40), 5)
    fills = []
    for level in (-500.0, 900.0):
        result = hf.fill(damaged(np.where(lake, level, TRUTH), holes), exclude=lake, method=method)
        assert not result.filled[lake].any()
        assert (result.data[lake & ~holes] == level).all()
        fills.append(result.data[holes & ~lake])
    assert np.array_equal(*fills, equal_nan=True)
    assert result.report.left[0].reason == "in the excluded area"
    assert result.report.left[0].pixels == (holes & lake).sum()


@each_method
def test_frames_are_independent(method):
    stack = np.array(
        [[damaged(terrain(seed=s), blobs(seed=s)) for s in (t, t + 2)] for t in (0, 1)]
    )
    result = hf.fill(stack, method=method)
    for index in np.ndindex(2, 2):
        alone = hf.fill(stack[index], method=method).data
        assert np.array_equal(result.data[index], alone, equal_nan=True)


@each_method
@given(
    shape=st.tuples(st.integers(1, 30), st.integers(1, 30)),
    share=st.sampled_from([0.05, 0.5, 0.97]),
    region=st.sampled_from(["inside", "all"]),
    extras=st.tuples(st.booleans(), st.booleans(), st.booleans()),
    seed=st.integers(0, 10_000),
)
def test_any_image_is_accounted_for(method, shape, share, region, extras, seed):
    rng = np.random.default_rng(seed)
    image = rng.normal(size=shape) if extras[0] else np.full(shape, 7.0)
    lost, mask, exclude = rng.random((3, *shape)) < np.array([share, 0.1, 0.3])[:, None, None]
    lost[0, 0] = mask[0, 0] = exclude[0, 0] = False
    mask, exclude = mask & extras[1], exclude & extras[2]
    image[lost] = np.nan
    before = image.copy()
    result = hf.fill(image, mask, method=method, region=region, exclude=exclude)
    missing = lost | mask
    assert np.array_equal(image, before, equal_nan=True)
    assert np.array_equal(result.data[~result.filled], image[~result.filled], equal_nan=True)
    assert np.isfinite(result.data[result.filled]).all()
    assert not (result.filled & (exclude | ~missing)).any()
    assert result.report.pixels_filled == result.filled.sum()
    assert sum(left.pixels for left in result.report.left) == (missing & ~result.filled).sum()
    if region == "all" and method != "nc" and not exclude.any():
        assert np.array_equal(result.filled, missing)
    if not extras[0]:
        np.testing.assert_allclose(result.data[result.filled], 7.0)
    if seed % 4 == 0 and result.uncertainty is not None:
        assert np.isfinite(result.uncertainty[result.filled]).all()


@each_method
def test_a_large_hole_shows_progress_and_can_be_cancelled(method):
    image = damaged(plane((500, 500)) ** 2, disc((500, 500), (250, 250), 230))
    seen = []

    def cancel(done):
        seen.append(done)
        if done > 0:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        hf.fill(image, method=method, progress=cancel)
    assert method in ("nearest", "nc") or seen[-1] < 1


def test_a_splines_memory_is_linear_in_the_hole():
    per_pixel = []
    for size in (300, 900):
        holes = disc((size, size), (size / 2, size / 2), 0.45 * size)
        image = damaged(plane(holes.shape) ** 2, holes)
        hf.fill(image, method="spline")
        tracemalloc.start()
        hf.fill(image, method="spline")
        per_pixel.append(tracemalloc.get_traced_memory()[1] / holes.sum())
        tracemalloc.stop()
    assert per_pixel[1] < min(1.1 * per_pixel[0], 400)


def test_fills_in_threads_survive_numbas_workqueue_layer_and_load_no_qt():
    script = """
import sys, numba, numpy as np, napari_holefill as hf, napari_holefill.cli
from concurrent.futures import ThreadPoolExecutor
assert not [m for m in sys.modules if m.split('.')[0] in ('napari', 'qtpy', 'PyQt6', 'PySide6')]
total = numba.njit(parallel=True, nogil=True)(lambda a: np.sin(a).sum())
image = np.random.default_rng(0).random((300, 300))
with ThreadPoolExecutor(3) as pool:
    fills = [pool.submit(hf.fill, image, image > 0.9, method='spline') for _ in range(6)]
    while not all(fill.done() for fill in fills):
        total(image)
assert all(fill.result().filled.any() for fill in fills)
"""
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    assert subprocess.run([sys.executable, "-c", script], env=environment).returncode == 0
