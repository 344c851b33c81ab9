"""Whether error bars hold the truth: python benchmarks/error_bars.py [FILE...] [--rounds N].

Parts of complete surfaces lose pixels at random, or their steepest tenth. They are filled with the
default settings, and measured on 50 samples. The surfaces are the given height maps, or else
simulated ones and those that come with matplotlib and scikit-image.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import field_in, print_table
from matplotlib import cbook
from scipy import ndimage
from skimage import data, draw

import napari_holefill as hf
from napari_holefill.raster.measurement import intervals

SIDE = 160
QUANTITIES = ("mean", "volume", "Sa", "Sq", "Sdq", "Sz", "Ssk", "Sku", "Sdr")
FILTERED = {"form": 2, "short_cutoff": 3, "long_cutoff": 40}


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
        yield path.stem, field_in(path)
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


def steepest_tenth(surface: np.ndarray, _share: float, _rng: np.random.Generator) -> np.ndarray:
    """Lose the steepest pixels, as optical instruments do."""
    slope = ndimage.gaussian_gradient_magnitude(np.nan_to_num(surface, nan=np.nanmean(surface)), 1)
    return slope > np.quantile(slope, 0.9)


RANDOM_DAMAGE = (blobs, discs, scratches, speckles)


def damagings(paths: list[Path], rounds: int, seed: int = 0) -> Iterator[tuple]:
    """Yield a surface's name, the kind of damage, the truth and the damaged truth."""
    rng, whole = np.random.default_rng(seed), list(real(paths))
    for _ in range(rounds):
        for damage in (*RANDOM_DAMAGE, steepest_tenth, steepest_tenth):
            surfaces = [] if paths else list(simulated(rng))
            surfaces += [(name, part_of(surface, rng)) for name, surface in whole]
            for name, truth in surfaces:
                lost = damage(truth, rng.uniform(0.05, 0.3), rng)
                yield name, damage, truth, np.where(lost, np.nan, truth)


def trial(truth: np.ndarray, damaged: np.ndarray, options: dict) -> np.ndarray:
    """Return (4, quantities): held, cautioned, and the errors with and without the fill."""
    # The pixel size gives the slopes a root mean square of 0.3, since Sdr depends on their size.
    spacing = float(np.sqrt(np.nanmean(np.square(np.gradient(truth))) * 2) / 0.3)
    options = {k: v * spacing if k.endswith("cutoff") else v for k, v in options.items()}
    exact, found = (
        hf.fill(image, region="all", exclude=np.isnan(truth), spacing=spacing).measure(
            level=float(np.nanmedian(truth)), **options
        )
        for image in (truth, damaged)
    )
    figures = [
        (
            row.low <= true.value <= row.high,
            bool(row.caution),
            *(value / true.value - 1 for value in (row.value, row.measured_only)),
        )
        for true, row in zip(exact.rows, found.rows, strict=True)
        if row.quantity in QUANTITIES
    ]
    return np.transpose(figures)


def refit(paths: list[Path], rounds: int, options: dict) -> None:
    """Show how the intervals hold with each of their constants smaller and larger."""
    holders = [(intervals.WIDENING, name) for name in intervals.WIDENING]
    holders += [(vars(intervals), name) for name in ("TEXTURE_DOUBT", "FILL_DOUBT", "MOST_STRETCH")]
    cases, rows = [entry[2:] for entry in damagings(paths, rounds)], []
    for holder, name in holders:
        usual = holder[name]
        for holder[name] in (0.7 * usual, 1.4 * usual):
            held = np.mean([trial(truth, damaged, options)[0] for truth, damaged in cases], 0)
            rows.append([f"{name} = {holder[name]:.2f}", *(f"{share:.0%}" for share in held)])
        holder[name] = usual
    print_table(["Held with", *QUANTITIES], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="height maps of at least 160 pixels")
    parser.add_argument("--rounds", type=int, default=3, help="damagings of each kind and surface")
    parser.add_argument("--filtered", action="store_true", help=f"measure with {FILTERED}")
    parser.add_argument("--align-rows", action="store_true", help="align the scan lines")
    parser.add_argument("--refit", action="store_true", help="vary the constants of the intervals")
    arguments = parser.parse_args()
    options = (FILTERED if arguments.filtered else {}) | {"align_rows": arguments.align_rows}
    if arguments.refit:
        refit(arguments.files, arguments.rounds, options)
        return
    tables: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for name, damage, truth, damaged in damagings(arguments.files, arguments.rounds):
        outcome, is_random = trial(truth, damaged, options), damage in RANDOM_DAMAGE
        tables["Holes"]["at random" if is_random else "the steepest tenth"].append(outcome)
        if is_random:
            tables["Random damage"][damage.__name__].append(outcome)
            tables["Surface, with random holes"][name].append(outcome)
    for title, groups in tables.items():
        rows = [
            [name, str(len(own)), *(f"{share:.0%}" for share in np.mean(own, axis=0)[0])]
            for name, own in groups.items()
        ]
        print_table([f"Held: {title}", "Trials", *QUANTITIES], rows)
    sdq = QUANTITIES.index("Sdq")
    rows = [
        [name, f"{np.mean(own, axis=0)[1, sdq]:.0%}"]
        + [f"{error:+.1%}" for error in np.median(own, axis=0)[2:, sdq]]
        for name, own in tables["Holes"].items()
    ]
    print_table(["Sdq", "With a caution", "Median error", "With the holes left out"], rows)


if __name__ == "__main__":
    main()
