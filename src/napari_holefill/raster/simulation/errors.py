"""What a fill may be wrong by, in the holes of one window: the model, and random draws from it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.simulation.counts import Photons
from napari_holefill.raster.simulation.lattice import Lattice, spacings_for
from napari_holefill.raster.simulation.sizing import Sizing, fit_sizing
from napari_holefill.raster.simulation.steps import Borders, Sides
from napari_holefill.raster.simulation.texture.fields import Texture, in_all
from napari_holefill.raster.simulation.texture.maps import Places, binned, local_mean

# Trial fields are drawn until about this many holes of the usual size have been seen.
_TRIAL_HOLES, _FEWEST_TRIALS, _MOST_TRIALS = 30, 2, 8
# Fewer are drawn where they would hold more pixels than this, but at least half as many.
_TRIAL_PIXELS = 100_000
# The size of the errors is itself in doubt by this share, for all holes of a sample alike. The
# second number is added for each unit of spikiness: a few spikes say little of how many there are.
_SIZE_DOUBT, _SPIKY_DOUBT = 0.09, 0.3
# A fill can be too high or too low in all holes together, by this share of σ; as above.
_COMMON_BIAS, _SPIKY_BIAS = 0.05, 0.16
# On a skewed surface it may lie anywhere from the median to the mean, which adds this for each unit
# of skewness.
_SKEWED_BIAS = 0.7
# It can also be too flat or too bold in all of them, by this share of σ.
_COMMON_CONTRAST = 0.16
# Holes that are missing for one cause are wrong together: their errors have this correlation.
_SYSTEMATIC = 0.35
# What is added to the texture sets in over this many pixels from the rim, to leave no seam.
_TAPER = 3.0
_IRRATIONAL = ((5**0.5 - 1) / 2, 2**0.5 - 1, 7**0.5 - 2)
_IMAGES = ("values", "known", "holes", "sigma")


@dataclass(frozen=True)
class Scene:
    """A window of a filled frame. The arrays are (channels, ...).

    `values` are finite. `sigma` is the stated uncertainty, with NaN where there is none. `kind` is
    "smooth", "stepped" for depth, "classes" or "counts". `rounded` tells that samples become
    integers.
    """

    values: Floats
    known: Bools
    holes: Bools
    sigma: Floats
    period: float | None
    kind: str
    rounded: bool

    def of_channels(self, channels: list[int]) -> "Scene":
        """Return some of the channels."""
        chosen: dict[str, Any] = {name: vars(self)[name][channels] for name in _IMAGES}
        return replace(self, **chosen)

    def beside(self, right: "Scene", gap: int = 16) -> "Scene":
        """Return this scene with another to its right, and a `gap` without data between them."""
        shape = np.maximum(self.known.shape, right.known.shape)[:-1]

        def padded(image: Array, after: int) -> Array:
            return np.pad(image, [*((0, n) for n in shape - image.shape[:-1]), (0, after)])

        joined: dict[str, Any] = {
            name: np.concatenate([padded(vars(self)[name], gap), padded(vars(right)[name], 0)], -1)
            for name in _IMAGES
        }
        return replace(self, **joined)


@dataclass(frozen=True)
class Shared:
    """The random numbers that all holes of one sample have in common."""

    seed: int
    size: float
    bias: float
    contrast: float
    correlation: float

    @classmethod
    def of(cls, seed: int, systematic: bool = False) -> "Shared":
        """Draw them. A `systematic` fill rests on an assumption that may fail in all holes."""
        # Multiples of an irrational number cover a distribution evenly, even with few seeds.
        size, bias, contrast = (
            special.ndtri((0.5 + seed % 2**32 * step) % 1 or 0.5) for step in _IRRATIONAL
        )
        return cls(seed, float(size), float(bias), float(contrast), _SYSTEMATIC * systematic)


class Errors:
    """Draws errors for the holes of a scene."""

    def __init__(self, scene: Scene) -> None:
        """Learn the texture, and size it."""
        self._count = len(scene.values)
        model = _MODELS.get(scene.kind, _ValueErrors)
        self._models = [(group, model(scene.of_channels(group))) for group in _together(scene)]

    def draw(self, rng: np.random.Generator, shared: Shared) -> list[Floats]:
        """Return what to add to the fill: for each channel, at its holes in raster order."""
        drawn: list[Floats] = [np.zeros(0)] * self._count
        for channels, model in self._models:
            for channel, errors in zip(channels, model.draw(rng, shared), strict=True):
                drawn[channel] = errors
        return drawn


class _ValueErrors:
    def __init__(self, scene: Scene) -> None:
        # Errors are computed in float32, which needs a unit near their size.
        self._units = units = np.array(list(map(_unit, scene.values, scene.known, scene.sigma)))
        each = (slice(None), *(None,) * (scene.known.ndim - 1))
        if scene.period is not None:
            units[:] = scene.period
        rounding = scene.rounded * 12**-0.5 / units
        values = scene.values / units[each]
        self._texture = texture = Texture(
            values,
            scene.known,
            scene.holes,
            stated=in_all(~np.isnan(scene.sigma)),
            period=scene.period and 1.0,
            rounding=rounding,
            without_edges=scene.kind == "stepped",
        )
        self._mixing = np.linalg.cholesky(0.999 * texture.correlation + 0.001 * np.eye(len(units)))
        union, measured = np.asarray(scene.holes.any(axis=0)), in_all(scene.known)
        depth, greatest, effective = _depths(union, measured)
        places, spacings = Places(np.flatnonzero(union), union.shape), spacings_for(greatest)
        taper = 1 - np.exp(-((depth / np.minimum(_TAPER, greatest / 2)) ** 2))
        self._lattice = Lattice(places.positions, spacings)
        self._doubt = _SIZE_DOUBT + _SPIKY_DOUBT * texture.spikiness
        trials = _trials(texture, len(depth), effective)
        self._channels: list[tuple[Bools | slice, Sizing, Sides | None, Floats]] = []
        for channel, holes in enumerate(scene.holes):
            own = slice(None) if (holes == union).all() else holes[union]
            own_places = (
                places if isinstance(own, slice) else Places(np.flatnonzero(holes), holes.shape)
            )
            usable = scene.known[channel] | holes
            stated = scene.sigma[channel][holes] / units[channel]
            # The stated error includes that of rounding, and the sample will be rounded itself.
            stated = np.sqrt(np.maximum(stated**2 - rounding[channel] ** 2, 0))
            sizing = fit_sizing(
                [trial[channel] for trial in trials],
                texture.sizes[channel],
                depth[own],
                taper[own],
                stated,
                own_places,
                texture,
            )
            sides = None
            if scene.kind == "stepped":
                sides = Sides(values[channel], usable, holes, spacings[own], sizing.shortfall)
            relief: Floats = np.zeros(len(stated))
            skewness = 0.0
            if scene.period is None:
                relief, skewness = _relief(values[channel], scene.known[channel], holes, own_places)
            common = _COMMON_BIAS + _SPIKY_BIAS * texture.spikiness + _SKEWED_BIAS * skewness
            faded = np.nan_to_num(stated) * taper[own]
            modes = np.array([common * faded, _COMMON_CONTRAST * relief * faded], np.float32)
            self._channels.append((own, sizing, sides, modes))

    def draw(self, rng: np.random.Generator, shared: Shared) -> list[Floats]:
        fields, drawn = self._texture.draw(rng), []
        size = math.exp(self._doubt * shared.size - self._doubt**2)
        smooth = self._mixing @ self._lattice.draw(rng, len(fields))
        smooth = (1 - shared.correlation) ** 0.5 * smooth + shared.correlation**0.5 * shared.bias
        for channel, (own, sizing, sides, modes) in enumerate(self._channels):
            (field, broad), normal = fields[channel], smooth[channel][own]
            errors = sizing.whole * field + sizing.broad * broad
            added = (
                size * sizing.excess * normal + shared.bias * modes[0] + shared.contrast * modes[1]
            )
            errors = size * errors + (added if sides is None else sides.errors(normal, added))
            drawn.append(self._units[channel] * errors)
        return drawn


class _ClassErrors:
    def __init__(self, scene: Scene) -> None:
        union = np.asarray(scene.holes.any(axis=0))
        depth, greatest, _ = _depths(union, in_all(scene.known))
        self._borders = Borders(in_all(scene.known | scene.holes), union, depth, greatest)
        self._scene, self._union = replace(scene, sigma=np.empty(0)), union

    def draw(self, rng: np.random.Generator, _: Shared) -> list[Floats]:
        places = self._borders.draw(rng)
        return [
            values.take(places[holes[self._union]]) - values[holes]
            for values, holes in zip(self._scene.values, self._scene.holes, strict=True)
        ]


class _CountErrors:
    def __init__(self, scene: Scene) -> None:
        self._channels = [
            (values[holes], Photons(values, known, holes, *_depths(holes, known)[:2]))
            for values, known, holes in zip(scene.values, scene.known, scene.holes, strict=True)
        ]

    def draw(self, rng: np.random.Generator, _: Shared) -> list[Floats]:
        return [photons.draw(rng) - guess for guess, photons in self._channels]


_MODELS: dict[str, type[_ValueErrors | _ClassErrors | _CountErrors]] = {
    "classes": _ClassErrors,
    "counts": _CountErrors,
}


def _trials(texture: Texture, pixels: int, holes: float) -> list[list[tuple[Floats, Floats]]]:
    rng, trials = np.random.default_rng(0), []
    most = np.clip(_TRIAL_PIXELS / pixels, _MOST_TRIALS / 2, _MOST_TRIALS)
    for _ in range(int(np.clip(_TRIAL_HOLES / holes, _FEWEST_TRIALS, most))):
        checkpoint(0.0)
        trials.append(texture.draw(rng))
    return trials


def _relief(values: Floats, known: Bools, holes: Bools, places: Places) -> tuple[Floats, float]:
    """Compare the heights with their local mean.

    Return a pattern of about unit size that is positive on the fill's hills, and the skewness of
    the measured heights from 0 to 1: the gap between mean and median, over the mean deviation.
    """
    usable = known | holes
    heights = (values - values[holes].mean()) * usable
    around = local_mean(binned(heights, holes.ndim), binned(usable, holes.ndim), 4.0)
    above = heights[holes] - places.read(around)
    pattern = above * np.sqrt(2 / (above**2 + np.mean(above**2) + 1e-30))
    at = np.flatnonzero(known)
    if not len(at := at[:: (len(at) // 4000) | 1]):
        return pattern, 0.0
    measured = heights.take(at) - Places(at, known.shape).read(around)
    measured -= np.median(measured)
    return pattern, float(abs(measured.mean()) / (np.abs(measured).mean() + 1e-30))


def _together(scene: Scene) -> list[list[int]]:
    """Group the channels with holes, as far as they are measured in much the same places."""
    groups: list[tuple[list[int], Bools]] = []
    for channel, (known, holes) in enumerate(zip(scene.known, scene.holes, strict=True)):
        if not holes.any():
            continue
        for channels, shared in groups:
            most = max(np.count_nonzero(scene.known[c]) for c in (channel, channels[0]))
            if np.count_nonzero(shared & known) >= 0.6 * most:
                channels.append(channel)
                shared &= known
                break
        else:
            groups.append(([channel], known.copy()))
    return [channels for channels, _ in groups]


def _unit(values: Floats, known: Bools, sigma: Floats) -> float:
    steps = np.abs(np.diff(values[known][:: 1 + known.size // 10_000]))
    return float(steps.mean() if steps.any() else np.fmax.reduce(sigma, None, initial=0)) or 1.0


def _depths(holes: Bools, known: Bools) -> tuple[Floats, Floats, float]:
    """Return each hole pixel's distance to data and the greatest in its hole, in raster order.

    The third value is the number of holes, as if all were as wide as the usual one.
    """
    far = float(max(holes.shape))
    depth = distance_to_known(known) if known.any() else np.full(holes.shape, far, np.float32)
    groups, own = find_groups(holes), depth[holes]
    depth.put(groups.flat, groups.reduce(np.maximum, depth.take(groups.flat))[groups.numbers])
    greatest = depth[holes]
    return own, greatest, float(len(own) / np.mean((2.0 * greatest) ** holes.ndim))
