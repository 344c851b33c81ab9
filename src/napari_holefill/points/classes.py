"""Which points of a cloud make its surface, and what the others are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.points.ground import find_ground
from napari_holefill.records import PointCloud

GROUND, WATER = 2, 9
_NOISE = (7, 18)
METRES = {"ft": 0.3048, "survey_foot": 1200 / 3937}


class Roles(NamedTuple):
    """The part that each point plays.

    `real` marks the sound measurements. Of these, `chosen` make the surface, and `water` are
    returns from water that are not part of it. `is_ground` says that the surface is the ground.
    """

    chosen: Bools
    real: Bools
    water: Bools
    is_ground: bool
    notes: list[str]


def made_up(cloud: PointCloud) -> Bools:
    """Mark the points that an earlier fill added, ours or another program's."""
    marks = cloud.features.get("hole_id", np.zeros(len(cloud.xyz))) > 0
    flagged = cloud.features.get("synthetic", marks) > 0
    # Some programs flag a whole cloud that was made from photographs.
    return marks | flagged if 2 * (flagged & ~marks).sum() < (~marks).sum() else marks


def choose_points(
    cloud: PointCloud, classes: Sequence[int] | None, ground_filter: bool, keep_filled: bool = False
) -> Roles:
    """Sort the points. Those of an earlier fill take no part, unless `keep_filled`."""
    real, notes = np.asarray(np.isfinite(cloud.xyz).all(axis=1)), []
    if not real.all():
        notes.append(f"Points without finite coordinates, {(~real).sum():,} of them, took no part.")
    if "withheld" in cloud.features:
        real &= cloud.features["withheld"] == 0
    if not keep_filled and (earlier := made_up(cloud)).any():
        real &= ~earlier
        notes.append(f"The {earlier.sum():,} points of an earlier fill were not used as data.")
    labels = cloud.features.get("classification")
    usable, water = real, np.zeros(len(real), bool)
    if labels is not None:
        real, water = real & ~np.isin(labels, _NOISE), real & (labels == WATER)
    if classes is not None:
        wanted = np.atleast_1d(classes)
        if ground_filter:
            raise ValueError("Choose classes or the ground filter, not both.")
        if labels is None:
            raise ValueError("The cloud has no classification, so classes cannot be chosen.")
        if wanted.dtype.kind not in "iu" or not np.isin(labels, wanted).any():
            present = ", ".join(f"{label:g}" for label in np.unique(labels))
            raise ValueError(f"No point has the class {classes!r}; the cloud has {present}.")
        chosen, is_ground = usable & np.isin(labels, wanted), GROUND in wanted
    elif ground_filter:
        chosen, is_ground = real.copy(), True
        chosen[real] = find_ground(cloud.xyz[real] * METRES.get(cloud.unit or "", 1.0))
        chosen &= ~water
        notes.append(f"The ground filter took {chosen.sum():,} points as ground.")
    elif labels is not None and (labels == GROUND).any():
        chosen, is_ground = real & (labels == GROUND), True
        notes.append("The ground class was used.")
    else:
        chosen, is_ground = real, False
        if labels is not None:
            notes.append("No point is classed as ground, so all were used.")
    return Roles(chosen, real, water & ~chosen, is_ground, notes)
