import datetime as dt
import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import backtester
from backtester.analysis.attribution.linking import active_multipliers, compound
from strategies import Decision
from tests.backtester.paper.accounts import config_of, step_to
from tests.runs import backtest, column, eventful_market, market_of, random_market

EFFECTS = "allocation", "selection", "interaction"


@dataclass
class Whimsical:
    """Random long and short books, with random stages and holds."""

    def decide(self, view, context):
        rng = context.rng("whims")
        books = rng.normal(0.15, 0.25, (4, len(view.assets))) * context.eligible
        books *= rng.random(books.shape) < 0.8
        stages = dict(zip(("prior", "views", "stacked"), books, strict=False))
        return Decision("trade" if rng.random() < 0.6 else "hold", books[3], stages=stages)


@dataclass
class Scripted:
    decisions: dict

    def decide(self, view, context):
        return self.decisions[str(view.date)]


@cache
def busy_run(seed):
    groups = {"one": ("A", "B"), "two": ("B", "C"), "three": ("E",)}
    return backtest(
        replace(eventful_market(seed, days=300), groups=groups),
        Whimsical(),
        rebalance="weekly",
        fill=("next_close", "next_open", "same_close")[seed % 3],
        dividends=("cash", "reinvest")[seed % 2],
        lot=seed % 2,
        holdings={"A": 100} if seed > 3 else None,
        allow_borrowing=True,
        cash_rate=0.03,
        settle_haircut=0.3,
        flows=[{"amount": 2e4, "every": "monthly"}, {"amount": -3e5, "date": "2020-06-10"}],
        benchmark__weights="equal" if seed % 2 else {"A": 0.5, "D": 0.3},
        costs__commission_bps=2,
        costs__spread_bps=10,
        costs__impact=0.1,
        costs__borrow_rate=0.02,
        costs__margin_rate=0.06,
        forecast__daily=False,
    )


def assert_adds_up(result, **options):
    """Every breakdown gives each period's return, and none leans on its residual to do so."""
    returns = result.table("returns", **options)
    for name, part, whole in (
        ("asset_attribution", "total", "portfolio"),
        ("asset_attribution", "benchmark", "benchmark"),
        ("group_attribution", "total", "portfolio"),
        ("group_attribution", "active", "active"),
        ("brinson", "total", "active"),
        ("stage_attribution", "effect", "active"),
    ):
        table = result.table(name, **options)
        explained = table.filter(~pl.nth(1).str.contains("residual"))
        for rows in (table, explained):
            sums = rows.group_by("period", maintain_order=True).agg(pl.sum(part))
            assert_allclose(sums[part], returns[whole], rtol=0, atol=1e-10, err_msg=name)


def stage_effects(result, **options):
    return dict(result.table("stage_attribution", **options)["stage", "effect"].rows())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "options", [{}, {"by": "year"}, {"start": "2020-03-07", "end": "2020-09-15", "by": "quarter"}]
)
def test_every_breakdown_adds_up_with_shorts_flows_actions_and_costs(seed, options):
    assert_adds_up(busy_run(seed), **options)


def test_a_range_is_the_returns_of_the_days_in_it():
    result = busy_run(0)
    days = result.table("nav", start="2020-03-09", end=dt.date(2020, 3, 13))
    table = result.table("asset_attribution", start="2020-03-07", end="2020-03-13")
    assert days.height == 5
    assert table["total"].sum() == pytest.approx((1 + days["portfolio_return"]).product() - 1)


def test_without_flows_each_part_is_the_money_it_made_over_the_opening_capital():
    result = backtest(
        eventful_market(3),
        strategy__weights={"A": 0.7, "C": 0.3, "D": -0.2},
        cash_rate=0.04,
        costs__commission_bps=3,
        costs__spread_bps=8,
        costs__impact=0.2,
        costs__borrow_rate=0.05,
    )
    table, nav = result.table("asset_attribution"), result.table("nav")
    assert table["price"].sum() == pytest.approx(nav["price_pnl"].sum() / 1e6)
    for sign, parts in ((1, "dividends interest"), (-1, "commission spread impact borrow")):
        for part in parts.split():
            assert table[part].sum() == pytest.approx(sign * nav[part].sum() / 1e6)
            assert table[part].sum() != 0
    assert table.filter(pl.col("borrow") != 0)["asset"].to_list() == ["D"]
    paid = result.table("fills").filter(asset="C")["spread"].sum()
    assert table.filter(asset="C")["spread"].item() == pytest.approx(-paid / 1e6)


