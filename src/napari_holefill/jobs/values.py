"""Bring a value from the shell or from a settings file to the type that its option declares."""

from contextlib import suppress
from numbers import Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

_NOUNS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "the name of a file",
}


def as_type(hint: Any, value: Any) -> Any:
    """Return `value` as the first type of a union that suits it, or raise a TypeError.

    Numbers may be given as text, and a list as one entry or as text with commas.

    Examples
    --------
    >>> as_type(tuple[int, ...], "2,9"), as_type(float | Path, "-inf")
    ((2, 9), -inf)
    """
    origin, choices = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        for choice in choices:
            with suppress(TypeError):
                return as_type(choice, value)
    elif origin is tuple:
        parts = value.split(",") if isinstance(value, str) else value
        parts = parts if isinstance(parts, list | tuple) else [parts]
        return tuple(as_type(choices[0], part) for part in parts)
    elif origin is Literal:
        if isinstance(value, str) and value in choices:
            return value
    elif hint in (int, float):
        if isinstance(value, Real | str) and not isinstance(value, bool):
            with suppress(ValueError, OverflowError):
                if hint is float or isinstance(value, str) or hint(value) == value:
                    return hint(value)
    elif isinstance(value, hint) or (hint is Path and value and isinstance(value, str)):
        return Path(value) if hint is Path else value
    raise TypeError


def in_words(hint: Any) -> str:
    """Say which values a type takes."""
    origin, choices = get_origin(hint), get_args(hint)
    if origin is tuple:
        return f"{in_words(choices[0])}, or several"
    if origin is Literal:
        return ", ".join(map(repr, choices))
    return _NOUNS.get(hint) or " or ".join(in_words(one) for one in choices if one is not NoneType)
