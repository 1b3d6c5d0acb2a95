"""Which assets can be held on each day, from what was known on that day."""

from dataclasses import dataclass

import numpy as np

from backtester.data.market import Market
from risk.arrays import Mask


@dataclass(frozen=True)
class Universe:
    """Masks of dates by assets."""

    priced: Mask
    listed: Mask
    """Has had a price, and has not since gone without one long enough to be settled."""
    eligible: Mask

    @classmethod
    def of(
        cls, market: Market, min_history: int, settle_after: int, investable: Mask
    ) -> "Universe":
        priced = np.isfinite(market.close)
        rows = np.arange(len(priced), dtype=np.int32)[:, None]
        latest = np.maximum.accumulate(np.where(priced, rows, -1), axis=0)
        listed = (latest >= 0) & (rows - latest < settle_after)
        eligible = listed & investable & (priced.cumsum(axis=0, dtype=np.int32) > min_history)
        if market.member is not None:
            eligible &= market.member
        return cls(priced, listed, eligible)
