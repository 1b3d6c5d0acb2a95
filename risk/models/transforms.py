"""Stationary transforms of prices, rates, spreads and implied volatilities, and their inverses."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from risk.arrays import Array
from risk.errors import InputError, suggest

SeriesKind: TypeAlias = Literal["price", "volatility", "rate", "spread"]


def is_yield(kind: str) -> bool:
    """Whether the series is an annual rate, which may be zero or negative."""
    if kind not in get_args(SeriesKind):
        hint = suggest(kind, get_args(SeriesKind))
        raise InputError(f"A series is a price, volatility, rate or spread, not {kind!r}.{hint}")
    return kind in ("rate", "spread")


def to_changes(levels: Any, kind: SeriesKind) -> Array:
    """Log changes down the rows: of the level, or for rates and spreads of 1 / (1 + rate).

    Rates and spreads are fractions. NaN stays NaN.

    >>> to_changes([0.0, 0.25], "rate").round(4).tolist()
    [-0.2231]
    """
    values = np.asarray(levels, dtype=np.float64)
    lowest = -1 if is_yield(kind) else 0
    if (values <= lowest).any():
        raise InputError(f"A {kind} must be above {lowest}, but one is {np.nanmin(values):g}.")
    return np.diff(-np.log1p(values) if is_yield(kind) else np.log(values), axis=0)


def to_levels(start: Any, changes: Any, kind: SeriesKind) -> Array:
    """The level reached from `start` after each total change: the inverse of `to_changes`.

    >>> to_levels(20.0, to_changes([20.0, 25.0, 18.0], "price").cumsum(), "price").round(9)
    array([25., 18.])
    """
    first, total = np.asarray(start, dtype=np.float64), np.asarray(changes, dtype=np.float64)
    return np.expm1(np.log1p(first) - total) if is_yield(kind) else first * np.exp(total)
