"""The recursions that NumPy cannot vectorise. Import this lazily: Numba is slow to load."""

import math

import numpy as np

from risk.arrays import Array
from risk.kernel import kernel
from risk.models.paths import Steps


@kernel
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


@kernel
def walk_paths(
    pool: Array, steps: Steps, first: Array, recursion: Array, ceiling: Array, bound: Array
) -> Array:
    """The sum of log returns along each path, as columns by paths.

    `pool` is columns by draws and `steps` is periods by paths, so that the inner loops vectorise.
    """
    horizon, count = steps.shape
    total = np.zeros((len(first), count))
    variance, shocks = np.empty(count), np.empty(count)
    for j in range(len(first)):
        omega, alpha, gamma, beta = recursion[:, j]
        largest, highest, draws, sums = bound[j], ceiling[j], pool[j], total[j]
        variance[:] = first[j]
        for period in range(horizon):
            for path in range(count):
                shocks[path] = draws[steps[period, path]]
            for path in range(count):
                move = min(max(math.sqrt(variance[path]) * shocks[path], -largest), largest)
                fall = min(move, 0.0)
                sums[path] += move
                news = alpha * move * move + gamma * fall * fall
                variance[path] = min(omega + news + beta * variance[path], highest)
    return total


@kernel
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
