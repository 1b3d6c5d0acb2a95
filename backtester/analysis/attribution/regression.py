"""Least squares with errors that allow for autocorrelation and changing variance."""

from dataclasses import dataclass

import numpy as np

from risk.arrays import Array


@dataclass(frozen=True)
class Regression:
    """The intercept comes first in each vector."""

    coefficients: Array
    standard_errors: Array
    r_squared: float | None


def newey_west(returns: Array, factors: Array) -> Regression:
    """Bartlett weights over floor(4 (n/100)^(2/9)) lags, and the correction n / (n - k)."""
    design = with_intercept(factors)
    count, terms = design.shape
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ returns
    errors = returns - design @ coefficients
    influence = inverse * errors
    lags = int(4 * (count / 100) ** (2 / 9))
    variance = (influence**2).sum(axis=1)
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (influence[:, lag:] * influence[:, :-lag]).sum(1)
    return Regression(
        coefficients,
        np.sqrt(np.maximum(variance, 0.0) * count / (count - terms)),
        float(1 - errors.var() / returns.var()) if returns.std() > 1e-13 else None,
    )


def rolling_coefficients(returns: Array, factors: Array, window: int) -> Array:
    """One row for each full window, in order; NaN where its factors are collinear."""
    design = with_intercept(factors)

    def window_sums(terms: Array) -> Array:
        running = np.cumsum(np.concatenate([np.zeros_like(terms[:1]), terms]), axis=0)
        return running[window:] - running[:-window]

    moments = window_sums(design[:, :, None] * design[:, None, :])
    products = window_sums(design * returns[:, None])
    solvable = np.linalg.matrix_rank(moments, hermitian=True) == design.shape[1]
    result = np.full(products.shape, np.nan)
    result[solvable] = np.linalg.solve(moments[solvable], products[solvable, :, None])[:, :, 0]
    return result


def with_intercept(factors: Array) -> Array:
    return np.column_stack([np.ones(len(factors)), factors])
