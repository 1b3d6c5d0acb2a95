"""The adversary: the change of probabilities that gains most for the divergence it spends.

A change is a likelihood ratio m = q / p. Its divergence D(m) is relative entropy E[m ln m] for
alpha = 1, and (E[m^alpha] - 1) / (alpha (alpha - 1)) for alpha > 1.
"""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from risk.arrays import Array
from risk.errors import InputError
from risk.samples import mean_and_deviation
from risk.tails.errors import TailError

_KNOWN_TOLERANCE = 1e-9


def check_budget(budget: float) -> float:
    if not isinstance(budget, Real) or not 0 <= float(budget) < math.inf:
        raise InputError(f"The model-risk budget must be a number, 0 or more, not {budget!r}.")
    return float(budget)


def check_alpha(alpha: float) -> float:
    if not isinstance(alpha, Real) or not 1 <= float(alpha) <= 10:
        raise InputError(f"alpha must lie between 1 (relative entropy) and 10, not {alpha!r}.")
    return float(alpha)


def find_root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    # The precision is relative: under a steep tilt the root can be a billionth of the range.
    return float(brentq(function, low, high, xtol=1e-22 * (high - low), rtol=1e-13, maxiter=1_000))


class Adversary:
    """Reweights scenarios of positive probability.

    It keeps E[m h] = 0 for each column h of `known`, whose scale should be about 1, and the
    probability of each cell; `cells` numbers them from 0 without gaps.
    """

    def __init__(
        self,
        probabilities: Array,
        alpha: float = 1.0,
        known: Array | None = None,
        cells: NDArray[np.intp] | None = None,
    ) -> None:
        self.probabilities = probabilities
        self.alpha = alpha
        self.is_free = known is None and cells is None
        self._known = known
        self._cells = cells
        self._cell_mass = self._sum_in_cell(probabilities)

    def divergence(self, ratio: Array) -> float:
        # Written so that the terms are small, not cancelling, when the ratio is near 1.
        log = np.log(np.maximum(ratio, 1e-300))
        power = self.alpha - 1
        growth = np.expm1(power * log) / power if power else log
        return max(float(self.probabilities @ (ratio * growth - (ratio - 1))) / self.alpha, 0.0)

    def respond(self, score: Array) -> Array:
        """The m that maximises E[m score] - D(m)."""
        if self._known is None:
            return self._normalised(score)
        # Newton's method needs a start near the answer when the score is steep, so lead up to it.
        stages = math.ceil(math.log(max(float(np.ptp(score)) / 16, 1.0), 4))
        multipliers = np.zeros(self._known.shape[1])
        for stage in range(stages, -1, -1):
            ratio, multipliers = self._meet_known(score / 4**stage, self._known, 4 * multipliers)
        return ratio

    def search(
        self,
        respond: Callable[[float], Array],
        gauge: Callable[[Array], float],
        target: float,
        score: Array,
    ) -> tuple[Array, float]:
        """The response, and its theta, at which `gauge`, rising with theta, reaches `target`.

        If it never does, theta is infinite and the response is the limit. `score`, roughly what
        theta multiplies, only sets the scale of the search.
        """
        gaps: dict[float, float] = {}

        def gap(theta: float) -> float:
            if theta not in gaps:
                gaps[theta] = gauge(respond(theta)) - target
            return gaps[theta]

        if gap(0.0) >= 0:
            return respond(0.0), 0.0
        deviation = mean_and_deviation(score, self.probabilities)[1]
        guess = 0.1 / (max(deviation, 1e-4 * float(np.ptp(score))) or 1.0)
        # A response is within budget / theta of the best one, so the last is as good as the limit.
        low, high, last = 0.0, guess, guess * (1e10 if self._known is None else 1e7)
        while gap(high) < 0:
            if high > last:
                return respond(high), math.inf
            low, high = high, 4 * high
        theta = find_root(gap, low, high)
        return respond(theta), theta

    def spend(
        self, respond: Callable[[float], Array], budget: float, score: Array
    ) -> tuple[Array, float]:
        """`search` until the budget is spent."""
        reach = math.sqrt(budget)
        return self.search(respond, lambda ratio: math.sqrt(self.divergence(ratio)), reach, score)

    def _sum_in_cell(self, values: Array) -> Array:
        """For each scenario, the sum over its cell."""
        if self._cells is None:
            return np.atleast_1d(values.sum())
        return np.asarray(np.bincount(self._cells, values)[self._cells], dtype=np.float64)

    def _below_cell_top(self, score: Array) -> Array:
        if self._cells is None:
            return score - float(score.max())
        top = np.full(len(score), -np.inf)
        np.maximum.at(top, self._cells, score)
        return np.asarray(score - top[self._cells])

    def _normalised(self, score: Array) -> Array:
        below = self._below_cell_top(score)
        ratio = np.exp(below) if self.alpha == 1 else self._power_ratio((self.alpha - 1) * below)
        return np.asarray(ratio * (self._cell_mass / self._sum_in_cell(self.probabilities * ratio)))

    def _power_ratio(self, below: Array) -> Array:
        """(below + c)+ ^ (1 / (alpha - 1)), with c set in each cell so that the mean is 1."""
        power = 1 / (self.alpha - 1)
        weights = self.probabilities / self._cell_mass
        # In logs: c lies between 1 and the values at which the top, or the bottom, would do alone.
        low = np.zeros_like(self._cell_mass)
        top_alone = -np.log(self._sum_in_cell(weights * (below == 0))) / power
        high = np.minimum(top_alone, math.log1p(-float(below.min()))) + 1e-12
        log_shift = np.minimum(np.log1p(-self._sum_in_cell(weights * below)), high)
        for iteration in range(200):
            base = np.maximum(1 + below * np.exp(-log_shift), 0.0)
            shape = base**power
            mean = self._sum_in_cell(weights * shape)
            error = np.log(mean) + power * log_shift
            is_done = (np.abs(error) < 1e-14 * max(power, 10)) | (high - low < 1e-14)
            if is_done.all():
                break
            low, high = np.where(error < 0, log_shift, low), np.where(error < 0, high, log_shift)
            slope = power * self._sum_in_cell(weights * shape / np.maximum(base, 1e-300)) / mean
            newton = log_shift - error / slope
            is_safe = (low < newton) & (newton < high) & (iteration < 20)
            log_shift = np.where(is_done, log_shift, np.where(is_safe, newton, (low + high) / 2))
        return shape

    def _meet_known(self, score: Array, known: Array, multipliers: Array) -> tuple[Array, Array]:
        """Minimise the dual, whose gradient is E[m h], by Newton's method."""

        def evaluate(trial: Array) -> tuple[Array, Array]:
            ratio = self._normalised(score + known @ trial)
            return ratio, (self.probabilities * ratio) @ known

        tolerance = max(_KNOWN_TOLERANCE * 1e-3, 1e-15 * float(np.abs(score).max()))
        ratio, gradient = evaluate(multipliers)
        for _ in range(100):
            if np.abs(gradient).max() < tolerance:
                break
            step = -np.linalg.solve(self._hessian(ratio, known), gradient)
            start = -float(gradient @ step)
            # Search the line on the slope: the dual's own value is lost in rounding near the end.
            short, long, length = 0.0, math.inf, 1.0
            for _ in range(60):
                ratio, gradient = evaluate(multipliers + length * step)
                slope = float(gradient @ step)
                if abs(slope) < 0.5 * start:
                    break
                short, long = (length, long) if slope < 0 else (short, length)
                length = min((short + long) / 2, 4 * length)
            else:
                break
            multipliers = multipliers + length * step
        if np.abs(gradient).max() > max(_KNOWN_TOLERANCE, 1e3 * tolerance):
            raise TailError("No reweighting of these scenarios meets the known expectations.")
        return ratio, multipliers

    def _hessian(self, ratio: Array, known: Array) -> Array:
        curvature = self.probabilities * (ratio > 0) * np.maximum(ratio, 1e-30) ** (2 - self.alpha)
        total = self._sum_in_cell(curvature)
        centred = np.array([row - self._sum_in_cell(curvature * row) / total for row in known.T])
        hessian = (centred * curvature) @ centred.T
        return np.asarray(hessian + 1e-12 * (1 + np.trace(hessian)) * np.eye(len(hessian)))
