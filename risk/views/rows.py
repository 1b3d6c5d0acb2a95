"""Claims as linear constraints on the probabilities, with lower moments held where needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from risk.arrays import Array
from risk.samples import mean_and_deviation
from risk.views.claims import Claim
from risk.views.syntax import Relation

# The mean and the standard deviation at which a series is held.
Pins: TypeAlias = Callable[[Array], tuple[float, float]]

NEEDS_NO_PINS = ("mean", "var", "cvar")

# Tail mass beyond the bare minimum, so that rounding cannot move VaR to the next scenario.
_VAR_MARGIN = 1e-9


@dataclass
class Rows:
    """E[row] = 0 for each of `equal`, and E[row] <= 0 for each of `below`."""

    equal: list[Array] = field(default_factory=list)
    below: list[Array] = field(default_factory=list)

    def add(self, parts: Sequence[Array], relation: Relation, target: float) -> None:
        """Require the mean of the sum of `parts` to stand in `relation` to `target`."""
        row = parts[0] - target
        for part in parts[1:]:
            row += part
        # What is left when parts cancel is rounding, which must not be scaled up into a view.
        if np.abs(row).max() <= 1e-13 * np.abs(parts[0]).max():
            return
        (self.equal if relation == "==" else self.below).append(-row if relation == ">=" else row)


def pinned_rows(claims: Sequence[Claim], pins: Pins, near: Array) -> Rows:
    """Rows for every claim but CVaR. Those that `is_curved` are tangents at `near`."""
    rows = _exact_rows(claims)
    means: dict[int, Array] = {}
    variances: dict[int, Array] = {}
    for claim in claims:
        series = {id(values): values for term in claim.terms for values in term.series}
        if claim.kind == "vol":
            _add_volatility(rows, claim, pins, near)
            means |= series
        elif claim.kind not in NEEDS_NO_PINS:
            parts = [
                term.weight * claim.shape_row(term.series, [pins(x) for x in term.series])
                for term in claim.terms
            ]
            rows.add(parts, claim.relation, claim.target)
            means |= series
            variances |= series
    for key, values in means.items():
        mean, deviation = pins(values)
        rows.add([values], "==", mean)
        if key in variances:
            rows.add([np.square(values - mean)], "==", deviation**2)
    return rows


def tangent_rows(claims: Sequence[Claim], near: Array) -> Rows | None:
    """Rows that hold no moment fixed: each statistic to first order around `near`.

    None if `near` has left some subject with no variance, and so with no tangent.
    """
    rows = _exact_rows(claims)
    for claim in claims:
        if claim.kind in NEEDS_NO_PINS:
            continue
        if not all(mean_and_deviation(x, near)[1] for term in claim.terms for x in term.series):
            return None
        parts = [term.weight * _tangent(claim.kind, term.series, near) for term in claim.terms]
        rows.add(parts, claim.relation, claim.target)
    return rows


def _exact_rows(claims: Sequence[Claim]) -> Rows:
    rows = Rows()
    for claim in claims:
        if claim.kind == "mean":
            rows.add([t.weight * t.series[0] for t in claim.terms], claim.relation, claim.target)
        elif claim.kind == "var":
            _add_value_at_risk(rows, claim)
    return rows


def _tangent(kind: str, series: Sequence[Array], near: Array) -> Array:
    """The statistic under `near`, plus its influence function."""
    held = [mean_and_deviation(values, near) for values in series]
    scores = [(x - mean) / deviation for x, (mean, deviation) in zip(series, held, strict=True)]
    z, spread = scores[0], np.mean(np.square(scores), axis=0) - 1.0
    if kind == "vol":
        row = held[0][1] * (1.0 + spread / 2)
    elif kind == "corr":
        row = z * scores[1] - (near @ (z * scores[1])) * spread
    elif kind == "skew":
        row = z**3 - 3 * z - 1.5 * (near @ z**3) * spread
    else:
        row = z**4 - 4 * (near @ z**3) * z - 2 * (near @ z**4) * spread
    return np.asarray(row)


def is_curved(claim: Claim) -> bool:
    """Whether a claim on volatilities is one that squaring both sides does not make linear."""
    if claim.kind != "vol" or len(claim.terms) == 1:
        return False
    return len(claim.terms) > 2 or claim.target != 0 or claim.terms[1].weight > 0


def _add_volatility(rows: Rows, claim: Claim, pins: Pins, near: Array) -> None:
    parts = []
    for term in claim.terms:
        values = term.series[0]
        squares = np.square(values - pins(values)[0]) if np.ptp(values) else np.zeros(len(values))
        if not is_curved(claim):
            parts.append(term.weight * abs(term.weight) * squares)
        elif deviation := mean_and_deviation(values, near)[1]:
            parts.append(term.weight * (deviation + squares / deviation) / 2)
        else:
            parts.append(term.weight * squares)
    target = claim.target if is_curved(claim) else claim.target * abs(claim.target)
    rows.add(parts, claim.relation, target)


def _add_value_at_risk(rows: Rows, claim: Claim) -> None:
    """VaR >= v when P(L >= v) > 1 - level, and VaR <= v when P(L > v) <= 1 - level."""
    losses, tail = claim.terms[0].series[0], 1.0 - claim.level
    edge = claim.nearest_loss() if claim.relation == "==" else claim.target
    margin = _VAR_MARGIN * min(np.sqrt(tail), claim.level)
    if claim.relation != "<=":
        rows.add([(losses >= edge).astype(np.float64)], ">=", tail + margin)
    if claim.relation != ">=":
        rows.add([(losses > edge).astype(np.float64)], "<=", tail - margin)
