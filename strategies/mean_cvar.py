"""The full process: model, views, optimiser and rebalancing test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from risk import Scenarios
from strategies.allocation import Allocator
from strategies.market_view import MarketView
from strategies.outlook import Outlook, check_names
from strategies.protocol import Context, Decision


@dataclass(frozen=True)
class MeanCVaR:
    """Optimises on the outlook's scenarios, and trades if the allocator finds it worthwhile."""

    outlook: Outlook = field(default_factory=Outlook)
    allocator: Allocator = field(default_factory=Allocator)

    @property
    def min_history(self) -> int:
        return self.outlook.model.min_history

    @property
    def borrows(self) -> bool:
        return self.allocator.borrows

    def check(
        self, assets: Sequence[str], groups: Mapping[str, Sequence[str]], series: Sequence[str]
    ) -> None:
        for stage in (self.outlook, self.allocator):
            check_names(stage, assets, groups, series)

    def decide(self, view: MarketView, context: Context) -> Decision:
        today = self.outlook.assess(view, context)
        decision = self.allocator.decide(
            today.prior,
            today.posterior,
            view,
            context,
            horizon=self.outlook.model.horizon,
            observations=today.observations,
            stressed=today.stressed,
        )
        if decision.state is not None:
            decision = replace(decision, state={"allocation": decision.state})
        return self.outlook.annotate(decision, today, view, context)

    def forecast(self, view: MarketView, context: Context) -> Scenarios | None:
        return self.outlook.model.forecast(view, context)
