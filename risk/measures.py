"""VaR and CVaR of a discrete loss distribution. Losses are positive numbers."""

from typing import Any

import numpy as np

from risk.arrays import Array, as_floats, as_probabilities, check_level
from risk.errors import InputError

# Relative slack on the tail's mass, so that 1 - 0.9 counts as a whole tenth.
_MASS_SLACK = 1e-10


def var_and_cvar(losses: Array, probabilities: Array, level: float) -> tuple[float, float]:
    """VaR and CVaR of inputs that are already checked; every CVaR we report comes from here."""
    order = np.argsort(losses)[::-1]
    beyond = np.cumsum(probabilities[order])
    tail = 1.0 - level
    edge = int(np.searchsorted(beyond, min(tail * (1 + _MASS_SLACK), beyond[-1] - 1e-16), "right"))
    var = float(losses[order[min(edge, len(order) - 1)]])
    worse = order[:edge]
    return var, var + float(probabilities[worse] @ (losses[worse] - var)) / tail


def tail_weights(losses: Array, probabilities: Array, level: float) -> Array:
    """The distribution q under which the mean loss is CVaR. Ties at VaR share what is left."""
    var, _ = var_and_cvar(losses, probabilities, level)
    weights = np.where(losses > var, probabilities / (1.0 - level), 0.0)
    at_var = np.where(losses == var, probabilities, 0.0)
    if at_var.any():
        weights += at_var * (max(1.0 - weights.sum(), 0.0) / at_var.sum())
    return weights


def value_at_risk(losses: Any, level: float = 0.95, probabilities: Any = None) -> float:
    """The smallest t with P(loss <= t) >= level.

    >>> value_at_risk([0.01, 0.02, 0.03, 0.50], level=0.75)
    0.03
    """
    return var_and_cvar(*_checked(losses, probabilities), check_level(level))[0]


def cvar(
    losses: Any, level: float = 0.95, probabilities: Any = None, *, demean: bool = False
) -> float:
    """The minimum over t of t + E[(loss - t)+] / (1 - level): the mean of the worst outcomes.

    With `demean`, losses are measured from their mean.

    >>> round(cvar([0.01, 0.02, 0.03, 0.50], level=0.5), 3)
    0.265
    """
    values, weights = _checked(losses, probabilities)
    result = var_and_cvar(values, weights, check_level(level))[1]
    return result - float(weights @ values) if demean else result


def _checked(losses: Any, probabilities: Any) -> tuple[Array, Array]:
    values = as_floats(losses, "losses")
    if values.ndim != 1 or values.size == 0:
        raise InputError(f"losses must be a non-empty vector, not shape {values.shape}.")
    return values, as_probabilities(probabilities, values.size)
