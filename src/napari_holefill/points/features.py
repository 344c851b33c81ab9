"""The features of new points."""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.missing import as_measured
from napari_holefill.records import PointCloud
from napari_holefill.records.cloud import COLOURS, blank

_COPIED = ("nx", "ny", "nz", "normal_x", "normal_y", "normal_z", "alpha", "classification")
_ONES = ("synthetic", "return_number", "number_of_returns")


def takes_from_neighbours(given: PointCloud) -> bool:
    """Tell whether `new_points_like` will look at the neighbours."""
    return bool(set(given.features) & {*COLOURS, *_COPIED})


def new_points_like(
    given: PointCloud, xyz: Floats, near: Ints, weights: Floats, hole_ids: Ints
) -> PointCloud:
    """Return new points as a record like the `given` one.

    They take colour, normal and class from the (points, k) given points `near`, nearest first.
    What only an instrument can know, such as intensity or time, is 0.
    """
    features: dict[str, Array] = {}
    for name, values in given.features.items():
        if name in COLOURS and len(xyz):
            mixed = np.average(values[near], axis=1, weights=weights)
            features[name] = as_measured(mixed, values.dtype)
        elif name in _COPIED:
            features[name] = values[near[:, 0]]
        else:
            features[name] = blank(values, len(xyz))
            if name in _ONES:
                features[name][...] = 1
    return replace(given, xyz=xyz, features=features | {"hole_id": hole_ids}, grid=None)
