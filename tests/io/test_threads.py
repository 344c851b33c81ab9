"""Reading and writing while other threads work."""

import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import napari_holefill as hf
from napari_holefill.io.quiet import quiet

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
COPYING = """
from concurrent.futures import ThreadPoolExecutor
import xarray as xr, napari_holefill as hf

# It is opened once, because xarray itself cannot open files in several threads.
stack = xr.open_dataarray("a.nc", engine="netcdf4", chunks={"time": 1})
with ThreadPoolExecutor(3) as pool:
    list(pool.map(lambda name: hf.write(name, stack), ["b.nc", "c.nc", "d.nc"]))
"""


def test_a_quiet_thread_hides_only_its_own_warnings_and_only_meanwhile():
    entered, may_leave = threading.Event(), threading.Event()

    def work():
        with quiet(RuntimeWarning):
            warnings.warn("hidden", RuntimeWarning, stacklevel=1)
            warnings.warn("of another kind", UserWarning, stacklevel=1)
            entered.set()
            may_leave.wait()
        warnings.warn("afterwards", RuntimeWarning, stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as heard:
        (thread := threading.Thread(target=work)).start()
        entered.wait()
        warnings.warn("meanwhile", RuntimeWarning, stacklevel=1)
        may_leave.set()
        thread.join()
    assert [str(each.message) for each in heard] == ["of another kind", "meanwhile", "afterwards"]


def test_no_format_swaps_the_warning_filters_of_the_process():
    sources = Path(hf.__file__).with_name("io").rglob("*.py")
    assert not [path for path in sources if "catch_warnings(" in path.read_text("utf-8")]


def test_netcdf_is_written_while_the_threads_of_xarray_read_another_file():
    stack = xr.DataArray(np.random.default_rng(0).random((40, 32, 32)), dims=("time", "y", "x"))
    stack.rename("z").to_netcdf("a.nc", encoding={"z": {"zlib": True, "chunksizes": (1, 16, 32)}})
    subprocess.run([sys.executable, "-c", COPYING], check=True, timeout=200)
    for name in ("b.nc", "c.nc", "d.nc"):
        assert np.array_equal(hf.read(name).data, stack)
