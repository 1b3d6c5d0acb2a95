"""The constraints that bound single variables: the exposures, then cash if there is any."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from risk.arrays import Array, as_vector
from risk.errors import InputError
from risk.optimize.constraints import Bounds, Cash, Constraint, Frozen


def per_asset(values: Any, names: Sequence[str], what: str, missing: float) -> Array:
    """One value per asset from a number, a vector, a mapping or nothing."""
    if values is None:
        return np.full(len(names), missing)
    if isinstance(values, Real):
        values = np.full(len(names), values)
    if np.isinf(missing) and isinstance(values, np.ndarray | list | tuple):
        # Infinity on the open side is a way of saying that there is no bound.
        is_open = np.array([isinstance(value, Real) and value == missing for value in values])
        finite = [0.0 if flag else value for flag, value in zip(is_open, values, strict=True)]
        return np.where(is_open, missing, as_vector(finite, names, what))
    return as_vector(values, names, what, missing)


def boxes_of(
    constraints: Sequence[Constraint], names: Sequence[str]
) -> dict[int, tuple[Array, Array]]:
    """The lower and upper bounds that each such constraint sets, by its position in the list."""
    boxes, n = {}, len(names)
    width = n + any(isinstance(constraint, Cash) for constraint in constraints)
    is_frozen = np.zeros(width, dtype=bool)
    for position, constraint in enumerate(constraints):
        lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
        if isinstance(constraint, Bounds):
            lower[:n] = per_asset(constraint.lower, names, "the lower bounds", -np.inf)
            upper[:n] = per_asset(constraint.upper, names, "the upper bounds", np.inf)
            if (lower > upper).any():
                asset = names[int(np.argmax(lower > upper))]
                raise InputError(f"The lower bound of {asset!r} is above its upper bound.")
        elif isinstance(constraint, Frozen):
            lower[:n] = per_asset(constraint.positions, names, "Frozen", -np.inf)
            upper[:n] = per_asset(constraint.positions, names, "Frozen", np.inf)
            is_frozen |= np.isfinite(lower)
        elif isinstance(constraint, Cash):
            lower[n] = -np.inf if constraint.lower is None else constraint.lower
            upper[n] = np.inf if constraint.upper is None else constraint.upper
        else:
            continue
        boxes[position] = lower, upper
    for position, (lower, upper) in boxes.items():
        if isinstance(constraints[position], Bounds):
            lower[is_frozen], upper[is_frozen] = -np.inf, np.inf
    return boxes
