import datetime as dt

import numpy as np
import pytest

from backtester import BadInput
from backtester.engine.schedule import scheduled


def picked(schedule, start, end, calendar=None, without=()):
    days = np.arange(np.datetime64(start), np.datetime64(end) + 1)
    days = days[np.is_busday(days, holidays=list(without))]
    return [str(day) for day in days[scheduled(schedule, days, 0, calendar)]]


def test_a_week_that_spans_new_year_is_one_week():
    days = picked("weekly", "2019-12-23", "2020-01-08", without=["2020-01-01"])
    assert days == ["2019-12-30", "2020-01-06"]


def test_periods_start_on_their_first_trading_day():
    closed = ["2021-01-01"]
    assert picked("yearly", "2020-06-01", "2021-06-01", without=closed) == ["2021-01-04"]
    assert picked("quarterly", "2020-08-03", "2021-02-01", without=closed) == [
        "2020-10-01",
        "2021-01-04",
    ]


def test_month_end_knows_good_friday_without_seeing_later_data():
    assert picked("month_end", "2018-02-01", "2018-03-29") == ["2018-02-28", "2018-03-29"]
    assert picked("quarter_end", "2018-02-01", "2018-03-28") == []


def test_month_end_follows_the_chosen_exchange_decades_back():
    assert picked("month_end", "1998-08-03", "1998-08-31", "XLON") == ["1998-08-28"]


def test_a_date_without_data_rolls_forward():
    dates = [dt.date(2020, 7, 3), dt.date(2020, 7, 4), dt.date(2031, 1, 1)]
    assert picked(dates, "2020-07-01", "2020-07-10", without=["2020-07-03"]) == ["2020-07-06"]


def test_every_n_days_counts_the_exchanges_sessions():
    assert picked(2, "2020-07-01", "2020-07-08") == ["2020-07-03", "2020-07-07"]
    assert picked(2, "2020-07-01", "2020-07-08", "XNYS") == ["2020-07-06", "2020-07-08"]


def test_an_unknown_calendar_suggests_the_nearest():
    with pytest.raises(BadInput, match="Did you mean 'XNYS'"):
        picked("month_end", "2020-01-01", "2020-03-01", "xnys")
