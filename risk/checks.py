"""Checks on single settings: numbers, ranges, choices and names."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

from risk.errors import InputError, suggest


def check_number(
    value: object, what: str, least: float = -math.inf, *, whole: bool = False
) -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and isinstance(value, Real) and math.isfinite(value) and not value < least):
        kind = "a whole number" if whole else "a finite number"
        floor = "" if least == -math.inf else f" of at least {least:g}"
        raise InputError(f"{what} must be {kind}{floor}, not {value!r}.")


def check_share(value: object, what: str) -> None:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 <= float(value) <= 1:
        raise InputError(f"{what} must be a number from 0 to 1, not {value!r}.")


def check_range(lower: float | None, upper: float | None, what: str) -> None:
    if lower is None and upper is None:
        raise InputError(f"{what} needs a lower limit, an upper limit or both.")
    for side, value in (("lower", lower), ("upper", upper)):
        if value is not None:
            check_number(value, f"{what}: the {side} limit")
    if lower is not None and upper is not None and lower > upper:
        raise InputError(f"{what} has its lower limit {lower:g} above its upper limit {upper:g}.")


def check_choice(value: object, options: Collection[str], what: str) -> None:
    if value not in options:
        raise InputError(
            f"{what} must be one of {', '.join(options)}, not {value!r}."
            f"{suggest(str(value), options)}"
        )


def check_known(names: Iterable[str], known: Collection[str], where: str, noun: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{where} names {name!r}, which is not {noun}.{suggest(name, known)}")