def one_period(returns, own, benchmark, groups, **keys):
    market = market_of([np.ones(len(returns)), 1 + np.array(returns)])
    result = backtest(
        replace(market, groups=groups),
        fill="same_close",
        strategy__weights=own,
        benchmark__weights=benchmark,
        **keys,
    )
    return {row["group"]: row for row in result.table("brinson").to_dicts()}


def effects_of(row):
    return [row[effect] for effect in EFFECTS]


def test_the_worked_brinson_example():
    # The portfolio returns 8.3% and the benchmark 6.4%; docs/reports.md has the arithmetic.
    rows = one_period(
        [0.20, -0.05, 0.06, 0.10, -0.04, 0.08],
        {"A": 0.4, "B": 0.3, "C": 0.3},
        {"D": 0.4, "E": 0.2, "F": 0.4},
        {"UK": ("A", "D"), "Japan": ("B", "E"), "US": ("C", "F")},
    )
    assert (rows["Japan"]["weight"], rows["Japan"]["benchmark_weight"]) == pytest.approx((0.3, 0.2))
    assert effects_of(rows["UK"]) == pytest.approx([0, 0.04, 0], abs=1e-12)
    assert effects_of(rows["Japan"]) == pytest.approx([-0.0104, -0.002, -0.001], abs=1e-12)
    assert effects_of(rows["US"]) == pytest.approx([-0.0016, -0.008, 0.002], abs=1e-12)


def test_cash_and_a_group_that_one_side_lacks_are_all_allocation():
    rows = one_period(
        [0.10, 0.02, -0.04],
        {"A": 0.3, "B": 0.5},
        {"B": 0.5, "C": 0.5},
        {"own": ("A",), "their": ("C",)},
    )
    assert effects_of(rows["own"]) == pytest.approx([0.3 * 0.11, 0, 0], abs=1e-12)
    assert effects_of(rows["their"]) == pytest.approx([-0.5 * -0.03, 0, 0], abs=1e-12)
    assert effects_of(rows["(cash)"]) == pytest.approx([0.2 * 0.01, 0, 0], abs=1e-12)
    assert effects_of(rows["(no group)"]) == pytest.approx([0, 0, 0], abs=1e-12)


@pytest.mark.parametrize("short", [-0.5, -0.5 + 1e-9])
def test_a_group_whose_longs_and_shorts_cancel_has_bounded_effects(short):
    rows = one_period([0.10, 0.04, 0.06], {"A": 0.5, "B": short}, {"C": 1}, {"all": tuple("ABC")})
    assert effects_of(rows["all"]) == pytest.approx([0, 0.04, -0.01], abs=1e-8)


def test_an_asset_in_two_groups_counts_half_in_each_and_groups_can_be_given():
    result = busy_run(1)
    assets = dict(result.table("asset_attribution")["asset", "total"].rows())
    groups = dict(result.table("group_attribution")["group", "total"].rows())
    assert groups["one"] == pytest.approx(assets["A"] + assets["B"] / 2)
    assert groups["(no group)"] == pytest.approx(assets["D"])
    given = result.table("group_attribution", groups={"pair": ["A", "B"]})
    assert given["total"][0] == pytest.approx(assets["A"] + assets["B"])
    with pytest.raises(backtester.BadInput, match="no 'Z'"):
        result.table("brinson", groups={"pair": ["Z"]})


def test_linking_is_carinos_formula():
    def k(own, other):
        return (math.log(1 + own) - math.log(1 + other)) / (own - other)

    own, other = np.array([0.083, -0.034, 0.02, 0.045]), np.array([0.064, 0.014, 0.02, -0.125])
    each = [k(0.083, 0.064), k(-0.034, 0.014), 1 / 1.02, k(0.045, -0.125)]
    expected = np.array(each) / k(compound(own), compound(other))
    assert_allclose(active_multipliers(own, other), expected, rtol=1e-12)


@pytest.mark.parametrize("crash", [2.0, 3.5])
def test_a_bankrupt_run_still_adds_up(crash):
    market = market_of([[1, 1], [1, 1], [1.1, 1.05], [crash, 1.0], [1, 1]])
    result = backtest(market, rebalance="once", strategy__weights={"A": -1})
    assert result.status == "bankrupt"
    assert_adds_up(result)


