"""One kind of error, in one line, for all that reading or writing a file may raise."""

import traceback
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# Our own code refuses a file with a ValueError. If it raises one of these, it has a fault.
_FAULTS = (AssertionError, AttributeError, LookupError, NameError, TypeError, ZeroDivisionError)


class InternalError(ValueError):
    """A fault of napari-holefill that showed while a file was read or written."""


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Raise any error of the enclosed work as a ValueError that starts with `what`.

    The original error is its `__cause__`. A fault in our own code is not blamed on the file.
    """
    try:
        yield
    except (Warning, CancelledError, InternalError):
        raise
    except BaseException as error:
        # A library in Rust raises its panics past `Exception`.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        if isinstance(error, _FAULTS) and (place := _own_place(error)):
            raise InternalError(
                f"napari-holefill has a fault at {place} ({type(error).__name__}: {_text(error)}). "
                f"Please report it. {what} because of it, though the file may be sound."
            ) from error
        raise ValueError(f"{what}: {_cause(error)}.") from error


@contextmanager
def damage_named() -> Iterator[None]:
    """Blame the file, and not our code, for a header that lacks an entry or has a wrong one."""
    try:
        yield
    except (AttributeError, LookupError, TypeError):
        raise ValueError("it is damaged") from None


def _own_place(error: BaseException) -> str | None:
    """Return the module and line that raised the error, if it is one of ours."""
    frames = traceback.extract_tb(error.__traceback__)
    if not frames or not (path := Path(frames[-1].filename)).is_relative_to(_PACKAGE):
        return None
    return f"{path.relative_to(_PACKAGE).as_posix()}, line {frames[-1].lineno}"


def _cause(error: BaseException) -> str:
    """Return our own words if there are any, or else those of the first error in the chain."""
    while error.__cause__ is not None and not _own_place(error):
        error = error.__cause__
    if isinstance(error, MemoryError):
        return "it does not fit in memory"
    return _text(error) or "it is damaged"


def _text(error: BaseException) -> str:
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split())[:600].rstrip(".")
