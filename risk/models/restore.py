"""Rebuild a fit of any family from its stored parameters."""

from collections.abc import Mapping
from typing import Any

from risk.models.extreme_tails import CopulaFit
from risk.models.fit import Fit
from risk.models.regimes import Regimes
from risk.models.variance_mixture import VarianceMixture


def restore_fit(state: Mapping[str, Any], names: tuple[str, ...]) -> Fit:
    """The inverse of `Fit.to_state`."""
    if state["distribution"] == "evt":
        return CopulaFit.from_state(state, names)
    if state["distribution"] == "mixture":
        return Regimes.from_state(state, names)
    return VarianceMixture.from_state(state, names)
