"""Put a run's returns and a factor file's on one calendar."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from backtester.analysis.attribution.factor_file import (
    FactorFile,
    is_monthly,
    month_ends,
    typical_spacing,
)
from risk.arrays import Array

# A weekend and a holiday may lie between a period's last price and its last calendar day.
_WEEKEND = 4
_LONGEST_CLOSURE = 7


@dataclass(frozen=True)
class Matched:
    """Periods that both calendars cover in full, with everything compounded over them."""

    first_rows: NDArray[np.intp]
    last_rows: NDArray[np.intp]
    """Each period's first and last row of the `nav` table."""
    factors: Array
    risk_free: Array
    portfolio: Array
    benchmark: Array
    per_year: float


def match_periods(nav: pl.DataFrame, file: FactorFile, periods_per_year: float) -> Matched:
    """The periods are the coarser calendar's, joined where the finer one has nothing in them."""
    own, theirs = nav["date"].to_numpy(), file.dates
    own_spacing, their_spacing = typical_spacing(own), typical_spacing(theirs)
    if is_monthly(own_spacing) and is_monthly(their_spacing):
        own = month_ends(own)
    file_is_coarser = their_spacing > 1.5 * own_spacing
    coarse, fine = (theirs, own) if file_is_coarser else (own, theirs)
    seen = np.searchsorted(fine, coarse, "right")
    edges = coarse[np.diff(seen, prepend=0) > 0]
    own_edges, their_edges = (np.searchsorted(days, edges, "right") for days in (own, theirs))

    def lag(days: NDArray[np.datetime64], counts: NDArray[np.intp]) -> NDArray[np.int64]:
        return (edges - days[np.maximum(counts - 1, 0)]).astype(np.int64)

    # Both calendars have a close at, or just before, each end of a period.
    sound = (np.maximum(lag(own, own_edges), lag(theirs, their_edges)) <= _WEEKEND) & (
        np.minimum(own_edges, their_edges) > 0
    )
    gaps = np.diff(theirs, prepend=theirs[:1]).astype(np.int64)
    after_hole = gaps > 1.5 * their_spacing + _LONGEST_CLOSURE
    factors = _compounded(np.where(after_hole[:, None], np.nan, file.returns), their_edges)
    books = nav.select("portfolio_return", "benchmark_return", "cash_return").to_numpy()
    portfolio, benchmark, cash = _compounded(books, own_edges).T
    rate = cash if file.risk_free is None else _compounded(file.risk_free, their_edges)
    kept = sound[:-1] & sound[1:] & np.isfinite(factors).all(axis=1) & np.isfinite(rate)
    kept &= np.diff(own_edges) > 0
    span = float(np.mean(np.diff(own_edges)[kept])) if kept.any() else 1.0
    return Matched(
        first_rows=own_edges[:-1][kept],
        last_rows=own_edges[1:][kept] - 1,
        factors=factors[kept],
        risk_free=rate[kept],
        portfolio=portfolio[kept],
        benchmark=benchmark[kept],
        per_year=periods_per_year / span,
    )


def _compounded(returns: Array, edges: NDArray[np.intp]) -> Array:
    """The return over the rows from each edge up to the next."""
    if len(edges) < 2:
        return returns[:0]
    padded = np.concatenate([1 + returns, np.ones_like(returns[:1])])
    return np.asarray(np.multiply.reduceat(padded, edges)[:-1] - 1)
