"""Turn target weights into fills."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backtester.engine.costs import CostModel
from backtester.engine.ledger import Ledger
from risk.arrays import Array, Mask

# Trades and shortfalls below this share of NAV are rounding error.
_DUST = 1e-13


@dataclass(frozen=True)
class Orders:
    """Target weights, and the assets in which they are still to be reached."""

    weights: Array
    open: Mask


@dataclass(frozen=True)
class Broker:
    costs: CostModel
    lot: int = 0
    min_trade: float = 0.0
    may_borrow: bool = False

    def fill(self, orders: Orders, ledger: Ledger, row: int, priced: Mask) -> Orders | None:
        """Trade at the ledger's marks, and return the orders that are carried on."""
        if ledger.nav <= 0:
            return None
        wanted = self.size(orders, ledger, row, priced)
        allowed = self._capped(wanted, row)
        affordable = allowed if self.may_borrow else self._within_cash(allowed, ledger, row)
        self._execute("trade", affordable, ledger, row)

        waiting = orders.open & ~priced & ((orders.weights != 0) | (ledger.quantity != 0))
        waiting |= allowed != wanted
        if not waiting.any():
            return None
        # Buys that lacked cash wait for the sales that are still to come.
        return Orders(orders.weights, waiting | (affordable != allowed))

    def size(self, orders: Orders, ledger: Ledger, row: int, priced: Mask) -> Array:
        """Shares to trade so that the weights hold of the NAV that is left after today's costs."""
        tradable = orders.open & priced
        price, nav = ledger.marks, ledger.nav
        per_nav = np.divide(orders.weights, price, out=np.zeros(len(price)), where=tradable)
        held = np.where(tradable, ledger.quantity, 0.0)
        closing = tradable & (orders.weights == 0)
        floor = max(self.min_trade, _DUST * nav)

        def trades(net_nav: float) -> Array:
            change = per_nav * net_nav - held
            if self.lot:
                change = self._in_lots(change, held, orders.weights)
            return np.where(closing, -held, np.where(np.abs(change) * price < floor, 0.0, change))

        cost, quantity = 0.0, trades(nav)
        for _ in range(0 if self.costs.is_free else 20):
            charges = self.costs.charge(row, self._capped(quantity, row), price)
            previous, cost = cost, float(charges.sum())
            if abs(cost - previous) <= 1e-2 * _DUST * nav:
                break
            quantity = trades(max(nav - cost, 0.0))
        return quantity

    def raise_cash(self, ledger: Ledger, row: int, priced: Mask) -> None:
        """Sell long holdings in proportion until cash is no longer negative."""
        if self.may_borrow or ledger.cash >= 0:
            return
        longs = np.where(priced, np.maximum(ledger.quantity, 0.0), 0.0)

        def sales(share: float) -> Array:
            shares = longs * share
            return -np.minimum(np.ceil(shares / self.lot) * self.lot if self.lot else shares, longs)

        enough = _bisect(lambda share: self._cash_after(sales(share), ledger, row), 1.0, 0.0, 60)
        self._execute("raise_cash", sales(enough), ledger, row)

    def _in_lots(self, change: Array, held: Array, weights: Array) -> Array:
        """Round so that no position is larger than its target, or on the wrong side of zero."""
        side = np.where(weights < 0, -1.0, 1.0)
        rounded = side * np.floor(side * change / self.lot + 1e-9) * self.lot
        return np.where(side * (held + rounded) < 0, -held, rounded)

    def _capped(self, quantity: Array, row: int) -> Array:
        if (cap := self.costs.share_cap(row)) is None:
            return quantity
        most = np.floor(cap / self.lot) * self.lot if self.lot else cap
        return np.where(np.abs(quantity) > cap, np.sign(quantity) * most, quantity)

    def _within_cash(self, quantity: Array, ledger: Ledger, row: int) -> Array:
        """Sales go first; buys are scaled down together to the cash that there then is."""
        if self._cash_after(quantity, ledger, row) >= -_DUST * ledger.nav / 2:
            return quantity

        def scaled(share: float) -> Array:
            buys = (
                np.floor(quantity * share / self.lot) * self.lot if self.lot else quantity * share
            )
            buys[buys * ledger.marks < max(self.min_trade, _DUST * ledger.nav)] = 0.0
            return np.where(quantity > 0, buys, quantity)

        fits = _bisect(lambda share: self._cash_after(scaled(share), ledger, row), 0.0, 1.0, 50)
        return scaled(fits)

    def _cash_after(self, quantity: Array, ledger: Ledger, row: int) -> float:
        charges = self.costs.charge(row, quantity, ledger.marks)
        return ledger.cash - float(quantity @ ledger.marks) - float(charges.sum())

    def _execute(self, kind: str, quantity: Array, ledger: Ledger, row: int) -> None:
        ledger.execute(kind, quantity, ledger.marks, self.costs.charge(row, quantity, ledger.marks))


def _bisect(cash: Callable[[float], float], funded: float, overdrawn: float, steps: int) -> float:
    """The share nearest to `overdrawn` that leaves cash at zero or above."""
    for _ in range(steps):
        share = (funded + overdrawn) / 2
        if cash(share) >= 0:
            funded = share
        else:
            overdrawn = share
    return funded
