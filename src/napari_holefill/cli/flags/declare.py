"""Declare flags as data, and give them to a command."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from napari_holefill.core.options import MethodTable, Option

Flags = dict[str, Any]
"""Annotations by parameter name. A flag that is not given does not reach the command."""


def flag(kind: Any, help_: str, metavar: str | None = None, switch: str | None = None) -> Any:
    """Return the annotation of an optional flag; a `switch` takes no value."""
    names = [switch] if switch else []
    return Annotated[
        kind | None, typer.Option(*names, help=help_, metavar=metavar, show_default=False)
    ]


def method_flags(*tables: MethodTable) -> Flags:
    """Make one flag for each option name that any method declares."""
    declared: dict[str, dict[str, Option]] = defaultdict(dict)
    for method in (method for table in tables for method in table.values()):
        for name, option in method.options.items():
            declared[name][method.name] = option
    flags = {}
    for name, by_method in declared.items():
        first = next(iter(by_method.values()))
        defaults = ", ".join(f"{method}: {option.default}" for method, option in by_method.items())
        choices = dict.fromkeys(c for o in by_method.values() for c in o.choices if c is not None)
        takes = f" Takes {', '.join(map(str, choices))}." if choices else ""
        kind = type(next(iter(choices), first.default))
        flags[name] = flag(kind, f"{first.help}{takes} [{defaults}]")
    return flags


def with_flags(flags: Flags) -> Callable[[Any], Any]:
    """Make typer see `flags` in place of a command's `**given`."""

    def decorate(command: Any) -> Any:
        parameters = list(inspect.signature(command).parameters.values())[:-1]
        for name, annotation in flags.items():
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))

        @wraps(command)
        def with_given(**arguments: Any) -> None:
            command(**{name: value for name, value in arguments.items() if value is not None})

        with_given.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_given.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_given

    return decorate
