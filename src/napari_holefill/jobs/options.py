"""The options of a job: one dictionary, whose keys are the names of the shell's flags."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

Options = dict[str, Any]
Notify = Callable[[str], None]
"""Takes a remark for the user that is no result."""
debugging = ContextVar("debugging", default=False)
"""Whether an error is to end a run with its traceback, where it would be told in one line."""


def with_lists(given: Options) -> Options:
    """Turn options such as "2,9" into lists of numbers."""
    lists = {
        name: given[name].split(",")
        for name in given.keys() & {"classes", "holes", "frame"}
        if isinstance(given[name], str)
    }
    for name, parts in lists.items():
        if not all(part.strip().isdecimal() for part in parts):
            raise ValueError(f"--{name} takes whole numbers such as 2,9, not {given[name]!r}.")
    return given | {name: [int(part) for part in parts] for name, parts in lists.items()}
