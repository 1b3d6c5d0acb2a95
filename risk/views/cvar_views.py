"""Entropy Pooling with views on CVaR, which is not linear in the probabilities.

With row(t) = t + (L - t)+ / (1 - level) - c, CVaR is the least mean of row(t) + c over t. So:

- CVaR >= c needs E[row(t)] >= 0 for every t. The current VaR joins as a cut until none breaks.
- CVaR <= c needs E[row(t)] <= 0 for some t, which can be taken to be a scenario's loss. The
  multipliers of one trial bound the relative entropy of every other t from below, so a few trials
  find the best t and prove it. Several such views take turns until none can improve.
- CVaR == c takes the side that the other views would break.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from risk.arrays import Array
from risk.measures import var_and_cvar
from risk.views.claims import Claim
from risk.views.pooling import Tilt, furthest, tilt
from risk.views.rows import Rows

# The t chosen for each claim whose upper side is in force.
_Thresholds: TypeAlias = dict[Claim, float]

_MAX_CUTS = 200
_MAX_TRIALS = 40
_MAX_ROUNDS = 20
# In units of `Claim.scale`; and in relative entropy.
_MISS = 3e-14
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
        self.furthest = furthest(log_prior)
        self.floors = floors
        self._rows = rows
        self._cuts: dict[Claim, dict[float, Array]] = {claim: {} for claim in floors}

    def solve(
        self, thresholds: _Thresholds, ceiling: float = np.inf, *, both_sides: bool = False
    ) -> Tilt:
        """The first multipliers of the answer are those of `thresholds`, in order."""
        caps = [_row(claim, threshold) for claim, threshold in thresholds.items()]
        # A floor right under a cap would tie VaR to the threshold and spoil the search's bounds.
        capped = set() if both_sides else {_statistic(claim) for claim in thresholds}
        floors = [claim for claim in self.floors if _statistic(claim) not in capped]
        for _ in range(_MAX_CUTS):
            cuts = [row for claim in floors for row in self._cuts[claim].values()]
            below = [*caps, *self._rows.below, *cuts]
            rows = np.array(below + self._rows.equal).reshape(-1, len(self._log_prior))
            result = tilt(self._log_prior, rows, np.arange(len(rows)) < len(below), ceiling)
            if not result.solved or not sum(self._cut(c, result.probabilities) for c in floors):
                break
        return result

    def _cut(self, claim: Claim, q: Array) -> bool:
        var, cvar = var_and_cvar(_losses(claim), q, claim.level)
        if claim.target - cvar <= _slack(claim) or var in self._cuts[claim]:
            return False
        self._cuts[claim][var] = -_row(claim, var)
        return True


def _meet_caps(pool: _Pool, best: Tilt, caps: Sequence[Claim]) -> Tilt | None:
    thresholds: _Thresholds = {}
    settled: set[Claim] = set()
    for claim in list(caps) * _MAX_ROUNDS:
        is_new = claim not in thresholds
        if claim in settled or (is_new and _excess(claim, best) <= _slack(claim)):
            continue
        if found := _search(pool, claim, thresholds, best, np.inf if is_new else best.bound):
            thresholds, best = found
            settled.clear()
            pairs = zip(thresholds.items(), best.multipliers, strict=False)
            binding = dict(item for item, multiplier in pairs if multiplier > 0)
            if len(binding) < len(thresholds):
                thresholds, best = binding, pool.solve(binding)
        elif is_new:
            return None
        if claim in thresholds:
            settled.add(claim)
    if thresholds and any(_excess(claim, best) < -_slack(claim) for claim in pool.floors):
        # A threshold a hair from the best one leaves CVaR a hair under its target.
        q = best.probabilities
        exact = {c: var_and_cvar(_losses(c), q, c.level)[0] for c in thresholds}
        best = pool.solve(exact, both_sides=True)
    return best if best.solved and all(claim.holds(best.probabilities) for claim in caps) else None


def _excess(claim: Claim, result: Tilt) -> float:
    return claim.value(result.probabilities) - claim.target


def _search(
    pool: _Pool, claim: Claim, thresholds: _Thresholds, current: Tilt, ceiling: float
) -> tuple[_Thresholds, Tilt] | None:
    """Move the threshold of `claim` to its best place, if that beats `ceiling`."""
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
        moved = {claim: threshold} | others
        # Going on well past the ceiling gives bounds that rule out more.
        result = pool.solve(moved, 4 * ceiling + 1)
        if result.solved and result.bound < ceiling - _GAIN:
            found, ceiling = (moved, result), result.bound
        bounds = np.maximum(bounds, _lower_bounds(claim, threshold, result, order)[ends])
        bounds[trial] = np.inf
        hopeful = np.flatnonzero(bounds < ceiling - _GAIN)
        if not hopeful.size:
            break
        trial = int(hopeful[len(hopeful) // 2])
    return found


def _lower_bounds(claim: Claim, tried: float, result: Tilt, order: NDArray[np.intp]) -> Array:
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


def _statistic(claim: Claim) -> tuple[int, float]:
    return id(_losses(claim)), claim.level


def _slack(claim: Claim) -> float:
    return _MISS * (claim.scale + abs(claim.target))


def _row(claim: Claim, threshold: float) -> Array:
    excess = np.maximum(_losses(claim) - threshold, 0.0)
    return excess / (1.0 - claim.level) + (threshold - claim.target)
