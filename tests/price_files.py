"""Small price files for the tests of the reader."""

import numpy as np

from backtester.config.data import DataSection
from backtester.data import load_market


def save(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def read(folder, content, name="X.csv", key="prices", **options):
    """Load one file with the given content."""
    return load_market(DataSection(**{key: save(folder, name, content)}, **options))


def weekdays(count, start="2024-01-15"):
    return np.busday_offset(np.datetime64(start), np.arange(count))


def daily(heading, rows, start="2024-01-15"):
    """A file with a row of cells for each weekday."""
    lines = [f"{day},{row}" for day, row in zip(weekdays(len(rows), start), rows, strict=True)]
    return "\n".join([f"Date,{heading}", *lines, ""])


def days_of(market):
    return [str(day) for day in market.dates]
