"""Whether error bars hold the truth: python benchmarks/error_bars.py [FILE...] [--rounds N].

Parts of complete surfaces lose 10% to 40% of their pixels, are filled with the default settings,
and are measured on 50 samples. The real surfaces are the given height maps, or else those that come
with matplotlib and scikit-image.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import print_table
from matplotlib import cbook
from scipy import ndimage
from skimage import data, draw

import napari_holefill as hf

SIDE = 160
VOLUME, SQ, SDQ = range(3)


def simulated(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a new surface of each kind."""

    def noise(*widths: float) -> np.ndarray:
        field = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), widths, mode="wrap")
        return field / field.std()

    yield "polished", noise(4, 4) + 0.1 * noise(0, 0)
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(2 * SIDE)] * 2)) + 0.5 / SIDE
    spectrum = np.fft.fft2(rng.normal(size=frequency.shape)) / frequency**1.7
    yield "fractal", np.fft.ifft2(spectrum).real[:SIDE, :SIDE]
    yield "ground", noise(1.2, 12) + 0.3 * noise(0.7, 0.7)
    pits = ndimage.gaussian_filter(1.0 * (rng.random((SIDE, SIDE)) < 0.006), 1.5)
    yield "pitted", 0.05 * noise(1, 1) - 14 * pits


def real(paths: list[Path]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield whole surfaces, with NaN where they were not measured."""
    for path in paths:
        record = hf.read(path)
        yield path.name, np.where(record.missing, np.nan, np.ma.getdata(record.data).astype(float))
    if not paths:
        yield "fault", cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
        for name in ("gravel", "grass", "brick"):
            yield name, getattr(data, name)().astype(float)


def part_of(surface: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a random square that is as complete as can be found."""
    corners = rng.integers(0, np.maximum(np.array(surface.shape) - SIDE, 0) + 1, (30, 2))
    parts = [surface[top : top + SIDE, left : left + SIDE] for top, left in corners]
    return min(parts, key=lambda part: round(np.isnan(part).mean(), 2))


def blobs(surface: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    risk = ndimage.gaussian_filter(rng.normal(size=surface.shape), rng.uniform(1.5, 5), mode="wrap")
    return risk > np.quantile(risk, 1 - share)


def discs(surface: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    mask = np.zeros(surface.shape, bool)
    while mask.mean() < share:
        mask[draw.disk(rng.uniform(0, mask.shape), rng.uniform(6, 18), shape=mask.shape)] = True
    return mask


def scratches(surface: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    mask = np.zeros(surface.shape, bool)
    while mask.mean() < share:
        line = np.zeros_like(mask)
        line[draw.line(*rng.integers(0, mask.shape, (2, 2)).ravel())] = True
        mask |= ndimage.maximum_filter(line, rng.integers(1, 5))
    return mask


def speckles(surface: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    return rng.random(surface.shape) < share


def steep_places(surface: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Lose pixels mostly where the surface is steep, as optical instruments do."""
    slope = ndimage.gaussian_gradient_magnitude(np.nan_to_num(surface, nan=np.nanmean(surface)), 2)
    rank = slope.argsort(axis=None).argsort().reshape(slope.shape) / slope.size
    noise = ndimage.gaussian_filter(rng.normal(size=slope.shape), 1.5)
    risk = noise / noise.std() + 2 * rank
    return risk > np.quantile(risk, 1 - share)


RANDOM_DAMAGE = (blobs, discs, scratches, speckles)


def measurer(counted: np.ndarray, level: float):
    """Return a function for the volume, Sq and Sdq of the `counted` pixels."""
    plane = np.column_stack([np.ones(counted.sum()), *np.nonzero(counted)])
    fit, pairs = (
        np.linalg.pinv(plane),
        (counted[1:] & counted[:-1], counted[:, 1:] & counted[:, :-1]),
    )

    def measure(surface: np.ndarray) -> np.ndarray:
        heights = surface[counted]
        tilt = fit @ heights
        slopes = [(np.diff(surface, axis=a) - tilt[a + 1])[pairs[a]] for a in (0, 1)]
        sq, sdq = np.std(heights - plane @ tilt), np.sqrt(sum(np.mean(s**2) for s in slopes))
        return np.array([np.maximum(heights - level, 0).sum(), sq, sdq])

    return measure


def damagings(paths: list[Path], rounds: int, seed: int = 0) -> Iterator[tuple]:
    """Yield the kind of surface, its name, the kind of damage, the truth and the damaged truth."""
    rng, whole = np.random.default_rng(seed), list(real(paths))
    for _ in range(rounds):
        for damage in (*RANDOM_DAMAGE, steep_places):
            surfaces = [("simulated", *entry) for entry in simulated(rng)]
            surfaces += [("real", name, part_of(surface, rng)) for name, surface in whole]
            for kind, name, truth in surfaces:
                lost = damage(truth, rng.uniform(0.1, 0.4), rng)
                yield kind, name, damage, truth, np.where(lost, np.nan, truth)


def trial(truth: np.ndarray, damaged: np.ndarray) -> list[float]:
    """Return whether each interval holds the truth, and three relative errors of Sdq."""
    level, result = np.nanmedian(truth), hf.fill(damaged, region="all")
    measure = measurer(np.isfinite(truth), level)
    true, found = measure(truth), result.propagate(measure)
    holds = (found.interval[0] <= true) & (true <= found.interval[1])
    others = measure(result.data), measurer(np.isfinite(damaged), level)(damaged)
    return [*holds, *(figures[SDQ] / true[SDQ] - 1 for figures in (found.mean, *others))]


def row(name: str, trials: list[list[float]]) -> list[str]:
    means, spread = np.mean(trials, axis=0), np.median(np.abs(trials), axis=0)
    errors = [f"{bias:+.1%} ({size:.1%})" for bias, size in zip(means[3:], spread[3:], strict=True)]
    return [name, str(len(trials)), *(f"{share:.0%}" for share in means[:3]), *errors]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="height maps of at least 160 pixels")
    parser.add_argument("--rounds", type=int, default=5, help="damagings of each kind and surface")
    arguments = parser.parse_args()
    tables: dict[str, dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for kind, name, damage, truth, damaged in damagings(arguments.files, arguments.rounds):
        outcome = trial(truth, damaged)
        tables["Damage"][damage.__name__.replace("_", " ")].append(outcome)
        if damage in RANDOM_DAMAGE:
            tables["Surfaces"][kind].append(outcome)
            tables["Surface"][name].append(outcome)
    columns = ["Trials", "Volume held", "Sq held", "Sdq held"]
    columns += ["Sdq: samples", "Sdq: best guess", "Sdq: holes left out"]
    for title in ("Surfaces", "Damage", "Surface"):
        print_table([title, *columns], (row(*entry) for entry in tables[title].items()))


if __name__ == "__main__":
    main()
