"""Checks on the numbers that objectives and constraints are given."""

import math
from numbers import Real

from risk.errors import InputError


def check_number(value: object, what: str, least: float = -math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    if float(value) < least:
        raise InputError(f"{what} must be at least {least:g}, not {float(value):g}.")


def check_range(lower: float | None, upper: float | None, what: str) -> None:
    if lower is None and upper is None:
        raise InputError(f"{what} needs a lower limit, an upper limit or both.")
    for side, value in (("lower", lower), ("upper", upper)):
        if value is not None:
            check_number(value, f"The {side} limit of {what}")
    if lower is not None and upper is not None and lower > upper:
        raise InputError(f"{what} has its lower limit {lower:g} above its upper limit {upper:g}.")


def check_adversary(adversary: object, demean: bool) -> None:
    if adversary is None:
        return
    if not callable(adversary):
        raise InputError("adversary must be a function of (losses, probabilities, level).")
    if demean:
        raise InputError("An adversary maximises plain CVaR; it cannot be used with demean.")
