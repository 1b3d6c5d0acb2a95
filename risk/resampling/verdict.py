"""Is the current portfolio further from the target than estimation error would put it?"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from risk.arrays import Array, as_vector
from risk.checks import check_choice, check_share
from risk.errors import RiskError
from risk.resampling.profile import Profile
from risk.resampling.resamples import Resamples
from risk.scenarios import Scenarios

# Solvers return one optimum to about this accuracy, so nearer portfolios are the same portfolio.
_SAME_EXPOSURE = 1e-6
_SMALLEST_BATCH = 4
_GRID = 16
_BISECTIONS = 8


@dataclass(frozen=True)
class Verdict:
    """The outcome of `rebalancing_test`."""

    trade: bool
    p_value: float
    bound: Literal["lower", "upper"] | None
    """Set when the test stopped early, which makes `p_value` this kind of bound on the full one."""
    statistic: float
    """The distance from the target to the current portfolio."""
    critical: float
    """A portfolio this near to the target passes. After an early stop a further one might too."""
    distances: Array
    """From the target to each resampled portfolio that was used."""
    target: Array
    names: tuple[str, ...]
    distance: Callable[[Array], float]
    """From the target to any portfolio."""

    def partial(self, start: Any, allowed: Callable[[Array], bool] | None = None) -> Array:
        """The first point on the line from `start` to the target that passes and is `allowed`."""
        origin = as_vector(start, self.names, "start")

        def point(step: float) -> Array:
            return self.target if step == 1 else origin + step * (self.target - origin)

        def passes(step: float) -> bool:
            near = self.distance(point(step)) <= self.critical
            return near and (allowed is None or allowed(point(step)))

        # Distance need not fall steadily along the line, so scan before bisecting.
        high = next((k / _GRID for k in range(_GRID) if passes(k / _GRID)), 1.0)
        low = high - 1 / _GRID
        for _ in range(_BISECTIONS if high else 0):
            middle = (low + high) / 2
            low, high = (low, middle) if passes(middle) else (middle, high)
        return point(high)


def rebalancing_test(
    scenarios: Scenarios,
    current: Any,
    target: Any,
    samples: Any,
    *,
    threshold: float = 0.5,
    profile: Profile | None = None,
    stop_early: Literal["always", "on_hold", "never"] = "always",
) -> Verdict:
    """Trade when few resampled optima lie as far from `target` as `current` does.

    With x the `profile` on `scenarios` (by default return and 95% CVaR contributions), the
    p-value is the share of samples e_b with |x(target) - x(e_b)| >= |x(target) - x(current)|, and
    the verdict is to trade when it is below `threshold`.

    `samples` is a B-by-I matrix, or `Resamples`, of which only as many are solved as it takes to
    make the verdict certain. Use `stop_early="on_hold"` before `Verdict.partial`, which needs all
    the samples to know how far a trade must go. Draws with no solution are left out.

    >>> market = Scenarios([[0.06, -0.01], [-0.04, 0.03]])
    >>> samples = [[0.5, 0.5], [0.6, 0.4], [0.4, 0.6], [0.9, 0.1]]
    >>> verdict = rebalancing_test(market, [0.8, 0.2], [0.5, 0.5], samples,
    ...                            profile=Profile("exposures"))
    >>> verdict.trade, verdict.p_value, verdict.partial([0.8, 0.2]).round(3)
    (True, 0.25, array([0.6, 0.4]))
    """
    check_share(threshold, "threshold, a p-value,")
    check_choice(stop_early, ("always", "on_hold", "never"), "stop_early")
    goal = as_vector(target, scenarios.names, "target")
    shape = profile or Profile()
    centre = shape.of(scenarios, goal[None])

    def distances_of(portfolios: Any) -> Array:
        gaps = np.linalg.norm(shape.of(scenarios, portfolios) - centre, axis=1)
        moved = np.abs(Profile("exposures").of(scenarios, portfolios) - goal).max(axis=1)
        return np.where(moved > _SAME_EXPOSURE, gaps, 0.0)

    def distance(exposures: Array) -> float:
        return float(distances_of(exposures[None])[0])

    statistic = distance(as_vector(current, scenarios.names, "current"))
    if isinstance(samples, Resamples):
        distances, unseen = _enough_distances(
            samples, distances_of, statistic, threshold, stop_early
        )
    else:
        distances, unseen = distances_of(samples), 0
    total = len(distances) + unseen
    if not total:
        raise RiskError("None of the resampled markets had a solution.")
    beyond = int((distances >= statistic).sum()) + (unseen if statistic == 0 else 0)
    trade = beyond / total < threshold
    bound: Literal["lower", "upper"] | None = None
    if unseen and statistic > 0:
        bound = "upper" if trade else "lower"
    p_value = (beyond + (unseen if trade else 0)) / total
    ranked = np.concatenate([[np.inf], np.sort(distances)[::-1], np.zeros(unseen)])
    critical = float(ranked[_needed(total, threshold)])
    return Verdict(
        trade, p_value, bound, statistic, critical, distances, goal, scenarios.names, distance
    )


def _needed(total: int, threshold: float) -> int:
    """The fewest samples at or beyond the statistic that make a hold."""
    return next(count for count in range(total + 1) if count / total >= threshold)


def _enough_distances(
    samples: Resamples,
    distances_of: Callable[[Array], Array],
    statistic: float,
    threshold: float,
    stop_early: str,
) -> tuple[Array, int]:
    """Distances of the samples that settle the verdict, and how many draws were not needed."""
    distances = np.empty(0)
    if statistic == 0 and stop_early != "never":
        return distances, len(samples)
    while True:
        if len(fresh := samples.solved[len(distances) :]):
            distances = np.append(distances, distances_of(fresh))
        unseen = samples.remaining
        if not unseen:
            return distances, 0
        # A draw that fails later leaves the verdict as it is: the p-value stays within its bounds.
        to_hold = _needed(len(distances) + unseen, threshold) - int((distances >= statistic).sum())
        to_trade = unseen - to_hold + 1
        wanted = {"always": min(to_hold, to_trade), "on_hold": to_hold, "never": unseen}[stop_early]
        if wanted <= 0:
            return distances, unseen
        samples.solve(max(wanted, _SMALLEST_BATCH))
