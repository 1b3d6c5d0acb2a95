"""The default one-day risk model: historical returns rescaled to today's volatility."""

from itertools import pairwise

import numpy as np

from backtester.data.market import Market
from risk.arrays import Array, Mask

_DECAY = 0.94
_WINDOW = 756
# Returns that an asset needs before its own volatility is trusted, and scenarios for a forecast.
_WARM_UP = 20
_LEAST_SCENARIOS = 40
# After a stretch of unchanged prices, variance would otherwise decay to nothing.
_VARIANCE_FLOOR = 0.01


class FilteredHistory:
    """Each row of its tables depends on earlier rows alone, so they are worked out once."""

    def __init__(self, market: Market) -> None:
        seen = np.isfinite(market.returns) & np.isfinite(market.close)
        squares = np.where(seen, market.returns, 0.0) ** 2
        count = seen.cumsum(axis=0)
        variance = _decayed_sums(squares) / np.maximum(_decayed_sums(seen), 1e-300)
        floor = _VARIANCE_FLOOR * squares.cumsum(axis=0) / np.maximum(count, 1)
        volatility = np.sqrt(np.maximum(variance, floor))
        seasoned = count >= _WARM_UP

        usable = np.zeros_like(seen)
        usable[1:] = seasoned[:-1]
        residuals = np.zeros(seen.shape)
        moving = usable[1:] & (volatility[:-1] > 0)
        np.divide(market.returns[1:], volatility[:-1], out=residuals[1:], where=moving)
        # A young asset is taken to have moved with the market, by the day's typical amount.
        peers = np.maximum((usable & seen).sum(axis=1), 1)
        typical = np.sign(residuals.sum(axis=1)) * np.sqrt((residuals**2).sum(axis=1) / peers)
        self._residuals = np.where(usable, residuals, typical[:, None])
        active = seasoned & seen
        average = (volatility * active).sum(axis=1) / np.maximum(active.sum(axis=1), 1)
        self._volatility = np.where(seasoned, volatility, np.maximum(volatility, average[:, None]))
        self._first = int(usable.any(axis=1).argmax()) if usable.any() else len(usable)

    def losses(self, row: int, books: Array) -> Array | None:
        """Equally likely losses of each row of weights; `None` while history is too short."""
        start = max(self._first, row + 1 - _WINDOW)
        if row + 1 - start < _LEAST_SCENARIOS:
            return None
        # BLAS is three times as quick with the long side first and both sides contiguous.
        exposures = np.ascontiguousarray((books * -self._volatility[row]).T)
        return np.ascontiguousarray((self._residuals[start : row + 1] @ exposures).T)


def _decayed_sums(values: Array | Mask) -> Array:
    sums = values.astype(np.float64, order="C")
    for before, row in pairwise(sums):
        row += _DECAY * before
    return sums
