"""The names under which constraints are reported."""

from collections.abc import Sequence

from risk.errors import InputError
from risk.optimize import constraints as c

_NAMES = {
    c.Budget: "budget",
    c.Bounds: "bounds",
    c.Cash: "cash",
    c.NetExposure: "net exposure",
    c.GrossExposure: "gross exposure",
    c.LongExposure: "long exposure",
    c.ShortExposure: "short exposure",
    c.MarketNeutral: "market neutral",
    c.GroupLimit: "group",
    c.LinearLimit: "linear limit",
    c.Turnover: "turnover",
    c.TradingCosts: "trading costs",
    c.Frozen: "frozen",
    c.MaxHoldings: "holdings",
    c.MinPosition: "smallest position",
    c.ReturnTarget: "expected return",
    c.CVaRLimit: "cvar",
    c.VolatilityLimit: "volatility",
}


def name_constraints(constraints: Sequence[c.Constraint]) -> list[str]:
    """One name for each constraint; a repeated one becomes "name (2)"."""
    names: list[str] = []
    for constraint in constraints:
        if type(constraint) not in _NAMES:
            raise InputError(f"{constraint!r} is not a constraint, such as Budget() or Bounds().")
        name = stem = constraint.name or _default_name(constraint)
        count = 1
        while name in names:
            count += 1
            name = f"{stem} ({count})"
        names.append(name)
    return names


def _default_name(constraint: c.Constraint) -> str:
    name = _NAMES[type(constraint)]
    if isinstance(constraint, c.CVaRLimit | c.VolatilityLimit):
        name = name if constraint.relative_to is None else f"tracking {name}"
    if isinstance(constraint, c.CVaRLimit):
        name = f"{name} {constraint.level * 100:g}%"
        name = name if constraint.scenarios is None else f"stressed {name}"
        name = name if constraint.adversary is None else f"worst-case {name}"
    return name
