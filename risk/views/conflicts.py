"""Explain why some views have no posterior: which of them clash, and what could be had."""

from collections.abc import Sequence
from dataclasses import replace

from risk.arrays import Array
from risk.views.claims import Claim
from risk.views.errors import ViewError
from risk.views.rows import NEEDS_NO_PINS
from risk.views.stages import Method, pool_claims
from risk.views.syntax import TAIL_STATISTICS, Relation

_DOUBLINGS = 30
_HALVINGS = 10


def explain(prior: Array, claims: Sequence[Claim], method: Method) -> ViewError:
    """Name a set of claims that fails but would not without any one of them."""
    culprits = _culprits(prior, claims, method)
    # The range of a CVaR takes far longer to find than any other.
    last = next((claim for claim in culprits[::-1] if claim.kind != "cvar"), culprits[-1])
    others = [claim for claim in culprits if claim is not last]
    low, high, exact = _attainable(prior, last, others, method)
    texts = tuple(dict.fromkeys(claim.view for claim in culprits))
    asked = {"==": "", ">=": "at least ", "<=": "at most "}[last.relation]
    digits = 6 if exact else 3
    span = (
        f"{last.label} can range from {'' if exact else 'about '}{low:.{digits}g} to "
        f"{high:.{digits}g} over the horizon, and the view asks for {asked}{last.target:.6g}."
    )
    if others:
        rest = " and ".join(dict.fromkeys(repr(claim.view) for claim in others))
        message = f"{last.view!r} conflicts with {rest}. With the rest met, {span}"
    else:
        message = f"{last.view!r} lies outside the scenarios: {span}"
    if method == "original" and any(claim.kind not in NEEDS_NO_PINS for claim in culprits):
        message += " The original method holds lower moments at their prior values; h1 does not."
    return ViewError(message, texts)


def _culprits(prior: Array, claims: Sequence[Claim], method: Method) -> list[Claim]:
    for claim in claims:
        if _is_bounded_by_outcomes(claim) and pool_claims(prior, [claim], method) is None:
            return [claim]
    culprits = list(claims)
    for claim in claims:
        rest = [other for other in culprits if other is not claim]
        if rest and pool_claims(prior, rest, method) is None:
            culprits = rest
    return culprits


def _is_bounded_by_outcomes(claim: Claim) -> bool:
    return claim.kind == "mean" or claim.kind in TAIL_STATISTICS


def _attainable(
    prior: Array, claim: Claim, others: Sequence[Claim], method: Method
) -> tuple[float, float, bool]:
    """The range of the claim's left side while `others` hold, and whether it is exact."""
    if not others and _is_bounded_by_outcomes(claim):
        outcomes = sum((term.weight * term.series[0] for term in claim.terms), start=0 * prior)
        return float(outcomes.min()), float(outcomes.max()), True
    rest = pool_claims(prior, others, method)
    centre = claim.value(prior if rest is None else rest)

    def edge(direction: float) -> float:
        def reaches(distance: float) -> bool:
            relation: Relation = ">=" if direction > 0 else "<="
            probe = replace(claim, relation=relation, target=centre + direction * distance)
            return pool_claims(prior, [*others, probe], method) is not None

        near, far = 0.0, claim.scale / 4
        for _ in range(_DOUBLINGS):
            if not far or not reaches(far):
                break
            near, far = far, 2 * far
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            near, far = (middle, far) if reaches(middle) else (near, middle)
        return centre + direction * near

    return edge(-1.0), edge(1.0), False
