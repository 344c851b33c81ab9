"""Show a sample of a very large cloud, while filling and saving use every point."""

import os
import warnings
from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Ints
from napari_holefill.records import PointCloud
from napari_holefill.records.cloud import blank

NUMBER = "point number"
"""The feature of a thinned layer that says which point of the whole cloud each one is."""

_MOST_SHOWN = 1_000_000


@dataclass(frozen=True)
class Thinned:
    """A `whole` cloud, and the numbers of the points that are `shown`."""

    whole: PointCloud
    shown: Ints

    @classmethod
    def of(cls, cloud: PointCloud) -> "Thinned | None":
        """Pick points at random, or return None if all can be shown."""
        setting = os.environ.get("HOLEFILL_SHOWN_POINTS") or str(_MOST_SHOWN)
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"HOLEFILL_SHOWN_POINTS is {setting!r}; set it to a number from 1.")
        if len(cloud.xyz) <= int(setting):
            return None
        picked = np.random.default_rng(0).choice(len(cloud.xyz), int(setting), replace=False)
        return cls(cloud, np.sort(picked))

    def sample(self) -> PointCloud:
        """Return the points to show, numbered."""
        some = self.whole.take(self.shown)
        return replace(some, features={**some.features, NUMBER: self.shown})

    def with_edits(self, layer: PointCloud) -> PointCloud:
        """Return the whole cloud, with whatever was done to the shown points in their `layer`."""
        if NUMBER not in layer.features:
            raise ValueError(f"The thinned layer has lost its feature {NUMBER!r}; open it again.")
        features = dict(layer.features)
        numbers, layer = features.pop(NUMBER), replace(layer, features=features)
        if np.array_equal(numbers, self.shown) and _same(layer, self.whole.take(self.shown)):
            return self.whole
        warnings.warn(
            f"Only {len(self.shown):,} of {len(self.whole.xyz):,} points are shown, and edits "
            "change only those. Set HOLEFILL_SHOWN_POINTS to show more.",
            stacklevel=2,
        )
        # A point that is added copies the features of another, and comes after all others.
        later = np.concatenate([[False], numbers[1:] <= np.maximum.accumulate(numbers)[:-1]])
        added = np.logical_or.accumulate(later)[: len(numbers)] | ~np.isin(numbers, self.shown)
        count, at = len(self.whole.xyz), numbers[~added].astype(np.int64)
        xyz, whole, kept = self.whole.xyz.copy(), {}, np.ones(count, bool)
        xyz[at], kept[self.shown] = layer.xyz[~added], False
        kept[at] = True
        for name, values in features.items():
            old = self.whole.features.get(name, blank(values, count))
            whole[name] = old.astype(np.result_type(old, values))
            whole[name][at] = values[~added]
        return replace(self.whole, xyz=xyz, features=whole).take(kept).joined(layer.take(added))


def _same(one: PointCloud, other: PointCloud) -> bool:
    pairs = [
        (one.xyz, other.xyz),
        *((v, other.features.get(k, ())) for k, v in one.features.items()),
    ]
    alike = (np.array_equal(a, b, equal_nan=a.dtype.kind == "f") for a, b in pairs)
    return one.features.keys() == other.features.keys() and all(alike)
