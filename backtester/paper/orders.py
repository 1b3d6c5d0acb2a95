"""The orders that wait for the next fill, in shares."""

from typing import Any

import numpy as np

from backtester.engine.ledger import Ledger
from backtester.engine.simulation import Simulation

COLUMNS = {"asset": str, "side": str} | dict.fromkeys(
    ("quantity", "price", "value", "weight", "target"), float
)


def pending_orders(simulation: Simulation) -> list[dict[str, Any]]:
    """What the broker would trade at the latest close, sales first.

    The account itself sizes them again at the fill's prices, as a backtest does.
    """
    book, plan, row = simulation.portfolio, simulation.plan, simulation.row
    if book.orders is None or simulation.bankrupt:
        return []
    held = book.ledger
    trial = Ledger(held.cash, held.quantity.copy(), held.marks.copy())
    book.broker.fill(book.orders, trial, row, plan.universe.priced[row])
    change = sum((each.quantity for each in trial.day.executions), np.zeros(len(held.marks)))
    weights = held.weights
    return [
        {
            "asset": plan.market.assets[column],
            "side": "buy" if change[column] > 0 else "sell",
            "quantity": float(abs(change[column])),
            "price": float(held.marks[column]),
            "value": float(abs(change[column]) * held.marks[column]),
            "weight": float(weights[column]),
            "target": float(book.orders.weights[column]),
        }
        for column in (*np.flatnonzero(change < 0), *np.flatnonzero(change > 0))
    ]
