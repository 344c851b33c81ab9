"""Decide whether to use the parts of numba that it does not promise to keep."""

import os
import warnings
from collections.abc import Callable

import numba

# The tests hold the internals to their plain fallbacks up to this release, so it needs no trial.
_NEWEST_TESTED = (0, 68)


def is_usable(feature: str, trial: Callable[[], bool]) -> bool:
    """Tell whether a feature works. On an unknown numba, its `trial` must run and return True."""
    if os.environ.get("HOLEFILL_PLAIN_KERNELS") == "1" or numba.config.DISABLE_JIT:
        return False
    if tuple(numba.version_info.short) <= _NEWEST_TESTED:
        return True
    try:
        if trial():
            return True
        cause = "a wrong result"
    except Exception as error:
        cause = type(error).__name__
    warnings.warn(
        f"napari-holefill cannot use {feature} with numba {numba.__version__} ({cause}), so it "
        "runs more slowly. Upgrade napari-holefill, or install numba "
        f"{'.'.join(map(str, _NEWEST_TESTED))}.",
        RuntimeWarning,
        stacklevel=2,
    )
    return False
