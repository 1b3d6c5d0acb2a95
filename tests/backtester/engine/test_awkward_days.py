"""Closed markets, large flows, capped orders and slow data, against figures worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

import backtester
from backtester import BadInput
from risk import Scenarios
from strategies import Decision, Fixed
from tests.runs import backtest, column, market_of, random_market

NAN = np.nan
ONCE = {"rebalance": "once", "fill": "same_close", "cash": 1000}


def monthly_market():
    dates = np.arange("2020-02", "2021-02", dtype="datetime64[M]").astype("datetime64[D]") - 1
    return replace(market_of([10] * 12, dates=dates), periods_per_year=12.0)


def test_a_frozen_holding_is_not_traded_back_to_its_stale_weight_when_it_reopens():
    market = market_of([[10, 10], [10, NAN], [10, NAN], [10, 30], [20, 60]])
    result = backtest(market, **ONCE | {"rebalance": ["2020-01-02"]})
    assert result.table("fills").height == 2
    assert result.table("nav")["nav", "benchmark"].row(-1) == (4000, 4000)


def test_equal_weights_keep_a_share_for_an_asset_whose_market_is_closed_on_the_first_day():
    market = market_of([[10, 10], [10, NAN], [10, 10], [20, 10]])
    result = backtest(market, start="2020-01-02", rebalance="once", cash=1000)
    assert result.table("nav")["nav", "benchmark"].row(-1) == (1500, 1500)


def test_the_benchmark_of_a_book_that_opens_invested_opens_invested_too():
    result = backtest(market_of([10, 12, 12]), holdings={"A": 100}, cash=0)
    assert column(result, "nav", "benchmark").tolist() == [1000, 1200, 1200]


def test_orders_are_sized_net_of_the_costs_that_a_volume_cap_lets_them_pay():
    market = market_of([[10, 10], [11, 11], [11, 11]], volume=[[1e12, 100]] * 3)
    costs = {"costs__impact": 1, "costs__max_volume_share": 0.1}
    result = backtest(market, rebalance="once", **costs)
    assert result.table("positions").filter(asset="A")["weight"][0] == pytest.approx(0.5)


def test_a_deposit_bears_the_cost_of_investing_itself():
    flows = [{"date": "2020-01-02", "amount": 1e6}]
    keys = ONCE | {"rebalance": "daily", "costs__commission_bps": 10, "flows": flows}
    result = backtest(market_of([10, 11]), **keys)
    before = 1100 / 1.001
    after = before + 1e6 / 1.001
    assert column(result, "nav", "portfolio_return")[1] == pytest.approx(
        1.1 * after / (before + 1e6) - 1
    )


def test_rounding_dust_after_a_large_deposit_sells_nothing():
    flows = [{"date": "2020-01-02", "amount": 1e7}]
    keys = ONCE | {"rebalance": ["2020-01-02"], "costs__commission_per_trade": 1, "flows": flows}
    for seed in range(8):
        result = backtest(random_market(seed, days=3, width=7), **keys)
        assert set(result.table("fills")["kind"]) == {"trade"}
        assert column(result, "nav", "cash").min() >= 0


def test_a_short_that_is_settled_is_not_credited_with_the_haircut_in_its_forecast():
    class Short:
        def decide(self, view, context):
            scenarios = Scenarios([[0.1, 0.1], [-0.1, -0.1]], view.assets)
            return Decision("trade", {"B": -0.5}, scenarios=scenarios, horizon=2)

    market = market_of([[10, 10], [10, NAN], [10, NAN]])
    result = backtest(market, Short(), settle_after=2, settle_haircut=0.4, **ONCE)
    outcome = result.stored.read("outcomes").row(0)
    assert column(result, "nav", "nav")[-1] == 1000
    assert outcome[-2:] == pytest.approx((0, 0.2))


def test_month_end_flows_on_seven_day_data_fall_on_the_last_day():
    dates = np.arange("2020-05-25", "2020-06-03", dtype="datetime64[D]")
    market = replace(market_of([10] * 9, dates=dates), periods_per_year=365.0)
    result = backtest(market, flows=[{"every": "month_end", "amount": 1}])
    assert str(result.table("nav").filter(flow=1)["date"].item()) == "2020-05-31"


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ({"every": "weekly"}, "has only 12 dates a year"),
        ({"every": "monthly", "date": "2020-06-01", "until": "2020-03-01"}, "is before"),
        ({"date": "2020-06-01", "until": "2020-09-01"}, "needs `every`"),
    ],
)
def test_flows_that_would_not_all_be_made_are_refused(flow, message):
    with pytest.raises(BadInput, match=message):
        backtest(monthly_market(), flows=[{"amount": 1, **flow}])


@pytest.mark.parametrize(
    ("market", "keys", "warning"),
    [
        (monthly_market(), {}, "a whole period after"),
        (market_of([10] * 3, open=[10, NAN, NAN]), {"fill": "next_open"}, "A has no opening price"),
        (
            market_of([10] * 3, volume=[10, NAN, NAN]),
            {"costs__max_volume_share": 0.1},
            "A has no volume",
        ),
        (market_of([10] * 3), {"costs__commission_per_share": 0.01}, "adjusted for splits"),
        (market_of([10] * 3), {"cash": 500, "lot": 100}, "No order was ever filled"),
        (
            market_of([10] * 3),
            {"strategy__weights": {"A": 2}, "allow_borrowing": True},
            "borrowed free of interest",
        ),
    ],
)
def test_what_would_quietly_distort_a_run_is_warned_of(market, keys, warning):
    assert any(warning in note for note in backtest(market, **keys).warnings)
    assert not any(warning in note for note in backtest(market_of([10] * 3)).warnings)


def test_a_strategy_that_calls_exit_fails_the_run():
    class Leaving:
        def decide(self, view, context):
            raise SystemExit(0)

    with pytest.raises(backtester.TailwalkError, match="the strategy failed: SystemExit"):
        backtest(market_of([10, 10]), Leaving())


def test_an_empty_table_of_weights_is_a_book_of_cash():
    result = backtest(market_of([10, 10, 20]), strategy__weights={})
    assert result.metrics["total_return"] == 0
    assert not any("No order" in note for note in result.warnings)


def test_resume_does_not_take_another_object_of_the_same_class_for_this_one(tmp_path):
    market, db = market_of([[10, 10], [10, 10], [20, 30]]), tmp_path / "a.db"
    runs = [
        backtester.run(prices=market, strategy=Fixed({name: 1}), db=db, resume=True)
        for name in "ABA"
    ]
    assert [(run.id, run.metrics["total_return"]) for run in runs] == [(1, 1), (2, 2), (1, 1)]


@pytest.mark.parametrize("scenarios", [np.zeros((5, 1)), Scenarios(np.zeros((5, 1)))])
@pytest.mark.parametrize("method", ["decide", "forecast"])
def test_scenarios_that_do_not_name_the_assets_are_refused_with_the_mend(scenarios, method):
    class Nameless:
        def decide(self, view, context):
            return Decision("hold", scenarios=scenarios if method == "decide" else None)

        def forecast(self, view, context):
            return scenarios if method == "forecast" else None

    with pytest.raises(BadInput, match=r"On 2020-01-01.*Scenarios\(returns, view.assets\)"):
        backtest(market_of([10, 10]), Nameless())
