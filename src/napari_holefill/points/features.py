"""The features of new points."""

import re
from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.missing import as_measured
from napari_holefill.records import PointCloud
from napari_holefill.records.cloud import blank

_COLOUR = re.compile(
    r"(scalar|diffuse|ambient|specular|colou?r|band)?"
    r"(red|green|blue|[rgb]f?|nir|ir|swir\d?|(near)?infrared|rededge|gr[ae]y(scale)?|luminance)"
    r"(channel|band)?|band\d+|fdc\d"
)
# Several colours in one number, and directions, cannot be averaged.
_COPIED = re.compile(
    r"(scalar)?(rgba?|colou?rs?|alpha|af|n[xyz]|normal[xyz]|normals?|classification)"
)
_ONES = ("synthetic", "return_number", "number_of_returns")


def comes_from_neighbours(name: str) -> bool:
    """Tell whether new points take this feature from the points around them."""
    return bool(_COLOUR.fullmatch(_key(name)) or _COPIED.fullmatch(_key(name)))


def new_points_like(
    given: PointCloud, xyz: Floats, near: Ints, weights: Floats, hole_ids: Ints
) -> PointCloud:
    """Return new points as a record like the `given` one.

    They take colours, normal and class from the (points, k) given points `near`, nearest first.
    What only an instrument can know, such as intensity or time, is 0.
    """
    features: dict[str, Array] = {}
    for name, values in given.features.items():
        if not len(xyz) or not comes_from_neighbours(name):
            features[name] = blank(values, len(xyz))
            if name in _ONES:
                features[name][...] = 1
        elif _COLOUR.fullmatch(_key(name)) and values.ndim == 1 and values.dtype.kind in "iuf":
            mixed = np.average(values[near], axis=1, weights=weights)
            features[name] = as_measured(mixed, values.dtype)
        else:
            features[name] = values[near[:, 0]]
    return replace(given, xyz=xyz, features=features | {"hole_id": hole_ids}, grid=None)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
