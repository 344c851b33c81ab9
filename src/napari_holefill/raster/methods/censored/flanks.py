"""Fill the holes that an optical profiler leaves where the surface is too steep to return light.

If all measured slopes end at a limit τ and the slopes in the holes lie beyond it, then that is
evidence: a plain fill spreads each rise over the rim too, where the surface was seen to be gentler.
So the fill is changed as smoothly as possible, until its slopes are under τ on the rims and over τ
in the holes. Where holes only favour steep places, there is no limit, and nothing is changed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.notes import NoteKind, lower_bound
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.contact import beside
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.methods.censored.sight import Ground, View
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.solving import Solver

_FLANKS = NoteKind("flanks", "The holes lie on steep flanks, and were filled and tested as such.")
_UNTESTED = lower_bound(
    "steeper", "the steepest flanks were not measured, so no test hole is as hard"
)
# The holes are on flanks if a gap is steeper than this share of the measured stretches, on average.
_STEEPER_THAN = 0.7
# A few holes on one hillside prove nothing. By chance, n holes may pass 1/2 by this much over √n.
_CHANCE, _FEWEST_GAPS = 1.2, 20
# τ is this quantile of the measured slopes, and is kept clear of by this share.
_LIMIT, _CLEARANCE = 0.999, 0.1
# Between these shares of filled slopes that pass τ, the limit comes to be believed.
_BELIEVED = (0.1, 0.4)
# τ is measured on at most this many pixels.
_SAMPLED = 200_000
_STEPS, _STEP_SIZE, _SMOOTHNESS = 50, 0.8, 0.03


@dataclass(frozen=True)
class _Slopes:
    """Central differences at the pixels whose four `neighbours` lie in a domain."""

    sites: Ints
    neighbours: Ints
    weights: Floats

    @classmethod
    def within(cls, domain: Bools, chosen: Bools, aspect: float) -> "_Slopes":
        inner = np.pad((chosen & domain & ~beside(~domain))[1:-1, 1:-1], 1)
        sites, width = np.flatnonzero(inner), domain.shape[1]
        neighbours = sites + np.array([[width, -width], [1, -1]])[..., None]
        return cls(sites, neighbours, np.outer([aspect**-0.5, aspect**0.5], [0.5, -0.5]))

    def of(self, heights: Floats) -> Floats:
        """Return (2, sites)."""
        return np.einsum("ak,akn->an", self.weights, heights.take(self.neighbours))

    def matrix(self, free: Bools) -> sparse.csr_array:
        """Return what turns a change of the `free` pixels into that of the flattened slopes."""
        rows = np.arange(2 * len(self.sites)).reshape(2, 1, -1)
        rows, columns, weights = np.broadcast_arrays(rows, self.neighbours, self.weights[..., None])
        kept, flat = free.take(columns), np.flatnonzero(free)
        entries = weights[kept], (rows[kept], np.searchsorted(flat, columns[kept]))
        return sparse.csr_array(entries, (2 * len(self.sites), len(flat)))


def on_flanks(ground: Ground) -> bool:
    """Tell whether the holes lie where the surface is steep. It samples lines, and costs little."""
    holes, ranks = ground.some_holes(), []
    if len(holes) < _FEWEST_GAPS:
        return False
    for view in (View(1, 0), View(0, 1)):
        lines = view.lines(ground.known.shape, holes)
        gaps = ground.gaps(lines)
        steps, falls = gaps.steps[gaps.closed], np.abs(gaps.fall[gaps.closed])
        lags = 2 ** np.minimum(np.rint(np.log2(steps)), 4).astype(int)
        for lag in np.unique(lags).tolist():
            if len(measured := np.sort(np.abs(ground.falls(lines, lag)))):
                # Rounding must not make one slope of a plane the steeper.
                steeper = np.searchsorted(measured, (1 - 1e-6) * falls[lags == lag])
                ranks.append(steeper / len(measured))
    if (
        sum(map(len, ranks)) < _FEWEST_GAPS
        or (rank := np.concatenate(ranks).mean()) < _STEEPER_THAN
    ):
        return False
    # The gaps of one hole are alike, so the holes count, each by its width.
    sizes = find_groups(ground.wanted).sizes
    return bool(rank > 0.5 + _CHANCE * np.sqrt(sizes.sum()) / np.sqrt(sizes).sum())


def fill_flanks(fill: Solver, patch: Patch) -> Estimate:
    """Fill a patch of one channel by `fill`, and steepen it where the slopes have a limit."""
    first = fill(patch)
    _steepen(replace(patch, values=first.values))
    error = replace(first.error, cutter=cut_flanks)
    return Estimate(first.values, (_FLANKS(), _UNTESTED(), *first.notes), error=error)


def cut_flanks(patch: Patch, rng: np.random.Generator) -> Patch | None:
    """Cut the steepest measured pixels, as an instrument with a lower limit would lose them."""
    slopes = _Slopes.within(patch.known, patch.known, patch.aspect)
    if len(slopes.sites) < _FEWEST_GAPS:
        return None
    sizes, known = np.hypot(*slopes.of(patch.values[0])), patch.known.copy()
    share = np.clip(patch.wanted.mean(), 0.03, 0.1)
    known.put(slopes.sites[sizes > (1 + 1e-6) * np.quantile(sizes, 1 - share)], False)
    return replace(patch, known=known)


def steepest_measured(patch: Patch) -> float:
    """Return τ, or 0 if no slope is measured."""
    step, chosen = 1 + int((patch.known.size / _SAMPLED) ** 0.5), np.zeros_like(patch.known)
    chosen[::step, ::step] = True
    sizes = np.hypot(*_Slopes.within(patch.known, chosen, patch.aspect).of(patch.values[0]))
    return float(np.quantile(sizes, _LIMIT)) if len(sizes) else 0.0


def _steepen(filled: Patch) -> None:
    heights, holes = filled.values[0], filled.wanted
    near = _Slopes.within(filled.known | holes, holes | beside(holes), filled.aspect)
    if not (inside := holes.take(near.sites)).any() or not (limit := steepest_measured(filled)):
        return
    first = near.of(heights) / limit
    belief = np.interp(np.mean(np.hypot(*first)[inside] > 1 + _CLEARANCE), _BELIEVED, (0, 1))
    if not belief:
        return
    matrix, roughness = near.matrix(holes), _laplacian(holes)
    change = np.zeros(matrix.shape[1])
    for _ in range(_STEPS):
        checkpoint(1.0)
        slopes = first + (matrix @ change).reshape(first.shape)
        sizes = np.hypot(*slopes) + 1e-9
        allowed = np.where(
            inside, np.maximum(sizes, 1 + _CLEARANCE), np.minimum(sizes, 1 - _CLEARANCE)
        )
        pull = matrix.T @ (slopes * (allowed / sizes - 1)).ravel()
        change += _STEP_SIZE * (pull - _SMOOTHNESS * (roughness @ change))
    heights[holes] += belief * limit * change


def _laplacian(holes: Bools) -> sparse.csr_array:
    """Return the negative Laplacian of a change in the holes that is 0 outside them."""
    numbers = np.cumsum(holes).reshape(holes.shape) - 1
    down, across = holes[1:] & holes[:-1], holes[:, 1:] & holes[:, :-1]
    one = np.concatenate([numbers[1:][down], numbers[:, 1:][across]])
    other = np.concatenate([numbers[:-1][down], numbers[:, :-1][across]])
    count = numbers.max() + 1
    links = sparse.csr_array((np.ones(len(one)), (one, other)), (count, count))
    return 4 * sparse.eye_array(count, format="csr") - links - links.T
