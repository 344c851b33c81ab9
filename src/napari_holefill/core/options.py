"""Turn a method's signature and docstring into options for forms, the shell and the docs."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import numpy as np

BOUND_RULES = ("rows", "columns")
"""Limits that are the straight lines between measured pixels, in one direction."""
STEPPED_MEASURES = ("depth", "disparity", "labels")
"""The kinds of values among which a mean of two may be nonsense."""


@dataclass(frozen=True)
class Range:
    """The values that a numeric option accepts, both ends included."""

    low: float
    high: float
    odd: bool = False


@dataclass(frozen=True)
class Option:
    """One keyword of a method."""

    name: str
    kind: Literal["bool", "int", "float", "choice"]
    default: Any
    help: str
    range: Range = Range(-np.inf, np.inf)
    choices: tuple[Any, ...] = ()

    @property
    def accepts(self) -> str:
        """The accepted values, in words."""
        span = f"from {self.range.low:g} to {self.range.high:g}"
        return {
            "bool": "True or False",
            "int": f"{'an odd' if self.range.odd else 'a whole'} number {span}",
            "float": f"a number {span}",
            "choice": "one of " + ", ".join(map(repr, self.choices)),
        }[self.kind]

    def checked(self, value: Any) -> Any:
        """Return `value` as the method takes it, or raise a ValueError."""
        if isinstance(value, bool | np.bool_):
            if self.kind == "bool":
                return bool(value)
        elif self.kind == "choice":
            if np.ndim(value) == 0 and value in self.choices:
                return self.choices[self.choices.index(value)]
        elif isinstance(value, Real) and self.range.low <= float(value) <= self.range.high:
            number = float(value)
            if self.kind == "float":
                return number
            if self.kind == "int" and number.is_integer() and (number % 2 or not self.range.odd):
                return int(number)
        raise ValueError(f"{self.name} must be {self.accepts}, not {value!r}.")


@dataclass(frozen=True)
class Method:
    """A named method. Its options and description come from the function's own declaration.

    `in_tiles` says how it fills an image that is larger than memory: "stepped" if its values must
    never be averaged, and "local" if it leaves the middle of a wide hole.
    """

    name: str
    title: str
    function: Callable[..., Any]
    has_uncertainty: bool = False
    fills_volumes: bool = False
    in_tiles: Literal["smooth", "stepped", "local"] = "smooth"

    @cached_property
    def description(self) -> list[str]:
        """The docstring's opening paragraphs: what the method does, then what it suits."""
        prose = re.split(r"\n\w+\n-{3,}\n", inspect.getdoc(self.function) or "")[0]
        return [" ".join(paragraph.split()) for paragraph in prose.split("\n\n")]

    @cached_property
    def options(self) -> dict[str, Option]:
        """The keyword-only parameters, by name."""
        hints = get_type_hints(self.function, include_extras=True)
        entries = re.findall(
            r"^(\w+)\n((?: {4}.+\n?)+)", inspect.getdoc(self.function) or "", re.MULTILINE
        )
        helps = {name: " ".join(text.split()) for name, text in entries}
        return {
            name: _declared(name, hints[name], parameter.default, helps.get(name, ""))
            for name, parameter in inspect.signature(self.function).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        }

    def is_stepped(self, settings: Mapping[str, Any]) -> bool:
        """Tell whether its values must never be averaged, as across the edges of a depth frame."""
        return self.in_tiles == "stepped" or settings.get("measure") in STEPPED_MEASURES

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Check the `given` options and add the defaults of the others."""
        for name in given:
            if name not in self.options:
                takes = ", ".join(self.options) or "none"
                raise ValueError(f"Method {self.name!r} has no option {name!r}; it takes {takes}.")
        return {
            name: option.checked(given.get(name, option.default))
            for name, option in self.options.items()
        }


class MethodTable(dict[str, Method]):
    """The methods for one kind of data, by name."""

    def __init__(self, *methods: Method) -> None:
        """Keep the order in which the methods are offered."""
        super().__init__((method.name, method) for method in methods)

    def find(self, name: str) -> Method:
        """Return the method called `name`."""
        if not isinstance(name, str) or name not in self:
            raise ValueError(f"There is no method {name!r}; choose from {', '.join(self)}.")
        return self[name]


def _declared(name: str, hint: Any, default: Any, help_: str) -> Option:
    if hint is bool:
        return Option(name, "bool", default, help_)
    if get_origin(hint) is Literal:
        return Option(name, "choice", default, help_, choices=get_args(hint))
    if get_origin(hint) is Annotated:
        base, range_ = get_args(hint)
        return Option(name, "int" if base is int else "float", default, help_, range_)
    raise TypeError(f"Option {name!r} must be a bool, a Literal, or have a Range.")
