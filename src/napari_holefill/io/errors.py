"""One kind of error, in one line, for all that a file library may raise."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Raise any error of the enclosed work as a ValueError that starts with `what`."""
    try:
        yield
    except (Warning, CancelledError):
        raise
    except BaseException as error:
        # A library in Rust raises its panics past `Exception`.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise ValueError(f"{what}: {_cause(error)}.") from error


def _cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    if isinstance(error, MemoryError):
        return "it does not fit in memory"
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split())[:300].rstrip(".") or "it is damaged"
