"""Entropy Pooling with views on CVaR, which is not linear in the probabilities.

With row(t) = t + (L - t)+ / (1 - level) - c, CVaR is the least mean of row(t) + c over t. So:

- CVaR >= c needs E[row(t)] >= 0 for every t. The current VaR is added as a cut until none is broken.
- CVaR <= c needs E[row(t)] <= 0 for some t, which can be taken to be a scenario's loss. The
  multipliers of one trial bound the relative entropy of every other t from below, so a few trials
  find the best t and prove it. Several such views take turns until none can improve.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from risk.arrays import Array
from risk.measures import var_and_cvar
from risk.views.claims import Claim
from risk.views.pooling import Tilt, tilt
from risk.views.rows import Rows

# The t chosen for each claim whose upper side is in force.
_Thresholds: TypeAlias = dict[Claim, float]

_MAX_CUTS = 200
_MAX_TRIALS = 150
_MAX_ROUNDS = 20
# In units of `Claim.scale`; and in relative entropy.
_MISS = 1e-13
_GAIN = 1e-9


def pool_with_cvar(log_prior: Array, rows: Rows, claims: Sequence[Claim]) -> Array | None:
    """The posterior under `rows` and the CVaR `claims`, or None if none was found."""
    pool = _Pool(log_prior, rows, [claim for claim in claims if claim.relation != "<="])
    free = pool.solve({})
    if not free.solved:
        return None
    caps = [claim for claim in claims if claim.relation != ">="]
    # A threshold that suits one view may rule out the next, so each gets a turn at going first.
    for first in range(max(len(caps), 1)):
        if best := _meet_caps(pool, free, caps[first:] + caps[:first]):
            return best.probabilities
    return None


class _Pool:
    """The convex problem that is left once the thresholds are chosen. Cuts hold for any choice."""

    def __init__(self, log_prior: Array, rows: Rows, floors: Sequence[Claim]) -> None:
        self._log_prior = log_prior
        self.furthest = 1e-6 - float(log_prior.min())
        self._rows = rows
        self._floors = floors
        self._cuts: dict[tuple[Claim, float], Array] = {}

    def solve(self, thresholds: _Thresholds, ceiling: float = np.inf) -> Tilt:
        """The first multipliers of the answer are those of `thresholds`, in order."""
        caps = [_row(claim, threshold) for claim, threshold in thresholds.items()]
        for _ in range(_MAX_CUTS):
            below = [*caps, *self._rows.below, *self._cuts.values()]
            rows = np.array(below + self._rows.equal).reshape(-1, len(self._log_prior))
            result = tilt(self._log_prior, rows, np.arange(len(rows)) < len(below), ceiling)
            if not result.solved or not self._add_cuts(result.probabilities):
                break
        return result

    def _add_cuts(self, q: Array) -> bool:
        count = len(self._cuts)
        for claim in self._floors:
            var, cvar = var_and_cvar(_losses(claim), q, claim.level)
            if claim.target - cvar > _slack(claim):
                self._cuts[claim, var] = -_row(claim, var)
        return len(self._cuts) > count


def _meet_caps(pool: _Pool, best: Tilt, caps: Sequence[Claim]) -> Tilt | None:
    thresholds: _Thresholds = {}
    settled: set[Claim] = set()
    for _ in range(_MAX_ROUNDS):
        for claim in caps:
            if claim in settled:
                continue
            is_new = claim not in thresholds
            if is_new and claim.value(best.probabilities) - claim.target <= _slack(claim):
                settled.add(claim)
                continue
            found = _search(pool, claim, thresholds, best, np.inf if is_new else best.bound)
            if found is not None:
                thresholds[claim], best = found
                settled.clear()
            elif is_new:
                return None
            settled.add(claim)
        if len(settled) == len(caps):
            break
    return best


def _search(
    pool: _Pool, claim: Claim, thresholds: _Thresholds, current: Tilt, ceiling: float
) -> tuple[float, Tilt] | None:
    """The best threshold for `claim` with the others fixed, if it beats `ceiling`."""
    order = np.argsort(_losses(claim))
    ascending = _losses(claim)[order]
    # The last scenario of each run of equal losses, up to the target: VaR cannot exceed CVaR.
    ends = np.flatnonzero(np.append(np.diff(ascending) > 0, True) & (ascending <= claim.target))
    if not ends.size:
        return None
    others = {other: threshold for other, threshold in thresholds.items() if other is not claim}
    var, cvar = var_and_cvar(_losses(claim), current.probabilities, claim.level)
    trial = int(np.abs(ascending[ends] - (var - max(cvar - claim.target, 0.0))).argmin())
    bounds = np.zeros(len(ends))
    ceiling = min(ceiling, pool.furthest)
    found = None
    for _ in range(_MAX_TRIALS):
        threshold = float(ascending[ends[trial]])
        result = pool.solve({claim: threshold} | others, ceiling)
        if result.solved and result.bound < ceiling - _GAIN:
            found, ceiling = (threshold, result), result.bound
        bounds = np.maximum(bounds, _lower_bounds(claim, threshold, result, order)[ends])
        bounds[trial] = np.inf
        hopeful = np.flatnonzero(bounds < ceiling - _GAIN)
        if not hopeful.size:
            break
        trial = int(hopeful[len(hopeful) // 2])
    return found


def _lower_bounds(claim: Claim, tried: float, result: Tilt, order: np.ndarray) -> Array:
    """The dual's value at the multipliers of `result`, with t at each loss in ascending order."""
    losses, multiplier = _losses(claim)[order], result.multipliers[0]
    logs = result.log_probabilities[order] + multiplier * _row(claim, tried)[order]
    decay = multiplier * (losses - claim.target) / (1.0 - claim.level)
    within = np.logaddexp.accumulate(logs)
    beyond = np.append(np.logaddexp.accumulate((logs - decay)[::-1])[-2::-1], -np.inf) + decay
    bounds = result.bound + multiplier * (losses - claim.target) - np.logaddexp(within, beyond)
    return np.asarray(bounds)


def _losses(claim: Claim) -> Array:
    return claim.terms[0].series[0]


def _slack(claim: Claim) -> float:
    return _MISS * (claim.scale + abs(claim.target))


def _row(claim: Claim, threshold: float) -> Array:
    excess = np.maximum(_losses(claim) - threshold, 0.0)
    return excess / (1.0 - claim.level) + (threshold - claim.target)
