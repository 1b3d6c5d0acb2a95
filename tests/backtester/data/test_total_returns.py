import numpy as np
import pandas as pd
import pytest

from backtester.config.data import DataSection
from backtester.data import load_market
from backtester.errors import BadInput
from tests.price_files import daily, days_of, read, save, weekdays

# A dividend on day 2, a 4-for-1 split on day 4, and a 1-for-2 split with a dividend on day 6.
RAW = np.array([400.0, 404.0, 398.0, 402.0, 101.0, 102.0, 200.0, 203.0])
DIVIDENDS = np.array([0, 0, 4.0, 0, 0, 0, 1.0, 0])
SPLITS = np.array([1, 1, 1, 1, 4.0, 1, 0.5, 1])
TRUE = SPLITS[1:] * (RAW + DIVIDENDS)[1:] / RAW[:-1] - 1
LATER_SPLITS = SPLITS.prod() / SPLITS.cumprod()
ADJUSTED = np.r_[1, np.cumprod(1 + TRUE)] / np.prod(1 + TRUE) * RAW[-1]
YAHOO = {"Dividends": DIVIDENDS / LATER_SPLITS, "Stock Splits": np.where(SPLITS == 1, 0, SPLITS)}
ACTIONS = {"dividend": DIVIDENDS, "split": SPLITS}

VENDORS = {
    "raw": {"close": RAW, **ACTIONS},
    "raw and adjusted": {"close": RAW, "adjClose": ADJUSTED, **ACTIONS},
    "inverse ratios": {"close": RAW, "dividend": DIVIDENDS, "split": 1 / SPLITS},
    "written ratios": {"close": RAW, **ACTIONS, "split": ["", "", "", "", "4:1", "", "1:2", ""]},
    "splits but no dividends": {"close": RAW, "adj close": ADJUSTED, "split": SPLITS},
    "yahoo": {"Close": RAW / LATER_SPLITS, "Adj Close": ADJUSTED, **YAHOO},
    "yahoo, no actions": {"Close": RAW / LATER_SPLITS, "Adj Close": ADJUSTED},
    "yahoo, adjusted": {"Close": ADJUSTED, **YAHOO},
    "adjusted twice over": {"Close": ADJUSTED, "Adj Close": ADJUSTED, **YAHOO},
    "adjusted with actions": {"Adj Close": ADJUSTED, **ACTIONS},
    "adjusted for splits only": {"close": RAW, "adj close": RAW / LATER_SPLITS, **ACTIONS},
}


def table(columns):
    return pd.DataFrame(columns, weekdays(len(RAW))).to_csv(index_label="Date")


@pytest.mark.parametrize("vendor", VENDORS)
def test_each_dividend_and_split_counts_once(tmp_path, vendor):
    loaded = read(tmp_path, table(VENDORS[vendor]))
    np.testing.assert_allclose(loaded.market.returns[1:, 0], TRUE, atol=1e-12)
    assert loaded.warnings == []


def test_raw_prices_stay_raw_and_earlier_rows_stay_as_the_file_grows(tmp_path):
    lines = table(VENDORS["raw and adjusted"]).splitlines(keepends=True)
    for rows in range(2, len(RAW) + 1):
        market = read(tmp_path, "".join(lines[: rows + 1])).market
        assert market.close[:, 0].tolist() == RAW[:rows].tolist()
        np.testing.assert_allclose(market.returns[1:, 0], TRUE[: rows - 1], atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "close"), [("split_adjusted", RAW / LATER_SPLITS), ("adjusted", ADJUSTED)]
)
def test_a_close_of_unknown_adjustment_names_the_key_that_settles_it(tmp_path, kind, close):
    text = table({"close": close, "dividend": YAHOO["Dividends"], "split": SPLITS})
    with pytest.raises(BadInput, match=r"line 4.*data\.close"):
        read(tmp_path, text)
    np.testing.assert_allclose(read(tmp_path, text, close=kind).market.returns[1:, 0], TRUE)


