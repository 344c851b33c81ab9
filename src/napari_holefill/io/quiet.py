"""Hide a library's warnings in one thread.

`warnings.catch_warnings` swaps the filters of the whole process. Two threads that use it hide each
other's warnings, and can leave them hidden for good.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_hidden: ContextVar[tuple[type[Warning], ...]] = ContextVar("hidden", default=())


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _hidden.get())


class _HiddenWarning(Warning, metaclass=_ByThread):
    """To a filter, the parent of just those categories that the calling thread hides."""


@contextmanager
def quiet(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore the warnings of a category that the enclosed work gives in this thread."""
    if not warnings.filters or warnings.filters[0][2] is not _HiddenWarning:
        warnings.simplefilter("ignore", _HiddenWarning)
    token = _hidden.set((*_hidden.get(), category))
    try:
        yield
    finally:
        _hidden.reset(token)
