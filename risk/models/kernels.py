"""The recursions that NumPy cannot vectorise. Import this lazily: Numba is slow to load."""

import math

import numpy as np
from numba import njit

from risk.arrays import Array
from risk.models.paths import Steps


@njit(cache=True)  # type: ignore[untyped-decorator]
def variance_path(returns: Array, first: Array, recursion: Array, floor: Array) -> Array:
    """The variance before each of N returns, and after the last. A NaN leaves it unchanged."""
    count, width = returns.shape
    variance = np.empty((count + 1, width))
    variance[0] = first
    for row in range(count):
        for j in range(width):
            move, now = returns[row, j], variance[row, j]
            if not math.isnan(move):
                reaction = recursion[1, j] + (recursion[2, j] if move < 0 else 0.0)
                now = max(
                    recursion[0, j] + reaction * move * move + recursion[3, j] * now, floor[j]
                )
            variance[row + 1, j] = now
    return variance


@njit(cache=True, error_model="numpy")  # type: ignore[untyped-decorator]
def walk_paths(
    pool: Array, steps: Steps, first: Array, recursion: Array, ceiling: Array, bound: Array
) -> Array:
    """The sum of log returns along each path, where `steps` picks each period's row of `pool`."""
    count, horizon = steps.shape
    width = len(first)
    total = np.zeros((count, width))
    variance = np.empty(width)
    omega, alpha, gamma, beta = recursion[0], recursion[1], recursion[2], recursion[3]
    for path in range(count):
        variance[:] = first
        sums = total[path]
        for period in range(horizon):
            shocks = pool[steps[path, period]]
            for j in range(width):
                move = min(max(math.sqrt(variance[j]) * shocks[j], -bound[j]), bound[j])
                fall = min(move, 0.0)
                sums[j] += move
                news = alpha[j] * move * move + gamma[j] * fall * fall
                variance[j] = min(omega[j] + news + beta[j] * variance[j], ceiling[j])
    return total


@njit(cache=True)  # type: ignore[untyped-decorator]
def moving_average(values: Array, rate: float) -> Array:
    """An exponential moving average down each column, from its first value, skipping NaN."""
    result = values.copy()
    for row in range(1, len(values)):
        for j in range(values.shape[1]):
            before, value = result[row - 1, j], values[row, j]
            if math.isnan(value):
                result[row, j] = before
            elif not math.isnan(before):
                result[row, j] = before + rate * (value - before)
    return result