def test_stages_by_hand():
    market = market_of([[1, 1], [1.1, 0.9], [1.1, 1.08]])
    stages = {"prior": {"A": 1}, "views": {"A": 0.8, "B": 0.2}, "stacked": {"A": 0.7, "B": 0.3}}
    script = {
        "2020-01-01": Decision("trade", stages["stacked"], stages=stages),
        "2020-01-02": Decision("hold", {"B": 1}, stages={"prior": {}}),
        "2020-01-03": Decision("hold"),
    }
    result = backtest(market, Scripted(script), rebalance="daily", fill="same_close")
    nothing = dict.fromkeys(stage_effects(result), 0)
    first = nothing | {"prior": 0.1, "views": -0.04, "stacking": -0.02}
    assert stage_effects(result, end="2020-01-02") == pytest.approx(first, abs=1e-12)
    # The all-cash prior is no missing stage; the book held has drifted to 27/104 in B.
    second = nothing | {"prior": -0.1, "views": 0.2, "holding": 0.2 * 27 / 104 - 0.2}
    assert stage_effects(result, start="2020-01-03") == pytest.approx(second, abs=1e-12)


@pytest.mark.parametrize("dividends", ["cash", "reinvest"])
def test_a_book_that_trades_at_once_and_for_free_has_no_execution_effect(dividends):
    market = eventful_market(2)
    # Orders in an asset with no price wait, which is delay; only the delisting is kept.
    close = market.close.copy()
    for gaps in close.T:
        days = np.flatnonzero(np.isfinite(gaps))
        span = np.arange(days[0], days[-1] + 1)
        gaps[span] = np.interp(span, days, gaps[days])
    result = backtest(
        replace(market, close=close),
        rebalance=[dt.date(2020, 2, 3), dt.date(2020, 4, 1), dt.date(2020, 7, 15)],
        fill="same_close",
        dividends=dividends,
        cash_rate=0.05,
        settle_haircut=0.4,
        flows=[{"amount": 1e5, "date": "2020-02-12"}, {"amount": -5e5, "date": "2020-03-11"}],
        strategy__weights={"A": 0.5, "C": 0.6, "D": -0.2},
    )
    assert {"settlement", "raise_cash"} <= set(result.table("fills")["kind"])
    effects = stage_effects(result)
    assert effects.pop("prior") == pytest.approx(result.table("returns")["active"].item())
    assert effects == pytest.approx(dict.fromkeys(effects, 0), abs=1e-12)


def test_execution_is_what_filling_at_the_same_close_would_have_changed():
    def active(fill):
        result = backtest(
            random_market(4), Whimsical(), rebalance="weekly", fill=fill, allow_borrowing=True
        )
        return result, [column(result, "nav", f"{b}_return") for b in ("portfolio", "benchmark")]

    (delayed, (own, other)), (_, (prompt, prompt_other)) = map(active, ("next_close", "same_close"))
    expected = active_multipliers(own, other) @ ((own - other) - (prompt - prompt_other))
    assert abs(expected) > 1e-4
    assert stage_effects(delayed)["execution"] == pytest.approx(expected, abs=1e-12)


def test_a_book_that_is_its_benchmark_has_no_effects():
    effects = stage_effects(backtest(eventful_market(1), fill="next_open"))
    assert effects == pytest.approx(dict.fromkeys(effects, 0), abs=1e-12)


def test_a_price_corrected_after_a_paper_account_used_it_is_residual(tmp_path):
    true, db = random_market(1, 40, 3), f"sqlite:///{tmp_path}/paper.db"
    close = true.close.copy()
    close[20, 0] *= 1.1
    config = config_of(start=str(true.dates[10]), rebalance="once", strategy__weights={"A": 1})
    step_to(20, replace(true, close=close), config, db)
    step_to(30, true, config, db)
    result = backtester.load(db=db)
    effects = stage_effects(result, end=str(true.dates[20]))
    assert effects["residual"] == pytest.approx(0.1 * 2 / 3, rel=0.2)
    assert sum(stage_effects(result).values()) == pytest.approx(
        result.table("returns")["active"].item(), abs=1e-10
    )
