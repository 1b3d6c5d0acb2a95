"""Checks that the allocator's settings share."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

from risk.errors import InputError, suggest


def check_choice(value: str, options: Collection[str], what: str) -> None:
    if value not in options:
        raise InputError(
            f"{what} cannot be {value!r}.{suggest(str(value), options)} "
            f"The choices are {', '.join(options)}."
        )


def check_at_least(value: float, least: float, what: str, *, whole: bool = False) -> None:
    if not isinstance(value, Integral if whole else Real) or not least <= value < math.inf:
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{what} must be {kind} of at least {least:g}, not {value!r}.")


def check_range(lower: float | None, upper: float | None, what: str) -> None:
    if lower is None and upper is None:
        raise InputError(f"{what} needs a min, a max or both.")
    if lower is not None and upper is not None and not lower <= upper:
        raise InputError(f"{what} has its least value ({lower:g}) above its most ({upper:g}).")


def check_known(names: Iterable[str], known: Collection[str], where: str, noun: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{where} names {name!r}, which is not {noun}.{suggest(name, known)}")
