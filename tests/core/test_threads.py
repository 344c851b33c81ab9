import os
import subprocess
import sys
import threading
import time

import numba
import pytest
from numba.extending import overload

from napari_holefill.core.jit import is_compiling
from napari_holefill.core.threads import checkpoint, map_threads, stage, thread_count, watch


@pytest.fixture(params=["1", "3"])
def threads(request, monkeypatch):
    monkeypatch.setenv("HOLEFILL_THREADS", request.param)


@pytest.mark.usefixtures("threads")
def test_outcomes_keep_their_order_and_progress_rises_in_the_callers_thread():
    seen = []

    def work(item):
        with stage(0.5, 1.0):
            time.sleep(0.02)
            return sum(map_threads(lambda part: part * item, [1, 2]))

    with watch(lambda done: seen.append((done, threading.get_ident()))):
        assert map_threads(work, range(6), costs=range(1, 7)) == [0, 3, 6, 9, 12, 15]
    fractions, callers = zip(*seen, strict=True)
    assert set(callers) == {threading.get_ident()}
    assert [round(f, 9) for f in fractions] == sorted(round(f, 9) for f in fractions)
    assert fractions[-1] == 1
    assert any(0 < fraction < 1 for fraction in fractions)


@pytest.mark.usefixtures("threads")
def test_an_exception_from_the_callback_stops_endless_work():
    def endless(_):
        while True:
            checkpoint(0.5)

    def cancel(done):
        if done > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), watch(cancel):
        map_threads(endless, range(5))


@pytest.mark.usefixtures("threads")
def test_a_workers_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        map_threads(lambda item: 1 / item, [2, 1, 0])


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("HOLEFILL_THREADS", "0")
    with pytest.raises(ValueError, match="HOLEFILL_THREADS"):
        thread_count()


def test_a_changed_callee_in_another_file_is_compiled_again(tmp_path):
    header = "from napari_holefill.core.jit import kernel\n"
    (tmp_path / "caller.py").write_text(
        header + "from callee import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    for number in (1, 2):
        (tmp_path / "callee.py").write_text(
            header + f"@kernel\ndef inner():\n    return {number}\n"
        )
        command = [sys.executable, "-B", "-c", "import caller; print(caller.outer())"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        assert int(printed) == number
    assert list((tmp_path / "cache").rglob("caller*.nbi"))


def test_compiling_can_be_told_from_running():
    during = []

    def plain():
        pass

    @overload(plain)
    def _typed():
        during.append(is_compiling())
        return lambda: None

    numba.njit(lambda: plain())()
    assert during == [True]
