"""Cut a run's days into the periods that a table is broken down by."""

import datetime as dt
from typing import TypeAlias

import numpy as np
import polars as pl

from backtester.errors import BadInput

Day: TypeAlias = dt.date | str | None

_LABELS = {"year": "%Y", "quarter": "%Y-Q%q", "month": "%Y-%m"}


def split_periods(
    dates: pl.Series, start: Day = None, end: Day = None, by: str | None = None
) -> dict[str, slice]:
    """The rows of each period between `start` and `end`, both included; one period is "all".

    >>> days = pl.Series([dt.date(2020, 12, 30), dt.date(2020, 12, 31), dt.date(2021, 1, 4)])
    >>> split_periods(days, start="2020-12-31", by="year")
    {'2020': slice(1, 2, None), '2021': slice(2, 3, None)}
    """
    if by is not None and by not in _LABELS:
        raise BadInput(f"Cannot break a table down by {by!r}; use {', '.join(_LABELS)}.")
    first, last = date_range(start, end)
    rows = np.flatnonzero(dates.is_between(first, last).to_numpy())
    if not len(rows):
        raise BadInput(f"No day of the run is in that range; it covers {dates[0]} to {dates[-1]}.")
    if by is None:
        return {"all": slice(int(rows[0]), int(rows[-1]) + 1)}
    labels = dates.gather(rows).dt.strftime(_LABELS[by]).to_numpy()
    names, begins, counts = np.unique(labels, return_index=True, return_counts=True)
    return {
        name: slice(int(row), int(row + count))
        for name, row, count in zip(names, rows[begins], counts, strict=True)
    }


def date_range(start: Day, end: Day) -> tuple[dt.date, dt.date]:
    first, last = _as_date(start, "start") or dt.date.min, _as_date(end, "end") or dt.date.max
    if first > last:
        raise BadInput(f"The start ({first}) is after the end ({last}).")
    return first, last


def _as_date(day: Day, name: str) -> dt.date | None:
    if isinstance(day, dt.datetime):
        return day.date()
    if day is None or isinstance(day, dt.date):
        return day
    try:
        return dt.date.fromisoformat(str(day))
    except ValueError:
        raise BadInput(f"The {name} {day!r} is not a date; write it as 2020-03-31.") from None
