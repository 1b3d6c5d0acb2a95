"""Combine resampled portfolios into one."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from risk.arrays import Array
from risk.errors import InputError
from risk.resampling.profile import Profile, as_portfolios
from risk.scenarios import Scenarios


@dataclass(frozen=True)
class Stack:
    """The portfolio sum of w_b e_b, and the weights w, which lie on the simplex."""

    exposures: Array
    weights: Array

    @property
    def effective_samples(self) -> float:
        """1 / sum of w^2: B for equal weights, 1 when a single sample has them all."""
        return float(1.0 / (self.weights @ self.weights))


def michaud(scenarios: Scenarios, samples: Any) -> Stack:
    """The plain average of the B-by-I resampled portfolios.

    >>> michaud(Scenarios([[0.01, 0.02]]), [[1.0, 0.0], [0.5, 0.5]]).exposures
    array([0.75, 0.25])
    """
    exposures = as_portfolios(samples, scenarios)
    return Stack(exposures.mean(axis=0), np.full(len(exposures), 1.0 / len(exposures)))


def stack(
    scenarios: Scenarios, samples: Any, profile: Profile | None = None, folds: int = 5
) -> Stack:
    """The mix of the B-by-I resampled portfolios that best predicts the ones held out.

    The samples are cut, in order, into `folds` parts. The weights w minimise the mean, over folds
    and over k in the fold, of |x_k - sum over b outside the fold of w_b x_b|^2, where x is the
    `profile` (by default the exposures). Samples may come from different problems, such as
    several CVaR levels; interleave them so that every fold has some of each.

    >>> samples = [[1.0, 0.0], [0.0, 1.0], [1.0, 0.0], [0.0, 1.0]]
    >>> stack(Scenarios([[0.01, 0.02]]), samples, folds=2).exposures.round(6)
    array([0.5, 0.5])
    """
    exposures = as_portfolios(samples, scenarios)
    count = len(exposures)
    if not isinstance(folds, Integral) or not 2 <= folds <= count:
        raise InputError(
            f"folds must be a whole number from 2 to the {count} samples, not {folds}."
        )
    features = (profile or Profile("exposures")).of(scenarios, exposures)
    # Up to a constant, a fold's error is that of its mean. As w sums to one, the mean can be taken
    # from every column, which leaves the shortest vector in the convex hull of the columns.
    blocks = []
    for fold in np.array_split(np.arange(count), folds):
        outside = features.copy()
        outside[fold] = 0.0
        blocks.append((outside - features[fold].mean(axis=0)).T)
    weights = _shortest_mix(np.vstack(blocks))
    return Stack(weights @ exposures, weights)


def _shortest_mix(columns: Array) -> Array:
    """Minimise |columns w| on the simplex: w is u / sum(u) for the u >= 0 that minimises
    |columns u|^2 + (sum(u) - 1)^2."""
    from scipy.optimize import nnls

    count = columns.shape[1]
    scale = np.linalg.norm(columns, axis=0).max()
    if scale == 0:
        return np.full(count, 1.0 / count)
    system = np.vstack([columns / scale, np.ones(count)])
    wanted = np.append(np.zeros(len(columns)), 1.0)
    mix: Array = nnls(system, wanted, maxiter=100 * count)[0]
    return mix / float(mix.sum())
