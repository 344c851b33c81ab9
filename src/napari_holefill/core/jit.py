"""The compile policy for every numba kernel."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from numba.core import event

from napari_holefill.core import simd
from napari_holefill.core.internals import is_usable

# numba does not document these options. They only make it compile less.
_NO_WRAPPER = {"no_cfunc_wrapper": True}
_NO_COUNTING = {"_nrt": False}
_fingerprints: dict[str, str] = {}


def private_options_work() -> bool:
    """Tell whether numba compiles a kernel rightly with the options that it does not document."""

    def double(numbers: Any) -> None:
        numbers[1:][0] *= 2

    numbers = np.ones(2)
    numba.njit(**_NO_WRAPPER, **_NO_COUNTING)(double)(numbers)
    return numbers.tolist() == [1, 2]


_OPTIONS = _NO_WRAPPER if is_usable("lean kernels", private_options_work) else {}
# Plain vectors are arrays, whose references must be counted.
_LEAN_OPTIONS = _OPTIONS | _NO_COUNTING if _OPTIONS and simd.IS_NATIVE else _OPTIONS


class _Compiles(event.Listener):
    """Counts the compilations under way. Loading from the cache is none."""

    running = 0

    def on_start(self, _: Any) -> None:
        self.running += 1

    def on_end(self, _: Any) -> None:
        self.running -= 1


_compiles = _Compiles()
event.register("numba:compile", _compiles)


def is_compiling() -> bool:
    """Tell whether a kernel is being compiled, so that a wait can be explained."""
    return _compiles.running > 0


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` as a serial kernel that releases the GIL and is cached on disk.

    Threads come from `core.threads`: numba's own abort the process when napari uses them at the
    same time. Sums may be reordered for SIMD, but NaN and infinity keep their meaning.
    """
    return _compiled(function, _OPTIONS)


def lean_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Do as `kernel` for a function that neither makes nor returns an array.

    It then counts no references, and compiles in a fraction of the time.
    """
    return _compiled(function, _LEAN_OPTIONS)


def _compiled(function: Callable[..., Any], options: dict[str, bool]) -> Callable[..., Any]:
    # numba names its cache files after the function and watches only that function's own file.
    function.__qualname__ += "_" + _fingerprint(function)
    compiled = numba.njit(
        nogil=True,
        error_model="numpy",
        fastmath={"reassoc", "contract"},
        **options,
    )(function)
    # Without a folder to write in, each process compiles for itself.
    with suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
    return cast(Callable[..., Any], compiled)


def _fingerprint(function: Callable[..., Any]) -> str:
    """Digest this policy, the function's module and the modules whose kernels it imports."""
    module = function.__module__
    if module not in _fingerprints:
        digest = hashlib.sha256(Path(__file__).read_bytes())
        digest.update(repr((simd.IS_NATIVE, _LEAN_OPTIONS)).encode())
        for path in sorted(Path(simd.__file__).parent.glob("*.py")):
            digest.update(path.read_bytes())
        digest.update(Path(function.__code__.co_filename).read_bytes())
        callees = {v.__module__ for v in function.__globals__.values() if hasattr(v, "py_func")}
        for callee in sorted(callees):
            digest.update(_fingerprints.get(callee, "").encode())
        _fingerprints[module] = digest.hexdigest()[:10]
    return _fingerprints[module]
