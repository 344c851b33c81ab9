"""Keep the settings with which a variable was stored from changing its values when it is saved."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import is_lazy

ROUNDING = ("least_significant_digit", "significant_digits", "quantize_mode", "_Quantize")
"""By attributes and settings that start so, the NetCDF library rounds all that it writes."""

_MARKERS = ("_FillValue", "missing_value")
_PACKING = ("dtype", "scale_factor", "add_offset", "_Unsigned", *_MARKERS)


def without_rounding(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return attributes, or xarray's encoding, less those that make a library round."""
    return {key: value for key, value in settings.items() if not str(key).startswith(ROUNDING)}


def lossless(encoding: Mapping[str, Any], values: Any) -> dict[str, Any]:
    """Return xarray's encoding, without its packing into integers unless the values fit that.

    xarray lets a value beyond the packed range wrap round, and does not keep one off the markers.
    """
    encoding = without_rounding(encoding)
    encoding.pop("filters", None)  # Those of a Zarr may round or pack too.
    dtype = np.dtype(encoding.get("dtype", values.dtype))
    if dtype.kind not in "iu" or values.dtype.kind != "f":
        return encoding
    if not is_lazy(values) and "_Unsigned" not in encoding:
        finite, limits = values[np.isfinite(values)], np.iinfo(dtype)
        counts = np.rint((finite - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1))
        markers = [
            m for key in _MARKERS if encoding.get(key) is not None for m in np.ravel(encoding[key])
        ]
        fits = ((counts >= limits.min) & (counts <= limits.max) & ~np.isin(counts, markers)).all()
        if fits and (markers or finite.size == values.size):
            return encoding
    return {key: value for key, value in encoding.items() if key not in _PACKING}
