"""How often a book was over its limits between rebalance dates.

A run measures its limits only when it decides. Here the model is refitted on the days between,
and every run's holdings of that day are measured on those scenarios.
"""

import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

import backtester
from backtester.config.load import build_config
from backtester.config.section import Files
from backtester.data import Market
from strategies import Context, Decision, MarketView

# Every third day visits each weekday, and each day of the month, equally often.
STRIDE = 3
MARGIN = 1.1


class Auditor:
    """Trades nothing. Notes, for each book, the largest share of a limit that it uses."""

    def __init__(self, config: backtester.Config, runs: Mapping[str, backtester.Result]) -> None:
        self._outlook = config.strategy.build_outlook(Files())
        self._limits = config.strategy.limits
        self.min_history = self._outlook.model.min_history
        self._books = {label: _weights(run.table("positions")) for label, run in runs.items()}
        self._benchmarks = {
            label: _weights(run.table("benchmark_positions")) for label, run in runs.items()
        }
        self.rows: dict[str, list[tuple[Any, float]]] = defaultdict(list)

    def decide(self, view: MarketView, context: Context) -> Decision:
        today = self._outlook.assess(view, context)
        market = today.posterior
        for label, books in self._books.items():
            if view.date in books:
                book, benchmark = (
                    np.array([weights[view.date].get(asset, 0.0) for asset in view.assets])
                    for weights in (books, self._benchmarks[label])
                )
                uses = []
                for limit in self._limits:
                    subject = book - benchmark if limit.measure == "tracking_cvar" else book
                    bound = limit.max or limit.max_vs_benchmark * market.cvar(
                        benchmark, limit.level
                    )
                    uses.append(market.cvar(subject, limit.level) / bound)
                self.rows[label].append((view.date, max(uses)))
        return Decision("hold", state={"model": today.model_state})


def days_over_budget(runs: Mapping[str, backtester.Result]) -> dict[str, pl.DataFrame]:
    """For each run with CVaR limits: dates, and whether it was more than 10% over one."""
    alike: dict[str, dict[str, backtester.Result]] = defaultdict(dict)
    for label, run in runs.items():
        keys = run.stored.record.config["strategy"]
        measures = {limit["measure"] for limit in keys["limits"]}
        if keys["kind"] == "mean_cvar" and "tracking_cvar" in measures:
            limits = [limit | {"headroom": 0} for limit in keys["limits"]]
            alike[json.dumps([keys["model"], keys["view_rule"], limits])][label] = run
    over = {}
    for group in alike.values():
        stored = next(iter(group.values())).stored
        config = build_config(
            stored.record.config, {"backtest.rebalance": STRIDE, "forecast.daily": False}
        )
        market = Market.from_state(stored.database.load_snapshot(stored.record.snapshot))
        auditor = Auditor(config, group)
        backtester.run(config, prices=market, strategy=auditor, db="sqlite://")
        for label, rows in auditor.rows.items():
            uses = pl.DataFrame(rows, ["date", "use"], orient="row")
            over[label] = uses.select("date", over=(pl.col("use") > MARGIN).cast(pl.Float64))
    return over


def _weights(positions: pl.DataFrame) -> dict[Any, dict[str, float]]:
    books: dict[Any, dict[str, float]] = defaultdict(dict)
    for date, asset, weight in positions["date", "asset", "weight"].rows():
        books[date][asset] = weight
    return dict(books)
