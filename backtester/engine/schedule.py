"""Which trading days a schedule picks. None of this looks at later data."""

import datetime as dt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from backtester.config.backtest import Flow, Schedule
from backtester.errors import BadInput
from risk.arrays import Array, Mask
from risk.errors import suggest

Days: TypeAlias = NDArray[np.datetime64]

_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def scheduled(schedule: Schedule, dates: Days, first: int, calendar: str | None) -> Mask:
    """Mark the days of `schedule` after row `first`. A day without data rolls forward."""
    if isinstance(schedule, list):
        due = np.array(schedule, dtype="datetime64[D]")
    elif schedule == "once":
        due = dates[:0]
    elif isinstance(schedule, str) and schedule.endswith("_end"):
        # Only a calendar can tell, on the day, that no trading day of the period is left.
        sessions = exchange_sessions(calendar or "XNYS", dates[first], dates[-1])
        due = sessions[:-1][np.diff(_periods(sessions, schedule.removesuffix("_end"))) != 0]
    else:
        days = dates[first:]
        if calendar:
            days = np.union1d(days[:1], exchange_sessions(calendar, days[0], days[-1]))
        if isinstance(schedule, int) or schedule == "daily":
            due = days[:: schedule if isinstance(schedule, int) else 1]
        else:
            due = days[1:][np.diff(_periods(days, schedule.removesuffix("ly"))) != 0]
    rows = np.searchsorted(dates, due)
    marked = np.zeros(len(dates), dtype=bool)
    marked[rows[(rows > first) & (rows < len(dates))]] = True
    return marked


def flow_amounts(flows: list[Flow], dates: Days, first: int, calendar: str | None) -> Array:
    """The net deposit on each day."""
    amounts = np.zeros(len(dates))
    for flow in flows:
        since = np.datetime64(flow.date or dt.date.min)
        if flow.every:
            days = scheduled(flow.every, dates, first, calendar) & (dates >= since)
            amounts[days & (dates <= np.datetime64(flow.until or dt.date.max))] += flow.amount
        elif since <= dates[first]:
            raise BadInput(
                f"backtest.flows: {flow.date} is not after the first day, {dates[first]}. "
                "Put opening money in backtest.cash."
            )
        elif since <= dates[-1]:
            amounts[np.searchsorted(dates, since)] += flow.amount
    return amounts


def exchange_sessions(name: str, start: np.datetime64, end: np.datetime64) -> Days:
    """An exchange's trading days from `start` until at least the one after `end`."""
    calendar = exchange_calendar(name, start, end + 21)
    sessions: Days = calendar.sessions.to_numpy().astype("datetime64[D]")
    return sessions


def exchange_calendar(name: str, start: object, end: object) -> Any:
    """The calendar of an exchange between two dates."""
    import exchange_calendars

    known = exchange_calendars.get_calendar_names()
    if name not in known:
        raise BadInput(f"backtest.calendar: there is no calendar {name!r}.{suggest(name, known)}")
    try:
        # Its default range is twenty years back and one ahead, so the range is always given.
        return exchange_calendars.get_calendar(name, start=str(start), end=str(end))
    except ValueError as error:
        raise BadInput(f"backtest.calendar: {error}") from None


def _periods(days: Days, unit: str) -> NDArray[Any]:
    if unit == "week":
        # Day 0 was a Thursday. Counting from the Monday before it ignores New Year.
        return (days.astype(np.int64) + 3) // 7
    return days.astype("datetime64[M]").astype(np.int64) // _MONTHS[unit]