def test_yahoo_closes_in_whole_cents_are_not_taken_as_adjusted_for_dividends(tmp_path):
    with pytest.raises(BadInput, match=r"data\.close"):
        read(tmp_path, table({"Close": RAW / LATER_SPLITS, **YAHOO}))


def test_an_action_that_only_the_adjusted_close_shows_is_followed_and_flagged(tmp_path):
    loaded = read(tmp_path, table({"close": RAW, "adj close": ADJUSTED, "dividend": DIVIDENDS}))
    np.testing.assert_allclose(loaded.market.returns[1:, 0], TRUE, atol=1e-12)
    assert "line 6" in loaded.warnings[0]


def test_actions_in_their_own_file_or_on_a_day_without_a_close_reach_the_next_close(tmp_path):
    save(tmp_path, "prices.csv", daily("A", [100, "", "", 49]))
    save(tmp_path, "actions.csv", daily("ticker,dividend,split", ["A,,", "A,2,", "A,,2"]))
    market = load_market(DataSection(prices=tmp_path)).market
    assert (market.dividends[1, 0], market.splits[1, 0], market.returns[1, 0]) == (1, 2, 0)


def test_opens_and_volumes_follow_the_adjusted_close(tmp_path):
    market = read(tmp_path, daily("Open,Close,Adj Close,Volume", ["98,100,50,1.5K"])).market
    assert (market.open[0, 0], market.close[0, 0], market.volume[0, 0]) == (49, 50, 3000)


@pytest.mark.parametrize(
    ("step", "periods"), [("B", 252), ("D", 365), ("W-FRI", 52), ("ME", 12), ("MS", 12), ("QE", 4)]
)
@pytest.mark.parametrize("scale", [1, 100])
def test_returns_compound_from_the_period_before_in_either_unit(tmp_path, step, periods, scale):
    returns = np.random.default_rng(3).normal(0.05 / periods, 0.15 / periods**0.5, (60, 2))
    returns[:7, 1] = np.nan
    days = pd.date_range("2010-01-01", periods=61, freq=step)
    text = pd.DataFrame(returns * scale, days[1:], ["A", "B"]).to_csv()
    market = read(tmp_path, text, key="returns").market
    np.testing.assert_allclose(market.returns[1:], returns, atol=1e-12)
    assert days_of(market) == [f"{day:%Y-%m-%d}" for day in days]
    assert market.periods_per_year == periods


def test_returns_of_doubtful_size_name_the_key_that_settles_them(tmp_path):
    text = daily("BILLS", [0.02] * 30)
    with pytest.raises(BadInput, match=r"data\.returns_unit"):
        read(tmp_path, text, key="returns")
    for unit, expected in (("percent", 0.0002), ("log", np.expm1(0.02))):
        market = read(tmp_path, text, key="returns", returns_unit=unit).market
        assert market.returns[1, 0] == pytest.approx(expected)
    signed = read(tmp_path, daily("BILLS", ["0.02%", "(0.01%)"]), key="returns").market
    assert signed.returns[1:, 0] == pytest.approx([0.0002, -0.0001])
    with pytest.raises(BadInput, match=r"line 3: a return of -1\.2"):
        read(tmp_path, daily("A", [0.01, -1.2, 0.01, 0.02]), key="returns")


def test_a_file_of_several_tables_in_percent_gives_the_first_or_the_chosen_one(tmp_path):
    text = (
        "This file was created using the 202412 CRSP database.\n\n  Value\n,Lo,Hi\n"
        "192607, 0.10,-99.99\n192608, 0.20, 0.30\n\n  Annual\n,Lo,Hi\n1927, 5.00, 6.00\n"
        "1928, 1.00, 2.00\n\nCopyright 2024\n"
    )
    loaded = read(tmp_path, text)
    assert days_of(loaded.market) == ["1926-06-30", "1926-07-31", "1926-08-31"]
    np.testing.assert_allclose(loaded.market.returns[1:], [[0.001, np.nan], [0.002, 0.003]])
    assert "data.table" in loaded.warnings[0]
    annual = read(tmp_path, text, key="returns", table="annual").market
    assert annual.returns[1] == pytest.approx([0.05, 0.06])
