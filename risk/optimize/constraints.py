"""What a portfolio e must obey. Nothing is implied: without `Bounds` it may be short.

Vectors are given in column order or as a mapping by name. Returns, rates and risks are fractions
over the scenarios' horizon. `name` labels a constraint in `Solution.limits` and in errors.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from risk.arrays import check_level
from risk.checks import check_number, check_range
from risk.errors import InputError
from risk.optimize.objectives import Adversary, check_adversary
from risk.scenarios import Scenarios


@dataclass(frozen=True)
class Constraint:
    """The base of every constraint."""

    name: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Budget(Constraint):
    """v'e + cash + costs = total, with v the market value of a unit of exposure.

    v is 1 unless given: 0 suits a future, and price over notional an option.
    """

    total: float = 1.0
    market_values: Any = None

    def __post_init__(self) -> None:
        check_number(self.total, "The budget")


@dataclass(frozen=True)
class Bounds(Constraint):
    """lower <= e <= upper, each one number or one per asset. `None`, or no entry, is no bound."""

    lower: Any = 0.0
    upper: Any = None


@dataclass(frozen=True)
class Cash(Constraint):
    """Let part of the `Budget` stay in cash, whose `rate` counts in the return and in CVaR.

    A negative `lower` allows borrowing at the same rate.
    """

    rate: float = 0.0
    lower: float | None = 0.0
    upper: float | None = None

    def __post_init__(self) -> None:
        check_number(self.rate, "The cash rate")
        if self.lower is not None or self.upper is not None:
            check_range(self.lower, self.upper, "Cash")


@dataclass(frozen=True)
class NetExposure(Constraint):
    """lower <= sum e <= upper."""

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        check_range(self.lower, self.upper, "NetExposure")


@dataclass(frozen=True)
class _Cap(Constraint):
    maximum: float

    def __post_init__(self) -> None:
        check_number(self.maximum, f"The maximum of {type(self).__name__}", least=0)


@dataclass(frozen=True)
class GrossExposure(_Cap):
    """sum |e| <= maximum."""


@dataclass(frozen=True)
class LongExposure(_Cap):
    """sum max(e, 0) <= maximum."""


@dataclass(frozen=True)
class ShortExposure(_Cap):
    """sum max(-e, 0) <= maximum."""


@dataclass(frozen=True)
class MarketNeutral(Constraint):
    """|betas'e| <= tolerance. Without betas, longs equal shorts."""

    betas: Any = None
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        check_number(self.tolerance, "The tolerance of MarketNeutral", least=0)


@dataclass(frozen=True)
class GroupLimit(Constraint):
    """lower <= the sum over the named members of e, or of e - relative_to, <= upper."""

    members: Collection[str]
    lower: float | None = None
    upper: float | None = None
    relative_to: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.members, str) or not isinstance(self.members, Collection):
            raise InputError(f"members must be a list of names, not {self.members!r}.")
        check_range(self.lower, self.upper, "GroupLimit")


@dataclass(frozen=True)
class LinearLimit(Constraint):
    """lower <= coefficients'e <= upper. Equal limits make an equality."""

    coefficients: Any
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        check_range(self.lower, self.upper, "LinearLimit")


@dataclass(frozen=True)
class Turnover(_Cap):
    """sum |e - current| <= maximum: purchases and sales both count."""

    current: Any


@dataclass(frozen=True)
class TradingCosts(Constraint):
    """Pay buy'(e - current)+ + sell'(current - e)+ out of the budget and the expected return.

    Rates are fractions of the amount traded, one number or one per asset; `sell` defaults to
    `buy`. Only the net trade in an asset is ever paid for. Risk limits do not count costs.
    Without `from_budget` they only lower the return, as suits weights that are shares of what is
    left after trading.
    """

    current: Any
    buy: Any
    sell: Any = None
    from_budget: bool = True


@dataclass(frozen=True)
class Frozen(Constraint):
    """Hold these exposures, a mapping by name, whatever `Bounds` and `MinPosition` say."""

    positions: Any

    def __post_init__(self) -> None:
        if not hasattr(self.positions, "keys"):
            raise InputError("Frozen takes a mapping from name to exposure.")


@dataclass(frozen=True)
class MaxHoldings(Constraint):
    """At most `count` exposures are not zero. Makes the problem a mixed-integer one."""

    count: int

    def __post_init__(self) -> None:
        check_number(self.count, "The count of MaxHoldings", 1, whole=True)


@dataclass(frozen=True)
class MinPosition(Constraint):
    """Each exposure is zero or at least `size` either way. Makes the problem mixed-integer."""

    size: float

    def __post_init__(self) -> None:
        check_number(self.size, "The size of MinPosition", least=0)


@dataclass(frozen=True)
class ReturnTarget(Constraint):
    """The expected return, net of costs, is at least `minimum`."""

    minimum: float

    def __post_init__(self) -> None:
        check_number(self.minimum, "The return target")


@dataclass(frozen=True)
class CVaRLimit(Constraint):
    """CVaR(e) <= maximum, or the tracking CVaR(e - relative_to) <= maximum.

    `scenarios` measures it on another market that has the same names, such as a stressed one.
    `demean` and `adversary` are as in `MinCVaR`.
    """

    maximum: float
    level: float = 0.95
    relative_to: Any = None
    demean: bool = False
    scenarios: Scenarios | None = None
    adversary: Adversary | None = None

    def __post_init__(self) -> None:
        check_number(self.maximum, "The maximum of CVaRLimit")
        check_level(self.level)
        check_adversary(self.adversary, self.demean)
        if self.scenarios is not None and not isinstance(self.scenarios, Scenarios):
            raise InputError("The scenarios of a CVaRLimit must be a Scenarios.")


@dataclass(frozen=True)
class VolatilityLimit(_Cap):
    """The standard deviation of the return on e, or on e - relative_to, is at most `maximum`."""

    relative_to: Any = None
