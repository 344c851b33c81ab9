"""What rests on numba's internals, against its plain fallbacks."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scenes import blobs, damaged, terrain

import napari_holefill as hf
from napari_holefill.core import jit, simd
from napari_holefill.core.internals import is_usable
from napari_holefill.core.simd import plain

FUTURE = "import numba, types; numba.version_info = types.SimpleNamespace(short=(9, 0))\n"
BLUR = """
import numpy as np
from scipy import ndimage
from napari_holefill.core import jit, simd
from napari_holefill.raster.grid.blur import blur
image = np.random.default_rng(0).random((9, 21))
expected = ndimage.gaussian_filter(image, 1.4, mode="constant", radius=4)
np.testing.assert_allclose(blur(image, 1.4), expected, atol=1e-6)
print(simd.IS_NATIVE, "_nrt" in jit._LEAN_OPTIONS)
"""


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done


@pytest.fixture
def future_numba(monkeypatch):
    monkeypatch.delenv("HOLEFILL_PLAIN_KERNELS", raising=False)
    monkeypatch.setattr(numba, "version_info", SimpleNamespace(short=(9, 0)))


def test_the_internals_work_with_this_numba():
    assert simd.native_matches_plain()
    assert jit.private_options_work()


def test_vectors_that_compute_something_else_are_refused(future_numba, monkeypatch):
    wrong = SimpleNamespace(**vars(plain) | {"lane_sum": numba.njit(lambda vector: vector[0])})
    monkeypatch.setattr(simd, "_native", lambda: wrong)
    with pytest.warns(RuntimeWarning, match=r"cannot use vectors .*a wrong result"):
        assert not is_usable("vectors", simd.native_matches_plain)


def test_a_new_numba_that_passes_the_trial_is_used(future_numba):
    assert is_usable("lean kernels", jit.private_options_work)


@pytest.mark.parametrize(
    ("change", "chosen"),
    [
        ("import sys; sys.modules['napari_holefill.core.simd.native'] = None", "False False"),
        (
            "real = numba.njit\n"
            "numba.njit = lambda *a, **k: {}['_nrt'] if '_nrt' in k else real(*a, **k)",
            "True False",
        ),
    ],
    ids=["vectors", "options"],
)
def test_kernels_run_on_a_numba_whose_internals_have_changed(change, chosen):
    done = python(FUTURE + change + BLUR)
    assert done.stdout.strip() == chosen
    assert "runs more slowly" in done.stderr


@pytest.mark.slow
def test_plain_kernels_give_the_same_fill(tmp_path):
    image = damaged(terrain(), blobs())
    np.save(path := tmp_path / "image.npy", image)
    script = (
        "import sys, numpy as np, napari_holefill as hf\n"
        "assert not hf.core.simd.IS_NATIVE\n"
        "np.save(sys.argv[1], hf.fill(np.load(sys.argv[1]), method='learned').data)"
    )
    python(script, path, HOLEFILL_PLAIN_KERNELS="1")
    expected = hf.fill(image, method="learned").data
    np.testing.assert_allclose(np.load(path), expected, atol=1e-3 * np.nanstd(image))
