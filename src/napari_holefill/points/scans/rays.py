"""The rays of an organised cloud.

A pixel's point is its value along its ray. The rays are those of a camera (the value is z), a
parallel scanner (z again) or a rotating one (the distance): whichever vary most smoothly.
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.raster.fill import fill
from napari_holefill.records import PointCloud

# A spinning lidar has at most this many lasers.
_MOST_LASERS = 128


@dataclass(frozen=True)
class Rays:
    """Each pixel's value and ray, or NaN. The rays' `roughness` is near 0 for a true scan."""

    model: str
    scanner: Floats
    values: Floats
    rays: Floats
    roughness: float

    @classmethod
    def of(cls, cloud: PointCloud, grid: Ints) -> "Rays":
        """Split the points of a grid by the model and the position that suit them best."""
        xyz = np.where(grid[..., None] >= 0, cloud.xyz[grid], np.nan)
        stated = cloud.attributes.get("_scanner", cloud.attributes.get("_pcd viewpoint", (0,))[:3])
        scanners = np.unique([np.zeros(3), np.zeros(3) + stated], axis=0)
        models = ("camera", "parallel", "rotating")
        tried = (_split(xyz - at, at, model) for model in models for at in scanners)
        # Rounding must not decide between models that fit equally well.
        return min(tried, key=lambda rays: round(rays.roughness, 6))

    def deviations(self, values: Floats, deviations: Floats, where: Bools) -> Floats:
        """Return the deviations of the values of some pixels as lengths along their beams."""
        further = self.points(values + deviations, where)
        return np.linalg.norm(further - self.points(values, where), axis=1)

    def completed(self, wanted: Bools) -> "Rays":
        """Return the rays with those of the `wanted` pixels interpolated."""
        rays = self.rays.copy()
        if self.model == "rotating" and min(wanted.shape) <= _MOST_LASERS:
            # Lasers may be unevenly spaced, but each sweeps evenly.
            for line in rays if wanted.shape[0] < wanted.shape[1] else rays.swapaxes(0, 1):
                if len(known := np.flatnonzero(np.isfinite(line[:, 0]))):
                    between = np.arange(known[0], known[-1] + 1)
                    x, y, z = line[known].T
                    turn = np.interp(between, known, np.unwrap(np.arctan2(y, x)))
                    up = np.interp(between, known, z)
                    level = np.sqrt(np.maximum(1 - up * up, 0))
                    line[between] = np.column_stack(
                        [level * np.cos(turn), level * np.sin(turn), up]
                    )
        if (lacking := wanted & np.isnan(rays[..., 0])).any():
            rays = fill(rays, lacking, method="spline", channel_axis=-1).data
        return replace(self, rays=rays)

    def points(self, values: Floats, pixels: Bools | tuple[Ints, ...]) -> Floats:
        """Return the points at these `values` along the rays of the `pixels`."""
        rays, values = self.rays[pixels], values[:, None]
        if self.model == "rotating":
            return self.scanner + values * rays / np.linalg.norm(rays, axis=1, keepdims=True)
        return self.scanner + np.hstack([rays * values if self.model == "camera" else rays, values])

    def widths(self, depths: Floats) -> Floats:
        """Return what the `steps` are multiplied by to give lengths at these depths."""
        return np.ones_like(depths) if self.model == "parallel" else depths

    def steps(self) -> tuple[float, float]:
        """Return the usual step between rows and between columns: an angle, or a length."""
        steps = (np.linalg.norm(np.diff(self.rays, axis=axis), axis=-1) for axis in (0, 1))
        down, across = (float(np.median(s[s > 0])) if (s > 0).any() else np.nan for s in steps)
        return down, across


def in_beam_order(cloud: PointCloud, grid: Ints) -> Ints:
    """Return the flat places of the cells, with a spinning lidar's lasers sorted by angle."""
    places = np.arange(grid.size).reshape(grid.shape)
    lines, axis = (grid, 0) if len(grid) <= grid.shape[1] else (grid.T, 1)
    if len(lines) > _MOST_LASERS or not (lines >= 0).any(axis=1).all():
        return places
    xyz = cloud.xyz[lines] - cloud.attributes.get("_scanner", 0)
    angles = np.where(
        lines >= 0, np.arctan2(xyz[..., 2], np.hypot(xyz[..., 0], xyz[..., 1])), np.nan
    )
    middles = np.nanmedian(angles, axis=1)
    if np.nanstd(angles - middles[:, None]) * len(lines) > np.ptp(middles):
        return places
    return np.take(places, np.argsort(-middles, kind="stable"), axis)


def _split(xyz: Floats, scanner: Floats, model: str) -> Rays:
    values = np.linalg.norm(xyz, axis=-1) if model == "rotating" else xyz[..., 2]
    rays = xyz[..., : 3 if model == "rotating" else 2]
    if model == "camera" and np.nanmin(values) * np.nanmax(values) <= 0:
        return Rays(model, scanner, values, rays, np.inf)
    if model != "parallel":
        with np.errstate(invalid="ignore", divide="ignore"):
            rays = rays / values[..., None]
    bends, steps = (
        sum(np.nansum(np.abs(np.diff(rays, order, axis))) for axis in (0, 1)) for order in (2, 1)
    )
    return Rays(model, scanner, values, rays, float(bends / steps) if steps else np.inf)
