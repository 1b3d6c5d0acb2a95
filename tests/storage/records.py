"""Small runs for the storage tests."""

import datetime as dt

import numpy as np


def day(number):
    return dt.date(2024, 1, 1) + dt.timedelta(number)


def new_run(database, name="run", prices=(1.0, 2.0), **columns):
    snapshot = database.save_snapshot({"close": np.array(prices)})
    defaults = {"kind": "backtest", "version": "1", "seed": 0, "config": {}, "info": {}}
    return database.create_run(name=name, snapshot=snapshot, fingerprint="f", **defaults | columns)


def fills(number, count=1):
    return [(day(number), i, f"A{i}", 1.0, 2.0, 0.1, 0.2, 0.3, "trade") for i in range(count)]


def add_day(database, run, number, count=1, **columns):
    database.append(
        run,
        {"fills": fills(number, count)},
        checkpoint={"day": number},
        last_date=day(number),
        after=day(number - 1) if number else None,
        **columns,
    )
