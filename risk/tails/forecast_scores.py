"""Rank VaR and CVaR forecasts."""

import math
from typing import Any

import numpy as np

from risk.arrays import Array, check_level
from risk.tails.forecast_tests import (
    SIGNIFICANCE,
    ForecastTest,
    as_series,
    check_forecasts,
    too_few,
)

_FEWEST_PERIODS = 30


def fz0_loss(losses: Any, var: Any, cvar: Any, level: float = 0.95) -> Array:
    """Each period's (loss - VaR)+ / ((1 - level) CVaR) + VaR / CVaR + ln CVaR - 1.

    The true VaR and CVaR have the lowest mean. It ranks forecasts of the same losses only.

    >>> fz0_loss([0.0, 0.75], var=0.5, cvar=1.0, level=0.75).tolist()
    [-0.5, 0.5]
    """
    losses, var, cvar = as_series(losses=losses, var=var, cvar=cvar)
    check_forecasts(var, cvar)
    excess = np.maximum(losses - var, 0.0) / (1.0 - check_level(level))
    return np.asarray((excess + var) / cvar + np.log(cvar) - 1.0)


def diebold_mariano(
    first: Any, second: Any, *, names: tuple[str, str] = ("the first", "the second")
) -> ForecastTest:
    """Do two series of forecast losses differ in mean? Negative when the first is better.

    The standard error allows for serial correlation: it comes from the 0.4 n^(2/3) slowest cosine
    waves of the difference, and the statistic is Student's t with that many degrees of freedom.

    >>> noise = np.random.default_rng(0).normal(size=500)
    >>> diebold_mariano(noise, 0.5).verdict
    'the first forecasts better'
    """
    from scipy.fft import dct
    from scipy.special import stdtr

    first, second = as_series(first=first, second=second)
    difference, periods = first - second, len(first)
    if periods < _FEWEST_PERIODS:
        return too_few(f"{periods} periods in common")
    if np.abs(difference).max() <= 1e-9 * np.abs(first).max():
        return ForecastTest(0.0, 1.0, "pass", "the forecasts are the same")
    waves = int(0.4 * periods ** (2 / 3))
    variance = float(np.mean(dct(difference, norm="ortho")[1 : waves + 1] ** 2))
    mean = float(difference.mean())
    statistic = mean / max(math.sqrt(variance / periods), 1e-12 * abs(mean), 1e-300)
    p_value = 2 * float(stdtr(waves, -abs(statistic)))
    if p_value < SIGNIFICANCE:
        return ForecastTest(statistic, p_value, "fail", f"{names[mean > 0]} forecasts better")
    return ForecastTest(statistic, p_value, "pass", "no clear difference")
