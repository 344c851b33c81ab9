"""Units of length, as files spell them."""

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}

_SPELLINGS = dict.fromkeys(("um", "μm", "micron", "microns", "\\u00B5m"), "µm")
_SPELLINGS |= {"A": "Å", "metre": "m", "meter": "m"}


def usual_name(unit: str) -> str:
    """Return a unit as `METRES` spells it, or unchanged if it is another."""
    return _SPELLINGS.get(unit, unit)
