"""Units of length and of time, as files spell them."""

import numpy as np
from numpy.typing import ArrayLike

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}
METRES |= {"km": 1e3, "dm": 0.1, "fm": 1e-15, "in": 0.0254, "ft": 0.3048, "yd": 0.9144}
METRES |= {"mi": 1609.344, "thou": 2.54e-5, "survey_foot": 1200 / 3937}

# These are also the names that OME-Zarr asks for.
FULL_NAMES = {"m": "meter", "cm": "centimeter", "mm": "millimeter", "µm": "micrometer"}
FULL_NAMES |= {"nm": "nanometer", "Å": "angstrom", "pm": "picometer", "km": "kilometer"}
FULL_NAMES |= {"dm": "decimeter", "fm": "femtometer", "in": "inch", "ft": "foot"}
FULL_NAMES |= {"yd": "yard", "mi": "mile"}

_WORDS = {name: symbol for symbol, name in FULL_NAMES.items()}
_WORDS |= {"micron": "µm", "ångström": "Å", "inche": "in", "feet": "ft", "mil": "thou"}
# Greek mu and the angstrom sign look like the micro sign and the letter Å, but are not.
_SYMBOLS = {"um": "µm", "\u03bcm": "µm", "A": "Å", "\u212b": "Å"}
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3}
_SECONDS |= {"µs": 1e-6, "us": 1e-6, "usec": 1e-6, "microsecond": 1e-6, "ns": 1e-9}
_SECONDS |= {"nanosecond": 1e-9, "ps": 1e-12, "picosecond": 1e-12, "min": 60.0, "minute": 60.0}
_SECONDS |= {"h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": 86400.0, "day": 86400.0}


def usual_name(unit: str) -> str:
    """Return the unit of a length as `METRES` spells it, or as it is if it is not known."""
    unit = unit.strip()
    word = unit.lower().removesuffix("s").replace("metre", "meter")
    return _SYMBOLS.get(unit) or _WORDS.get(word, unit)


def metres_in(unit: object) -> float | None:
    """Return the length of a unit in metres, or None if it is no known length.

    "A" is the ampere. Where only a length can be meant, pass it through `usual_name` first.
    """
    if not isinstance(unit, str) or unit.strip() == "A":
        return None
    return METRES.get(usual_name(unit))


def converted(length: float, unit: str | None, new_unit: str | None) -> float | None:
    """Return a length in another unit, or None if the two cannot be compared."""
    if unit == new_unit:
        return length
    old, new = metres_in(unit), metres_in(new_unit)
    if old is None or new is None:
        return None
    # Rounding turns the 299.99999999999994 of a change of unit back into 300.
    return length if old == new else float(f"{length * old / new:.15g}")


def converted_step(step: float, unit: str | None, new_unit: str | None) -> float | None:
    """Do as `converted` for a pixel size, whose units can only be lengths."""
    return converted(float(step), unit and usual_name(unit), new_unit and usual_name(new_unit))


def seconds_in(unit: object) -> float:
    """Return the seconds in a unit of time, or 0 if it is none."""
    word = str(unit).strip().replace("\u03bc", "µ")
    return _SECONDS.get(word.lower().removesuffix("s") if len(word) > 3 else word, 0.0)


def even_step(times: ArrayLike, slack: float = 0.1) -> float | None:
    """Return the mean step of rising times, unless one differs from it by over this share."""
    steps = np.diff(np.asarray(times, float))
    if not steps.size or not np.abs(steps - steps.mean()).max() < slack * steps.mean():
        return None
    return float(f"{steps.mean():.9g}")
