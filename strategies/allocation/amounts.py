"""Returns and risks written as a fraction over the horizon, or with a unit: "6%", "6%/yr"."""

import math
import re
from numbers import Real
from typing import TypeAlias

from risk.errors import InputError

Amount: TypeAlias = float | str

_WRITTEN = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(%?)\s*(/\s*(?:yr|year))?\s*")


def parse_amount(amount: Amount, what: str) -> tuple[float, bool]:
    """The fraction, and whether it is annual."""
    if isinstance(amount, str) and (written := _WRITTEN.fullmatch(amount)):
        number, percent, annual = written.groups()
        value, is_annual = float(number) / (100 if percent else 1), bool(annual)
    elif isinstance(amount, Real) and not isinstance(amount, bool) and math.isfinite(amount):
        value, is_annual, percent = float(amount), False, ""
    else:
        raise InputError(
            f'{what} must be a fraction such as 0.06, "6%" or "6%/yr", not {amount!r}.'
        )
    if value <= -1 or (value >= 1 and not percent):
        raise InputError(f"{what} is a fraction: write {value / 100:g} for {value:g}%.")
    return value, is_annual


def return_over(amount: Amount, years: float) -> float:
    """An annual return compounds."""
    value, is_annual = parse_amount(amount, "A return")
    return math.pow(1.0 + value, years) - 1.0 if is_annual else value


def risk_over(amount: Amount, years: float) -> float:
    """An annual risk grows with the square root of time."""
    value, is_annual = parse_amount(amount, "A risk limit")
    return value * math.sqrt(years) if is_annual else value
