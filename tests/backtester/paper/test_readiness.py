import os
from dataclasses import replace

import numpy as np
import pytest

from backtester import BadInput, TailwalkError, paper
from backtester.paper import feed
from tests.backtester.paper.accounts import config_of, save, set_time, step_to, tables
from tests.runs import market_of, random_market

MARKET = random_market(2, 60, 3)
CONFIG = config_of(start="2020-01-02", rebalance="daily")


def changed(rows, columns, value):
    close = MARKET.close.copy()
    close[rows, columns] = value
    return replace(MARKET, close=close)


@pytest.mark.parametrize(
    ("damaged", "reason"),
    [
        (changed(21, 1, np.nan), "no price of B for 2020-01-30"),
        (changed(21, 2, MARKET.close[20, 2] / 10), "C moves -90% on 2020-01-30"),
        (changed(21, slice(None), MARKET.close[20]), "only repeat"),
        (changed(slice(5, None), 0, np.nan), "earlier prices of A have gone, from 2020-01-08"),
        (market_of(MARKET.close[:, :2]), "no price of C for 2020-01-30"),
        (MARKET.until("2020-01-29"), "none yet for 2020-01-30"),
        (MARKET.until("2020-01-15"), "have gone"),
    ],
)
def test_doubtful_prices_are_waited_for_and_leave_no_trace(sqlite_url, tmp_path, damaged, reason):
    step_to(20, MARKET, CONFIG, sqlite_url)
    result = paper.step(CONFIG, prices=damaged.until("2020-01-30"), db=sqlite_url)
    assert result.days == 0
    assert reason in result.waiting
    mended = step_to(21, MARKET, CONFIG, sqlite_url)
    assert (mended.days, mended.waiting) == (1, None)
    assert mended.nav == step_to(21, MARKET, CONFIG, tmp_path / "other.db").nav


def test_a_real_crash_is_taken_when_a_later_day_or_the_user_confirms_it(sqlite_url):
    crashed = changed(slice(21, None), 0, MARKET.close[21:, 0] / 2)
    assert step_to(21, crashed, CONFIG, sqlite_url).last_date == MARKET.dates[20]
    assert step_to(22, crashed, CONFIG, sqlite_url).days == 2
    assert step_to(21, crashed, CONFIG, "sqlite://", accept_prices=True).days == 21


def test_only_assets_that_matter_are_waited_for():
    halted = changed(slice(21, None), 1, np.nan)
    for keys in ({"paper__allow_missing": ["B"]}, {"strategy__assets": ["A", "C"]}):
        assert step_to(22, halted, config_of(**keys), "sqlite://").last_date == MARKET.dates[22]
    assert step_to(22, halted, config_of(), "sqlite://").last_date == MARKET.dates[20]
    with pytest.raises(ValueError, match=r"'Z' in paper\.allow_missing"):
        step_to(22, halted, config_of(paper__allow_missing=["Z"]), "sqlite://")


def test_files_that_are_no_longer_refreshed_are_not_taken_for_delistings(sqlite_url):
    result = step_to(59, changed(slice(21, None), slice(1, 3), np.nan), CONFIG, sqlite_url)
    assert "no price of B, C" in result.waiting
    assert tables(sqlite_url)["events"].is_empty()


def test_an_asset_that_has_been_settled_is_not_waited_for_again(sqlite_url):
    gone = changed(slice(21, None), slice(1, 3), np.nan)
    step_to(30, gone, CONFIG, sqlite_url, accept_prices=True)
    assert tables(sqlite_url)["events"]["kind"].to_list() == ["settlement"] * 2
    assert step_to(31, gone, CONFIG, sqlite_url).days == 1


def test_a_file_cut_in_the_middle_of_a_number_is_waited_for(sqlite_url, tmp_path):
    path = tmp_path / "prices.csv"
    config = config_of(data__prices=path)
    save(MARKET.until("2020-01-29"), path)
    paper.step(config, db=sqlite_url)
    save(MARKET.until("2020-01-30"), path)
    whole = path.read_text()
    path.write_text(whole[: whole.rindex(".")])
    os.utime(path, (0, 0))
    assert "ends in the middle of a line" in paper.step(config, db=sqlite_url).waiting
    save(MARKET.until("2020-01-30"), path)
    assert paper.step(config, db=sqlite_url).days == 1


def test_a_file_that_grows_while_it_is_read_is_read_again(tmp_path, monkeypatch):
    path = tmp_path / "prices.csv"
    save(MARKET.until("2020-01-29"), path)
    os.utime(path)
    monkeypatch.setattr(feed, "_QUIET_SECONDS", 600)
    monkeypatch.setattr(feed.time, "sleep", lambda _: save(MARKET, path))
    assert paper.step(config_of(data__prices=path), db="sqlite://").last_date == MARKET.dates[-1]


def test_the_bar_of_a_day_that_is_still_trading_is_never_used(sqlite_url, monkeypatch):
    set_time(monkeypatch, "2020-01-30 21:29")
    early = paper.step(config_of(), prices=MARKET, db=sqlite_url, accept_prices=True)
    assert (str(early.last_date), early.waiting) == ("2020-01-29", None)
    assert paper.step(config_of(), prices=MARKET, db=sqlite_url, as_of="2020-02-03").days == 0
    set_time(monkeypatch, "2020-01-30 21:30")
    assert paper.step(config_of(), prices=MARKET, db=sqlite_url).days == 1


def test_an_account_does_not_open_before_its_first_day_is_ready():
    with pytest.raises(TailwalkError, match="cannot open yet: no price of B"):
        step_to(21, changed(21, 1, np.nan), config_of(start="2020-01-30"), "sqlite://")


def test_monthly_prices_are_refused():
    with pytest.raises(BadInput, match="needs daily prices"):
        step_to(5, replace(MARKET, periods_per_year=12), CONFIG, "sqlite://")


def test_a_feed_that_goes_on_repeating_its_last_prices_is_never_traded_on(sqlite_url):
    step_to(20, MARKET, CONFIG, sqlite_url)
    stuck = changed(slice(21, None), slice(None), MARKET.close[20])
    result = paper.step(CONFIG, prices=stuck.until(MARKET.dates[24]), db=sqlite_url)
    assert result.days == 0
    assert "from 2020-01-30 on only repeat" in result.waiting
