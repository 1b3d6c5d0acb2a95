"""One tail seen by several methods, side by side."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from risk.arrays import Array, check_level
from risk.errors import InputError
from risk.measures import var_and_cvar
from risk.samples import mean_and_deviation
from risk.scenarios import Scenarios
from risk.tails.errors import TailError
from risk.tails.moments import MomentBounds
from risk.tails.tail_index import hill


@dataclass(frozen=True)
class TailComparison:
    """CVaR at one level by each method. Where a figure is `None`, `notes` says why."""

    level: float
    empirical: float
    gaussian: float
    fitted: float | None
    """Under the model's scenarios, if they were given."""
    hill: float | None
    """Infinite when the tail index is 1 or more."""
    tail_index: float | None
    tail_index_error: float | None
    bounds: MomentBounds | None
    """From four moments."""
    tail_bounds: MomentBounds | None
    """From four moments, and the mass and two moments of the tail."""
    upper_bound: float | None
    """The largest CVaR that `tail_bounds` allows."""
    notes: tuple[str, ...]

    @property
    def risk_gap(self) -> float | None:
        """Hill's CVaR less the upper bound."""
        if self.hill is None or self.upper_bound is None:
            return None
        return self.hill - self.upper_bound

    @property
    def is_fragile(self) -> bool:
        """The risk gap is positive, and the tail is too heavy to have a variance.

        The gap alone is no sign: Hill overstates a thin tail, so a normal sample has one too.
        """
        has_gap = self.hill == math.inf or (self.risk_gap or 0.0) > 0
        return has_gap and (self.tail_index or 0.0) >= 0.5


def compare_tails(
    sample: Scenarios,
    exposures: Any,
    level: float = 0.95,
    *,
    model: Scenarios | None = None,
    share: float = 0.1,
    grid: Any = 801,
) -> TailComparison:
    """Compare estimates of the CVaR of `exposures` from the returns in `sample`.

    `model` holds a fitted model's scenarios for the same columns and horizon. The tail is the
    worst `share` of losses, measured from their mean. `grid` is as in `MomentBounds.of_sample`.

    >>> import numpy as np
    >>> history = Scenarios(0.01 * np.random.default_rng(0).standard_t(4, 2_000), names=["X"])
    >>> tails = compare_tails(history, {"X": 1.0}, level=0.99)
    >>> tails.gaussian < tails.empirical < tails.upper_bound
    True
    """
    level = check_level(level)
    if not isinstance(sample, Scenarios) or not isinstance(model, Scenarios | None):
        raise InputError("compare_tails takes Scenarios: wrap returns as Scenarios(returns).")
    losses, probabilities = sample.losses(exposures), sample.probabilities
    mean, deviation = mean_and_deviation(losses, probabilities)
    normal = NormalDist()
    notes: list[str] = []
    if probabilities[losses.argmax()] > (1.0 - level) * (1 + 1e-9) and deviation:
        notes.append(f"Too few observations for level {level:g}: their CVaR is the worst of them.")

    tail = hill_cvar = None
    try:
        tail = hill(losses - mean, share, probabilities)
        hill_cvar = mean + tail.cvar(level)
        if math.isinf(hill_cvar):
            notes.append(f"The tail index is {tail.index:.2f}, so Hill's CVaR is infinite.")
    except TailError as error:
        notes.append(str(error))

    bounds, tail_bounds, upper_bound = _bounds(losses, probabilities, level, share, grid, notes)
    return TailComparison(
        level=level,
        empirical=var_and_cvar(losses, probabilities, level)[1],
        gaussian=mean + deviation * normal.pdf(normal.inv_cdf(level)) / (1.0 - level),
        fitted=None if model is None else model.select(sample.names).cvar(exposures, level),
        hill=hill_cvar,
        tail_index=tail.index if tail else None,
        tail_index_error=tail.standard_error if tail else None,
        bounds=bounds,
        tail_bounds=tail_bounds,
        upper_bound=upper_bound,
        notes=tuple(notes),
    )


def _bounds(
    losses: Array, probabilities: Array, level: float, share: float, grid: Any, notes: list[str]
) -> tuple[MomentBounds | None, MomentBounds | None, float | None]:
    bounds = None
    try:
        bounds = MomentBounds.of_sample(losses, probabilities, grid=grid)
        tail_bounds = MomentBounds.of_sample(
            losses, probabilities, tail_moments=3, tail_share=share, grid=grid
        )
        return bounds, tail_bounds, tail_bounds.largest_cvar(level)
    except TailError as error:
        notes.append(str(error))
        return bounds, None, None
