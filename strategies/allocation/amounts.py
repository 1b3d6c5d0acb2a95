"""Returns and risks written as a fraction over the horizon, or with a unit: "6%", "6%/yr"."""

import math
import re
from numbers import Real
from typing import TypeAlias

from risk.errors import InputError
from risk.views.scanner import DIVISORS, NUMBER, YEARS

Amount: TypeAlias = float | str

# The same spelling as a figure in a view.
_WRITTEN = re.compile(rf"\s*([-+]?){NUMBER.pattern}\s*(?:/\s*((?i:{'|'.join(YEARS)})))?\s*")


def parse_amount(amount: Amount, what: str) -> tuple[float, float | None]:
    """The fraction, and the years that it spans if that is written."""
    if isinstance(amount, str) and (written := _WRITTEN.fullmatch(amount)):
        sign, number, scale, period = written.groups()
        value, years = float(sign + number) / DIVISORS[scale], YEARS.get((period or "").lower())
    elif isinstance(amount, Real) and not isinstance(amount, bool) and math.isfinite(amount):
        value, years, scale = float(amount), None, ""
    else:
        raise InputError(f'{what} must be a fraction such as 0.06 or "6%", not {amount!r}.')
    if abs(value) >= 1 and not scale:
        raise InputError(f"{what} is a fraction: write {value / 100:g} for {value:g}%.")
    return value, years


def over_horizon(amount: Amount, horizon_years: float, power: float) -> float:
    """As in views, a mean grows with time (power 1) and a volatility with its root (power 0.5)."""
    value, years = parse_amount(amount, "A limit")
    return value if years is None else value * math.pow(horizon_years / years, power)
