"""Sequential Entropy Pooling: lower moments are settled first, then held for the views above."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from risk.arrays import Array
from risk.samples import mean_and_deviation
from risk.views.claims import Claim
from risk.views.cvar_views import pool_with_cvar
from risk.views.pooling import relative_entropy
from risk.views.rows import NEEDS_NO_PINS, Pins, is_curved, pinned_rows, tangent_rows

Method: TypeAlias = Literal["h1", "h2", "original"]

# The stage at which each kind of view joins. Neither order is always the closer to the prior.
_ORDERS = (
    {"mean": 0, "var": 0, "vol": 1, "skew": 2, "kurt": 2, "corr": 3, "cvar": 4},
    {"mean": 0, "var": 0, "cvar": 0, "vol": 1, "skew": 2, "kurt": 2, "corr": 2},
)
_MAX_TANGENTS = 50
_AIMED_STEPS = 8
_CLOSING_STEPS = 12


def pool_claims(prior: Array, claims: Sequence[Claim], method: Method) -> Array | None:
    """Probabilities under which every claim holds, checked directly; None if none was found."""
    is_staged = method != "original" and any(c.kind not in NEEDS_NO_PINS for c in claims)
    if not is_staged:
        answers = [_stage(prior, claims, _stated_pins(prior, claims))]
    else:
        schedules = dict.fromkeys(_schedule(claims, order) for order in _ORDERS)
        answers = [_in_stages(prior, schedule, method) for schedule in schedules]
    valid = [q for q in answers if q is not None and all(claim.holds(q) for claim in claims)]
    if len(valid) > 1:
        valid.sort(key=lambda q: relative_entropy(q, prior))
    if valid:
        return valid[0]
    return _unpinned(prior, claims) if is_staged else None


def _unpinned(prior: Array, claims: Sequence[Claim]) -> Array | None:
    """Follow tangents, holding nothing fixed: for views that only the held moments rule out.

    The volatility of a basket and the correlation of its two assets are such a pair.
    """
    tails = [claim for claim in claims if claim.kind == "cvar"]
    near = prior
    for step in range(_AIMED_STEPS + _CLOSING_STEPS):
        # Steps from the prior aim at the least entropy but may circle; the rest close in fast.
        is_aimed = step < _AIMED_STEPS
        rows = tangent_rows(claims, near)
        start = prior if is_aimed else np.maximum(near, 1e-300)
        q = None if rows is None else pool_with_cvar(np.log(start), rows, tails)
        if q is None:
            return None
        if not is_aimed and np.abs(q - near).sum() < 1e-8:
            return q if all(claim.holds(q) for claim in claims) else None
        near = (near + q) / 2 if is_aimed else q
    return None


def _schedule(claims: Sequence[Claim], order: dict[str, int]) -> tuple[tuple[Claim, ...], ...]:
    """The claims so far, at each stage."""
    stages = sorted({order[claim.kind] for claim in claims})
    return tuple(tuple(c for c in claims if order[c.kind] <= stage) for stage in stages)


def _in_stages(prior: Array, schedule: Sequence[Sequence[Claim]], method: Method) -> Array | None:
    latest = prior
    for claims in schedule:
        start = prior if method == "h1" else np.maximum(latest, 1e-300)
        solved = _stage(start, claims, _stated_pins(latest, ()))
        if solved is None:
            return None
        latest = solved
    return latest


def _stated_pins(q: Array, claims: Sequence[Claim]) -> Pins:
    """Moments under `q`, but for those that one of `claims` sets outright."""
    stated = {
        (claim.kind, id(claim.terms[0].series[0])): claim.target
        for claim in claims
        if claim.relation == "==" and len(claim.terms) == 1 and claim.kind in ("mean", "vol")
    }

    def pins(values: Array) -> tuple[float, float]:
        mean, deviation = mean_and_deviation(values, q)
        return stated.get(("mean", id(values)), mean), stated.get(("vol", id(values)), deviation)

    return pins


def _stage(start: Array, claims: Sequence[Claim], pins: Pins) -> Array | None:
    log_start = np.log(start)
    tails = [claim for claim in claims if claim.kind == "cvar"]
    curved = [claim for claim in claims if is_curved(claim)]
    near = start
    for _ in range(_MAX_TANGENTS):
        q = pool_with_cvar(log_start, pinned_rows(claims, pins, near), tails)
        if q is None or not curved or np.abs(q - near).sum() < 1e-8:
            break
        near = q
    return q
