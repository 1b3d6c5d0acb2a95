"""What to optimise. Expected return is always net of `TradingCosts` and includes `Cash`.

A minimised risk has trading costs added to it, as the sure loss that they are. Otherwise paying
costs would pass for a way of holding less risk.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from risk.arrays import Array, check_level
from risk.checks import check_number
from risk.errors import InputError

Adversary: TypeAlias = Callable[[Array, Array, float], Array]


def check_adversary(adversary: object, demean: bool) -> None:
    if adversary is None:
        return
    if not callable(adversary):
        raise InputError("adversary must be a function of (losses, probabilities, level).")
    if demean:
        raise InputError("An adversary maximises plain CVaR; it cannot be used with demean.")


@dataclass(frozen=True)
class MinCVaR:
    """Minimise CVaR(e), or the tracking CVaR(e - relative_to). Add `ReturnTarget` for a floor.

    With `demean`, losses are measured from their mean. `adversary(losses, probabilities, level)`
    returns the probabilities, out of some fixed set, under which CVaR is largest; that worst case
    is then minimised.
    """

    level: float = 0.95
    relative_to: Any = None
    demean: bool = False
    adversary: Adversary | None = None

    def __post_init__(self) -> None:
        check_level(self.level)
        check_adversary(self.adversary, self.demean)


@dataclass(frozen=True)
class MaxReturn:
    """Maximise the expected return."""


@dataclass(frozen=True)
class MaxUtility:
    """Maximise expected return - risk_aversion * CVaR. Other fields are as in `MinCVaR`."""

    risk_aversion: float
    level: float = 0.95
    relative_to: Any = None
    demean: bool = False
    adversary: Adversary | None = None

    def __post_init__(self) -> None:
        check_number(self.risk_aversion, "risk_aversion", least=0)
        check_level(self.level)
        check_adversary(self.adversary, self.demean)


@dataclass(frozen=True)
class MaxRatio:
    """Maximise (expected return - risk_free) / CVaR, with `risk_free` over the horizon.

    Some portfolio must beat `risk_free`; otherwise the problem is infeasible.
    """

    level: float = 0.95
    risk_free: float = 0.0
    demean: bool = False

    def __post_init__(self) -> None:
        check_level(self.level)
        check_number(self.risk_free, "risk_free")


@dataclass(frozen=True)
class TailRiskParity:
    """Make contributions to CVaR proportional to `budgets` (equal unless given); long only.

    Minimises CVaR(e) - sum b ln e and scales e to the `Budget`. If that portfolio breaks another
    constraint, CVaR(e) - c sum b ln e is minimised under all of them, with c that portfolio's
    CVaR, and parity is then approximate. An asset with a budget of zero is not held.
    """

    level: float = 0.95
    budgets: Any = None
    demean: bool = False

    def __post_init__(self) -> None:
        check_level(self.level)


@dataclass(frozen=True)
class MinVolatility:
    """Minimise the standard deviation of the return on e, or on e - relative_to."""

    relative_to: Any = None


Objective: TypeAlias = MinCVaR | MaxReturn | MaxUtility | MaxRatio | TailRiskParity | MinVolatility
