"""Fit weights to test holes, robustly, and only as far as the tests bear them out.

    cost(w) = n / 2 · log Σ v·(w·x - y)² + |w - w₀|² / (2·s²),    w ≥ 0

x are the terms at a test pixel and y its target. The vote v is lower in a hole where every term
fails, so that one hot pixel or one cliff does not decide for the whole frame. n is the number of
independent tests, and w₀ are the usual weights. So a few tests move w only a little, unless they
show a large gain.
"""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints

# s: how far a weight commonly lies from its usual value.
_SPREAD = 1.5
# A hole loses half its vote where its squared error is this many times the typical one.
_OUTLYING = 5.0
_ROUNDS = 4
_BINDING = 1e4


@dataclass(frozen=True)
class Evidence:
    """What test holes say of some weights: the sums of products of the terms and the target."""

    products: Floats
    tests: float

    @classmethod
    def of(cls, terms: Floats, targets: Floats, least_errors: Floats, holes: Ints) -> "Evidence":
        """Take (terms, pixels), and each pixel's target, its error at best, and its test hole."""
        sizes = np.maximum(np.bincount(holes), 1)
        squares = np.bincount(holes, least_errors**2) / sizes
        typical = np.average(np.sqrt(squares), weights=sizes) ** 2 + 1e-300
        votes = 1 / (1 + squares / (_OUTLYING * typical))
        rows = np.vstack([terms, targets]) * np.sqrt(votes)[holes]
        products = rows @ rows.T
        # The errors within a hole are alike, so it counts as far fewer tests than it has pixels.
        shares = votes * sizes * (squares / typical + 1e-6)
        tests = shares.sum() ** 2 / np.sum(shares**2 / sizes**0.25)
        return cls(products / (np.abs(products).max() or 1.0), float(tests))

    def fit(
        self, usual: Floats, allowed: Bools | None = None, sums: Floats | None = None
    ) -> tuple[Floats, float]:
        """Return the best weights and their cost.

        Those that are not `allowed` are 0. Each row of `sums` marks weights that add up to 1.
        """
        from scipy.optimize import nnls  # Slow to import, and most fills never come here.

        allowed = np.ones(len(usual), bool) if allowed is None else allowed
        sums = np.zeros((0, len(usual))) if sums is None else sums
        variances, axes = np.linalg.eigh(self.products)
        root = (axes * np.sqrt(np.maximum(variances, 0))).T
        prior = np.column_stack([np.eye(len(usual)), usual]) / _SPREAD
        bound = _BINDING * np.column_stack([sums, np.ones(len(sums))])
        # The cost may have two minima. Starting from a small error finds the bolder one.
        weights, variance = np.zeros(len(usual)), 1e-6
        for _ in range(_ROUNDS):
            system = np.vstack([root * np.sqrt(self.tests / variance), prior])
            system = np.vstack([system, bound * np.abs(system).max()])
            weights[allowed] = nnls(system[:, :-1][:, allowed], system[:, -1], maxiter=500)[0]
            # The floor keeps rounding from deciding between fills that are all exact.
            variance = float(np.sum((root @ np.append(weights, -1)) ** 2)) + 1e-10
        surprise = np.sum((weights - usual) ** 2) / _SPREAD**2
        return weights, float(self.tests * np.log(variance) + surprise) / 2
