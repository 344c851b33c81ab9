"""Keep the attributes that earlier releases had in step with the fields that replaced them.

A record shows its fields under the old keys too, and remembers in `_mirrored` what it put there.
Any other value under such a key comes from the caller, and sets the fields. A caller who set a
field in that way clears it by removing the key.
"""

from typing import Any

HEIGHT_UNIT, VALUE_UNIT, SCALING = "height unit", "value unit", "value scale and offset"
TIME_STEP = "time step"
KEYS = (HEIGHT_UNIT, VALUE_UNIT, SCALING, TIME_STEP)
_BY_KEY = "set by key"


def adopted(raster: Any) -> dict[str, Any]:
    """Return the fields that the caller has set through the old keys."""
    shown, attributes = raster._mirrored, raster.attributes
    given = {k: attributes[k] for k in KEYS if attributes.get(k, shown.get(k)) is not shown.get(k)}
    removed = {key for key in KEYS if shown.get(_BY_KEY) and key in shown and key not in attributes}
    fields: dict[str, Any] = {}
    if SCALING in removed:
        fields |= {"value_scale": 1.0, "value_offset": 0.0}
    elif SCALING in given and (SCALING in shown or not _is_scaled(raster)):
        fields["value_scale"], fields["value_offset"] = map(tuple, given[SCALING])
    if TIME_STEP in removed or (
        TIME_STEP in given and (TIME_STEP in shown or not raster.time_step)
    ):
        fields["time_step"] = given.get(TIME_STEP)
    if removed & {HEIGHT_UNIT, VALUE_UNIT}:
        fields |= {"value_unit": None, "heights": False}
    if HEIGHT_UNIT in shown or VALUE_UNIT in shown or raster.value_unit is None:
        if given.get(HEIGHT_UNIT):
            fields |= {"value_unit": given[HEIGHT_UNIT], "heights": True}
        elif given.get(VALUE_UNIT):
            fields["value_unit"] = given[VALUE_UNIT]
    return fields | {"_mirrored": {_BY_KEY: bool(fields or shown.get(_BY_KEY))}}


def mirrored(raster: Any) -> dict[str, Any]:
    """Return the record's `attributes` and `_mirrored`, as its fields demand them."""
    old: dict[str, Any] = {}
    if raster.heights and isinstance(raster.value_unit, str):
        old[HEIGHT_UNIT] = raster.value_unit
    elif raster.value_unit is not None:
        old[VALUE_UNIT] = raster.per_channel(raster.value_unit)
    if _is_scaled(raster):
        old[SCALING] = tuple(map(raster.per_channel, (raster.value_scale, raster.value_offset)))
    if raster.time_step is not None:
        old[TIME_STEP] = raster.time_step
    others = {key: value for key, value in raster.attributes.items() if key not in KEYS}
    return {"attributes": others | old, "_mirrored": raster._mirrored | old}


def _is_scaled(raster: Any) -> bool:
    return bool((raster.value_scale, raster.value_offset) != (1, 0))
