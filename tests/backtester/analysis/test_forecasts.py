import numpy as np
import polars as pl
import pytest
from scipy import stats

from backtester.analysis.forecasts import compare_forecasts, forecast_tests
from risk.tails import diebold_mariano, fz0_loss, kupiec

Z = stats.norm.ppf(0.95)
TAIL = stats.norm.pdf(Z) / 0.05


def days(count):
    return np.busday_offset("2001-01-01", np.arange(count))


def frame(losses, volatility, kind="daily", horizon=1, dates=None):
    volatility = np.broadcast_to(volatility, len(losses))
    return pl.DataFrame(
        {
            "date": days(len(losses)) if dates is None else dates,
            "var": Z * volatility,
            "cvar": TAIL * volatility,
            "realised_loss": pl.Series(losses, nan_to_null=True),
        }
    ).with_columns(kind=pl.lit(kind), horizon=horizon, level=0.95)


def stormy(seed, count=2_000):
    volatility = 0.01 * np.exp(np.sin(np.arange(count) / 40))
    return volatility * np.random.default_rng(seed).normal(size=count), volatility


def test_each_kind_and_level_gets_every_test():
    losses, volatility = stormy(0)
    both = pl.concat([frame(losses, volatility), frame(losses, volatility / 2, "decision")])
    table = forecast_tests(both.sample(fraction=1, shuffle=True, seed=0))
    assert table["outcome"].to_list() == [
        *["pass", "pass", "pass", "pass", None],
        *["fail", "pass", "fail", "fail", None],
    ]
    assert table["statistic"][0] == kupiec(losses, Z * volatility).statistic
    assert "better than the best constant" in table["verdict"][4]


def test_cash_days_and_open_forecasts_are_left_out():
    losses, volatility = stormy(1)
    padded = frame(np.r_[np.zeros(900), losses, np.nan], np.r_[np.zeros(900), volatility, 0.01])
    assert forecast_tests(padded).equals(forecast_tests(frame(losses, volatility)))


def test_a_run_in_cash_has_too_few_observations_and_an_empty_one_no_rows():
    cash = frame(np.zeros(500), 0.0)
    assert set(forecast_tests(cash)["outcome"]) == {"too few"}
    assert compare_forecasts(cash, cash)["outcome"].to_list() == ["too few"]
    assert forecast_tests(cash.clear()).is_empty()


def test_overlapping_horizons_are_not_taken_for_clustered_breaches():
    daily = np.random.default_rng(2).normal(0, 0.01, 4_020)
    losses = np.convolve(daily, np.ones(21), "valid")
    table = forecast_tests(frame(losses, 0.01 * 21**0.5, "decision", horizon=21))
    assert table["observations"][0] == len(range(0, 4_000, 17))
    assert "fail" not in table["outcome"].to_list()


def test_monthly_decisions_all_count_given_the_calendar():
    calendar = days(2_600)
    firsts = calendar[np.unique(calendar.astype("M8[M]"), return_index=True)[1]]
    monthly = frame(np.zeros(len(firsts)), 0.04, "decision", horizon=21, dates=firsts)
    assert forecast_tests(monthly, calendar.tolist())["observations"][0] == len(firsts)
    with_daily = pl.concat([monthly, frame(np.zeros(2_600), 0.01)])
    assert forecast_tests(with_daily)["observations"][-1] == len(firsts)


def test_two_forecasts_of_one_book_get_the_usual_diebold_mariano_test():
    losses, volatility = stormy(3)
    table = compare_forecasts(frame(losses, volatility), frame(losses, 0.01), ("ewma", "flat"))
    usual = diebold_mariano(*(fz0_loss(losses, Z * v, TAIL * v) for v in (volatility, 0.01)))
    assert table["statistic"][0] == pytest.approx(usual.statistic)
    assert table["verdict"][0] == "ewma forecasts better"


def test_a_safer_book_is_not_mistaken_for_a_better_forecast():
    losses, volatility = stormy(4)
    table = compare_forecasts(frame(losses, volatility), frame(losses / 4, volatility / 4))
    assert table["verdict"].to_list() == ["the forecasts are the same"]
