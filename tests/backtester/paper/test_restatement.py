"""The control in each test is an account that was given the right prices from the start."""

from dataclasses import replace

import numpy as np
import pytest

import backtester
from tests.backtester.paper.accounts import assert_same_records, config_of, step_to, tables
from tests.runs import market_of, random_market

TRUE = random_market(1, 50, 3)
START = str(TRUE.dates[10])


def scaled(market, rows, factor, column=0):
    close = market.close.copy()
    close[rows, column] *= factor
    return replace(market, close=close)


def control(market, config):
    return backtester.run(config, prices=market, db="sqlite://").table("nav")


@pytest.mark.parametrize("factor", [0.5, 0.987, 10.0])
@pytest.mark.parametrize("row", [10, 11, 27])
def test_history_put_on_another_scale_changes_no_record_and_no_value(sqlite_url, factor, row):
    config = config_of(start=START, rebalance="weekly", costs__spread_bps=10)
    step_to(row, TRUE, config, sqlite_url)
    before = tables(sqlite_url)
    step_to(49, scaled(TRUE, slice(None), factor), config, sqlite_url)
    after = tables(sqlite_url)
    past = {name: after[name].head(frame.height) for name, frame in before.items()}
    assert_same_records(past, before, ["nav", "holdings", "fills", "decisions"])
    columns = "nav", "benchmark", "cash"
    np.testing.assert_allclose(after["nav"][columns], control(TRUE, config)[columns], 1e-12, 1e-6)
    events = after["events"].filter(kind="restatement")["asset", "amount"].rows()
    assert events == ([] if row == 10 else [("A", pytest.approx(1 / factor))])


def test_adjusted_closes_that_move_with_every_dividend_equal_reinvestment(sqlite_url):
    dividends = np.zeros(TRUE.close.shape)
    dividends[[15, 16, 30, 44], [0, 0, 1, 2]] = 1.5
    config = config_of(start=START, rebalance="weekly", dividends="reinvest")
    for row in range(10, 50):
        adjusted = TRUE
        for day, column in np.argwhere(dividends[: row + 1]):
            close = TRUE.close[day, column]
            adjusted = scaled(adjusted, slice(day), close / (close + 1.5), column)
        step_to(row, adjusted, config, sqlite_url)
    expected = control(replace(TRUE, dividends=dividends), config)
    np.testing.assert_allclose(tables(sqlite_url)["nav"]["nav"], expected["nav"], rtol=1e-12)


@pytest.mark.parametrize("age", range(12))
def test_a_corrected_print_leaves_the_shares_alone_however_old_it_is(sqlite_url, age):
    config = config_of(start=START, rebalance="once")
    step_to(30, scaled(TRUE, 30 - age, 1.1), config, sqlite_url)
    result = step_to(31, TRUE, config, sqlite_url)
    assert result.nav == pytest.approx(control(TRUE, config)["nav"][21], rel=1e-12)
    assert tables(sqlite_url)["events"].is_empty()


@pytest.mark.parametrize("age", [0, 1, 4])
def test_a_split_posted_late_is_made_good(sqlite_url, age):
    config, splits = config_of(start=START, rebalance="once"), np.ones(TRUE.close.shape)
    splits[30 - age, 0] = 2
    halved = scaled(TRUE, slice(30 - age, None), 0.5)
    step_to(30, halved, config, sqlite_url, accept_prices=True)
    result = step_to(31, replace(halved, splits=splits), config, sqlite_url)
    assert result.nav == pytest.approx(control(TRUE, config)["nav"][21], rel=1e-12)


def test_a_late_split_doubles_only_the_shares_held_before_it(sqlite_url):
    close = np.array([100, 100, 100, 50, 50, 50, 50.0])
    market = market_of(close, start="2020-03-02")
    keys = {"cash": 2000, "strategy__weights": {"A": 0.5}, "fill": "same_close"}
    config = config_of(start="2020-03-02", rebalance=["2020-03-06"], **keys)
    assert step_to(5, market, config, sqlite_url, accept_prices=True).nav == 1500
    posted = market_of(close, start="2020-03-02", splits=[1, 1, 1, 2, 1, 1, 1])
    assert step_to(6, posted, config, sqlite_url).nav == pytest.approx(2000)
    # Ten shares became twenty, and five were bought at 50 in between.
    assert tables(sqlite_url)["holdings"].filter(book="portfolio")["quantity"][-1] == 25


@pytest.mark.parametrize("factor", [0.50001, 0.98])
def test_whole_shares_stay_whole_and_the_fraction_is_paid_in_cash(sqlite_url, factor):
    config = config_of(start=START, rebalance="once", lot=1, cash=100_000)
    step_to(20, TRUE, config, sqlite_url)
    step_to(21, scaled(TRUE, slice(None), factor), config, sqlite_url)
    records = tables(sqlite_url)
    old, new = records["holdings"].filter(book="portfolio", asset="A")["quantity"][-2:]
    assert new == (2 * old if factor < 0.6 else old // factor)
    nav = records["nav"]
    assert nav["nav"][-1] - nav["nav"][-2] == pytest.approx(nav["price_pnl"][-1], abs=1e-8)
    assert nav["nav"][-1] == pytest.approx(control(TRUE, config)["nav"][11], rel=1e-4)


def test_a_gap_that_the_vendor_fills_in_later_is_news_and_not_a_restatement(sqlite_url):
    config = config_of(start=START, rebalance="once", paper__allow_missing=["A"])
    step_to(30, scaled(TRUE, slice(23, None), np.nan), config, sqlite_url)
    result = step_to(31, TRUE, config, sqlite_url)
    assert result.nav == pytest.approx(control(TRUE, config)["nav"][21], rel=1e-12)


def test_a_rolling_window_of_rescaled_prices_is_joined_to_what_was_seen(sqlite_url, tmp_path):
    config = config_of(start=START, rebalance=7, strategy__min_history=10)
    step_to(10, TRUE, config, sqlite_url)
    for row in range(13, 50, 3):
        recent = market_of(TRUE.close[row - 5 :, ::-1] * row, "CBA", dates=TRUE.dates[row - 5 :])
        step_to(5, recent, config, sqlite_url)
    backtester.run(config, prices=TRUE, db=tmp_path / "whole.db")
    stepped, whole = tables(sqlite_url), tables(tmp_path / "whole.db")
    assert_same_records(stepped, whole, ["nav", "decisions", "forecasts"], exact=False)
