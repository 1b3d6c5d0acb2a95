"""Multipliers that make single periods' effects add up to a compounded return."""

import numpy as np

from risk.arrays import Array

CASH = "(cash)"
RESIDUAL = "(residual)"


def compound(returns: Array) -> float:
    return float(np.prod(1 + returns) - 1)


def growth_before(returns: Array) -> Array:
    """What 1 has grown to when each period begins; `growth_before(r) @ r == compound(r)`."""
    return np.concatenate([[1.0], np.cumprod(1 + returns[:-1])])


def active_multipliers(portfolio: Array, benchmark: Array) -> Array:
    """m with `m @ (portfolio - benchmark) == compound(portfolio) - compound(benchmark)`.

    Carino's: m = k(r, b) / k(R, B), with k(r, b) = (ln(1 + r) - ln(1 + b)) / (r - b). A book that
    loses everything has no logarithm; each period is then scaled by the portfolio's growth before
    it and the benchmark's after it (the GRAP method).

    >>> active_multipliers(np.array([0.1, 0.1]), np.array([0.0, 0.0])).round(6).tolist()
    [1.05, 1.05]
    """
    if min(portfolio.min(), benchmark.min()) <= -1:
        return growth_before(portfolio) * growth_before(benchmark[::-1])[::-1]
    own, other = np.log1p(portfolio), np.log1p(benchmark)
    return _carino(own, other) / _carino(own.sum(keepdims=True), other.sum(keepdims=True))


def _carino(own: Array, other: Array) -> Array:
    """k from log returns, in a form that stays exact as the two approach each other."""
    gap = own - other
    return np.exp(-other) * np.divide(gap, np.expm1(gap), out=np.ones(len(gap)), where=gap != 0)
