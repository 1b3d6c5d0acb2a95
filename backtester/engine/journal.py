"""Rows that a simulation has produced and that are not yet stored."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np

from backtester.engine.ledger import Execution, Ledger
from risk.arrays import Array

# By table, in the schema's column order without `run`.
Rows: TypeAlias = dict[str, list[tuple[Any, ...]]]

_TRADES = ("trade", "raise_cash")


class Journal:
    def __init__(self, assets: Sequence[str], registered: Sequence[str] = ()) -> None:
        """`registered` lists the assets that the stored run already knows, in their order."""
        self._rows: Rows = defaultdict(list)
        self._names = np.array(assets, dtype=object)
        self._events_on: tuple[dt.date | None, int] = None, 0
        self.registered = list(dict.fromkeys([*registered, *assets]))
        position = {asset: index for index, asset in enumerate(self.registered)}
        self._positions = np.array([position[asset] for asset in assets], dtype="<i4")
        self._rows["assets"] = list(enumerate(self.registered))[len(registered) :]

    def drain(self) -> Rows:
        rows, self._rows = self._rows, defaultdict(list)
        return {table: content for table, content in rows.items() if content}

    def add(self, table: str, *row: Any) -> None:
        self._rows[table].append(row)

    def event(
        self,
        date: dt.date,
        kind: str,
        message: str,
        asset: str | None = None,
        amount: float | None = None,
    ) -> None:
        """Log an event. Its date must not be one that an earlier simulation has stored."""
        sequence = self._events_on[1] if self._events_on[0] == date else 0
        self._events_on = date, sequence + 1
        self.add("events", date, sequence, kind, asset, amount, message)

    def target(self, date: dt.date, stage: str, weights: Array) -> None:
        held = weights.nonzero()[0]
        self.add("targets", date, stage, self._positions[held].tobytes(), _pack(weights, held))

    def close_day(
        self, date: dt.date, book: Ledger, benchmark: Ledger, cash_return: float, is_first: bool
    ) -> None:
        day = book.day
        price_pnl = self._holdings(date, "portfolio", book)
        self._holdings(date, "benchmark", benchmark)
        charges, traded, count = np.zeros(3), 0.0, 0
        for execution in day.executions:
            count += self._fills(date, execution, count)
            charges += execution.charges.sum(axis=1)
            if execution.kind in _TRADES:
                traded += float(np.abs(execution.quantity) @ execution.price)
        nav, benchmark_nav = book.nav, benchmark.nav
        self.add(
            "nav",
            date,
            nav,
            book.cash,
            benchmark_nav,
            day.opening_nav if is_first else day.flow,
            price_pnl,
            _total(day.dividends),
            day.interest,
            _total(day.borrow),
            *charges.tolist(),
            traded,
            _period_return(nav, book),
            _period_return(benchmark_nav, benchmark),
            cash_return,
        )

    def _holdings(self, date: dt.date, name: str, ledger: Ledger) -> float:
        day, gains = ledger.day, ledger.price_pnl()
        active = ledger.quantity
        if day.executions:
            active = np.any([active, day.opening_values, *(e.quantity for e in day.executions)], 0)
        columns = active.nonzero()[0]
        vectors = ledger.quantity, ledger.marks, gains, day.dividends, day.borrow
        packed = [_pack(vector, columns) for vector in vectors]
        self.add("holdings", date, name, self._positions[columns].tobytes(), *packed)
        return float(gains.sum())

    def _fills(self, date: dt.date, execution: Execution, sequence: int) -> int:
        quantity = execution.quantity
        columns = np.concatenate([np.flatnonzero(quantity < 0), np.flatnonzero(quantity > 0)])
        self._rows["fills"].extend(
            zip(
                repeat(date),
                range(sequence, sequence + len(columns)),
                self._names[columns].tolist(),
                quantity[columns].tolist(),
                execution.price[columns].tolist(),
                *execution.charges[:, columns].tolist(),
                repeat(execution.kind),
            )
        )
        return len(columns)


def as_json(value: Any) -> Any:
    """Plain JSON values; NaN and infinity, which JSON lacks, become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return str(value)


def _pack(vector: Array | None, columns: Any) -> bytes:
    return b"" if vector is None else vector[columns].astype("<f8", copy=False).tobytes()


def _total(vector: Array | None) -> float:
    return 0.0 if vector is None else float(vector.sum())


def _period_return(nav: float, ledger: Ledger) -> float:
    """Flows come at the close, so they earn nothing on their day."""
    day = ledger.day
    if day.opening_nav <= 0:
        return 0.0
    # A deposit bears its share of what is paid after it has come in.
    flow = day.flow * (nav / day.nav_after_flow) if day.flow > 0 else day.flow
    return (nav - flow) / day.opening_nav - 1.0
