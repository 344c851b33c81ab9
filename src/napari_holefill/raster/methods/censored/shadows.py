"""Fill the shadows of a height map, below the rays that graze their crests.

    z = U - (w₁·max(U - m, 0) + w₂·σ + s·(w₃·b + w₄·a·b / (a + b) + w₅))

U is the height of the ray, and m and σ are the fill that knows nothing of it and its error. s is
the ray's fall per step, and a and b are the steps to the near and the far rim. So the terms are the
plain fill, a sag as deep as the ground is rough, level ground behind a wall, a round hollow, and a
constant. The weights w ≥ 0 are fitted on the shadows that a viewer on the opposite side would leave
in the same map, since most of those were measured.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.notes import NoteKind, lower_bound
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import ErrorModel, Estimate
from napari_holefill.raster.grid.contact import touching
from napari_holefill.raster.grid.windows import busiest_window
from napari_holefill.raster.methods.censored.sight import Ground, View
from napari_holefill.raster.methods.texture.fill import fill_texture
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.solving import Solver
from napari_holefill.raster.uncertainty.model import usual_deviations
from napari_holefill.raster.validation.scores import as_filler, cross_validate
from napari_holefill.raster.validation.trials import trial_in
from napari_holefill.raster.validation.weights import Evidence

_SHADOWS = NoteKind(
    "shadows",
    "The holes lie behind crests, as seen from the {viewer} of the image. They were filled as "
    "shadows, {side} the line of sight.",
)
_UNSEEN_PITS = lower_bound("unseen_pits", "a narrow pit inside a shadow leaves no trace")
_TRIAL_SIDE = 400
# Gaps are sorted by how many steps' fall their far rim lies above the ray. The last kind is open.
_EXCESSES, _OPEN = (1.5, 3, 6, 12), 5
# Where all holes seem to be shadows, a kind of gap may be this much more common than in the test.
_CHANCE = 3.0
# If this share of the lines of sight end in a gap, that is the survey's margin and no shadow.
_MARGIN = 0.9
# The error grows by at most this factor for relief that the test shadows cannot see.
_MOST_UNSEEN = 3.0


@dataclass(frozen=True)
class _Calibration:
    """What test shadows show: w, the `odds` of each kind of gap, and the share that is `hidden`.

    The error is `spreads` times the depth below the ray and times σ, added up.
    """

    weights: Floats
    spreads: Floats
    odds: Floats
    hidden: float


# What holds where the opposite view hides nothing.
_USUAL = _Calibration(
    np.array([0.7, 0.5, 0.1, 0.1, 0.0]), np.full(2, 0.7), np.array([1, 0.2, 0.05, 0.01, 0, 0.02]), 1
)
_FEWEST_TESTS = 10


@dataclass(frozen=True)
class _Shadows:
    """The pixels in gaps, with U (`ray`), the `terms` that w weights, m (`plain`) and σ.

    A `steep` gap falls about like the rays, and `grazing` is how nearly the ground before it does.
    """

    flat: Ints
    ray: Floats
    terms: Floats
    plain: Floats
    sigma: Floats
    kind: Ints
    steep: Bools
    grazing: Floats

    @classmethod
    def of(cls, filled: Patch, deviations: Floats, view: View) -> "_Shadows":
        heights = view.up * filled.values[0]
        ground = Ground(heights, filled.known, filled.wanted)
        lines = view.lines(heights.shape)
        gaps = ground.gaps(lines)
        flat, gap, a = gaps.pixels()
        # Rays that spread from a near viewer may fall more steeply than their average.
        falls = np.where(gaps.closed, np.maximum(gaps.fall, view.fall), view.fall)
        ray = heights.take(gaps.lines[gaps.near])[gap] - falls[gap] * a
        b, s = gaps.steps[gap] - a, view.fall - view.trend
        plain, sigma = heights.take(flat), deviations.take(flat)
        hollow = np.where(gaps.closed[gap], a * b / (a + b), a)
        terms = [np.maximum(ray - plain, 0) / s, sigma / s, b, hollow, np.ones(len(a))]
        steepness = gaps.steepness(view)
        kind = np.digitize((1 - steepness) * gaps.steps, _EXCESSES)
        kind[~gaps.closed] = _OPEN
        grazing = np.clip(ground.steepness_from(gaps, gaps.near - 1, view), -1, 1)
        if ground.ends_unmeasured(lines) > _MARGIN:
            grazing[~gaps.closed] = 0
        return cls(
            flat,
            ray,
            np.array(terms).T,
            plain,
            sigma,
            kind[gap],
            steepness[gap] > 0.5,
            grazing[gap],
        )

    def odds(self) -> Floats:
        """Return how common each kind of gap is, beside those that are surely shadows."""
        counts = np.bincount(self.kind, minlength=_OPEN + 1) + 1.0
        return counts / counts[0]

    def shares(self, odds: Floats, shape: tuple[int, ...]) -> tuple[Floats, float]:
        """Return how likely each pixel is in a shadow, and how likely all holes are shadows.

        Holes of other causes may lie between the shadows. A gap that does not fall like the rays
        is still taken for a shadow if such gaps are no more common than the `odds`, or if
        the rest of its hole is one. A gap that runs off the map must start at a grazed crest.
        """
        in_gaps, is_open = np.zeros(shape, bool), self.kind == _OPEN
        in_gaps.put(self.flat, True)
        hole = ndimage.label(in_gaps, np.ones((3, 3)))[0].take(self.flat)

        def mean_by_hole(values: Floats | Bools, among: Bools) -> Floats:
            counts = np.maximum(np.bincount(hole, among), 1)
            return (np.bincount(hole, values * among) / counts)[hole]

        steep_share = mean_by_hole(self.steep, ~is_open)
        pure = np.interp(np.mean(steep_share[~is_open] < 0.25), (0.04, 0.1), (1, 0))
        by_kind = np.minimum(_CHANCE**pure * odds / self.odds(), 1)[self.kind]
        by_hole = pure * np.interp(steep_share, (0.25, 0.5), (0, 1))
        usual = max(self.grazing[self.steep].sum() / max(np.count_nonzero(self.steep), 1), 0.1)
        by_crest = np.interp(mean_by_hole(self.grazing, is_open) / usual, (0.4, 0.8), (0, 1))
        return np.where(is_open, by_crest, np.maximum(by_kind, by_hole)), float(pure)


def fill_shadows(fill: Solver, view: View, patch: Patch) -> Estimate:
    """Fill a patch of one channel by `fill`, and lower what lies in the shadows of `view`."""
    with stage(0.0, 0.5):
        first = fill(patch)
    filled, unit = replace(patch, values=first.values), view.fall - view.trend
    deviations = usual_deviations(filled, first.error)
    real = _Shadows.of(filled, deviations, view)
    with stage(0.5, 1.0):
        tested = _calibrate(filled, view.opposite(), first.error.refill or fill)
    share, pure = real.shares(tested.odds, patch.known.shape)
    # Pits would be hidden from both sides. If the other side hides less, the fill lacks them.
    unseen = np.clip(share.sum() / patch.known.size / tested.hidden, 1, _MOST_UNSEEN)
    sag = unit * (real.terms @ tested.weights)
    change = real.ray - sag - real.plain
    # A shadow that runs into another hole seems longer than it is, so then go less far.
    careful = np.clip(change, -real.sigma, real.sigma)
    step = share * (pure * change + (1 - pure) * careful)
    first.values.put(real.flat, view.up * (real.plain + step))
    ambiguity = 1 - share * np.where(real.kind > 1, 0.8, 1)
    in_shadow = np.hypot(unseen * tested.spreads @ [sag, real.sigma], np.sqrt(ambiguity) * change)
    deviations.put(real.flat, np.hypot(np.sqrt(share) * in_shadow, np.sqrt(1 - share) * real.sigma))
    side = "below" if view.up > 0 else "beyond"
    notes = (_SHADOWS(viewer=view.side, side=side), _UNSEEN_PITS(), *first.notes)
    return Estimate(first.values, notes, error=ErrorModel.stated(deviations, patch.wanted))


def cut_shadows(view: View, patch: Patch, rng: np.random.Generator) -> Patch | None:
    """Close the real shadows, which would tell of another viewer, and cast those of `view`."""
    if not patch.known.any():
        return None
    patch = replace(patch, wanted=touching(patch.wanted, patch.known))
    if patch.wanted.any():
        fill_texture(patch)
    return _cast(view, patch, rng)


def _cast(view: View, filled: Patch, _: np.random.Generator) -> Patch | None:
    solid = filled.known | filled.wanted
    hidden = view.hidden(view.up * filled.values[0], solid)
    return replace(filled, known=solid & ~hidden) if hidden.any() else None


def _calibrate(filled: Patch, view: View, fill: Solver) -> _Calibration:
    """Cast the shadows of `view` on a part of the filled map, and fill them again."""
    window = busiest_window(filled.wanted, filled.known, _TRIAL_SIDE)
    trial = trial_in(filled, window, partial(_cast, view), np.random.default_rng(0))
    if trial is None or len(trial.depth) < _FEWEST_TESTS:
        return _USUAL
    [[outcome]] = cross_validate([as_filler(fill)], [trial])
    test = _Shadows.of(
        outcome.filled, usual_deviations(outcome.filled, outcome.estimate.error), view
    )
    if np.count_nonzero(measured := trial.cut.take(test.flat)) < _FEWEST_TESTS:
        return _USUAL
    terms, numbers = test.terms[measured], (np.cumsum(trial.cut) - 1)[test.flat[measured]]
    depths = (test.ray[measured] - view.up * trial.truth[0, numbers]) / (view.fall - view.trend)
    holes = trial.holes[numbers]
    # A few long shadows must not decide alone.
    votes = (terms @ _USUAL.weights + 0.1) ** -0.25
    usual_errors = votes * (terms @ _USUAL.weights - depths)
    weights = Evidence.of(votes * terms.T, votes * depths, usual_errors, holes).fit(_USUAL.weights)[
        0
    ]
    errors, sizes = np.abs(terms @ weights - depths), np.c_[terms @ weights, terms[:, 1]]
    mix = Evidence.of(sizes.T, errors, errors, holes).fit(_USUAL.spreads)[0]
    mix += 0.1 * mix.sum() + 1e-9
    shape = sizes @ mix + 1e-9
    by_size = np.sqrt(np.mean(errors**2) / np.mean(shape**2))
    spreads = mix * max(np.quantile(errors / shape, 0.95) / 2, by_size)
    return _Calibration(weights, spreads, test.odds(), float(trial.damaged.wanted.mean()))
