"""One rebalance date, as the parts of the allocator see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from risk import Scenarios
from strategies.market_view import MarketView
from strategies.protocol import Context, State


@dataclass(frozen=True)
class Occasion:
    """`market` has the view's assets as columns. `observations` is periods of history."""

    market: Scenarios
    view: MarketView
    context: Context
    horizon: int = 1
    observations: int = 1
    stressed: Mapping[str, Scenarios] = field(default_factory=dict)

    @property
    def years(self) -> float:
        return self.horizon / self.view.periods_per_year

    @property
    def cash_rate(self) -> float:
        """Interest over the horizon."""
        return (1.0 + self.context.cash_return) ** self.horizon - 1.0

    @property
    def state(self) -> State:
        kept: State = self.context.state.get("allocation", {})
        return kept

    @property
    def is_opening(self) -> bool:
        """Whether the account has never been invested, unlike one that chose to go to cash."""
        return not (self.state.get("has_traded") or self.context.weights.any())
