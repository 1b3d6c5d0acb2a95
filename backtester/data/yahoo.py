"""Daily prices from Yahoo Finance, through yfinance."""

import datetime as dt
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from backtester.errors import BadInput, TailwalkError, missing_extra

_PRICES = ("Open", "High", "Low", "Close", "Adj Close", "Volume")
_ACTIONS = ("Dividends", "Stock Splits", "Capital Gains")
# Seconds to wait after each refusal for too many requests.
_PAUSES = (2, 10, 30)
# Quotes are delayed, and a closing auction's price comes after the bell.
_SETTLING = dt.timedelta(minutes=20)


class NoPrices(BadInput):
    """Yahoo answered, but has nothing for one ticker."""


@dataclass(frozen=True)
class History:
    """One ticker's finished days. As at Yahoo, closes and dividends are adjusted for splits."""

    prices: pl.DataFrame
    currency: str | None


def download(tickers: Sequence[str]) -> pl.DataFrame:
    """The whole history of every ticker as one long frame, or an error: never only some."""
    histories = {ticker: download_one(ticker) for ticker in tickers}
    if mixture := mixed_currencies(histories):
        raise BadInput(f"data.yahoo: {mixture}")
    return pl.concat(
        history.prices.select("Date", pl.lit(ticker).alias("Ticker"), pl.exclude("Date"))
        for ticker, history in histories.items()
    )


def mixed_currencies(histories: Mapping[str, History]) -> str | None:
    """A sentence, if the tickers are not all quoted in one currency."""
    examples = {item.currency: ticker for ticker, item in histories.items() if item.currency}
    listed = ", ".join(f"{ticker} in {currency}" for currency, ticker in examples.items())
    return f"A run needs one currency, but Yahoo quotes {listed}." if len(examples) > 1 else None


def download_one(ticker: str) -> History:
    frame, metadata = _request(ticker)
    if not frame.empty:
        # The index is midnight at the exchange; by way of UTC, Asian dates would slip a day.
        columns = {name: frame[name].to_numpy(dtype=float) for name in _PRICES}
        columns |= {name: frame.get(name, frame["Volume"] * 0).to_numpy(float) for name in _ACTIONS}
        prices = pl.DataFrame({"Date": list(frame.index.date), **columns}, nan_to_null=True)
        prices = prices.filter(pl.col("Date") < _first_unfinished_day(metadata, frame.index.tz))
        if prices["Close"].is_not_null().any():
            return History(_gains_counted_once(prices), metadata.get("currency"))
    raise NoPrices(f"Yahoo has no finished day for {ticker}. Check the symbol, or try again later.")


def _gains_counted_once(prices: pl.DataFrame) -> pl.DataFrame:
    """For some funds Yahoo's dividends include the capital gains, and Adj Close has them twice.

    The fall in price on those days tells which: it matches the dividend alone, or the two together.
    """
    dividend, gain, close = pl.col("Dividends"), pl.col("Capital Gains"), pl.col("Close")
    before, suspect = close.forward_fill().shift(), (gain > 0) & (dividend >= gain)
    beyond = (before - close - dividend).filter(suspect).sum()
    if not prices.select(beyond < gain.filter(suspect).sum() / 2).item():
        return prices
    kept = (1 - (dividend + gain) / before).shift(-1).fill_null(1.0).cum_prod(reverse=True)
    mended = prices.with_columns(dividend - gain * suspect)
    return mended.with_columns((close * kept).alias("Adj Close"))


def _request(ticker: str) -> tuple[Any, Mapping[str, Any]]:
    try:
        import yfinance
        from yfinance.exceptions import YFRateLimitError, YFTickerMissingError
    except ImportError:
        raise missing_extra("Downloading from Yahoo", "yahoo") from None

    # By default yfinance logs a failure and returns an empty frame, which hides the cause.
    debug, pauses = yfinance.config.debug, list(_PAUSES)
    hidden, debug.hide_exceptions = debug.hide_exceptions, False
    try:
        while True:
            try:
                source = yfinance.Ticker(ticker)
                # Its defaults are one month, with dividends folded into every price.
                frame = source.history(period="max", auto_adjust=False, actions=True, timeout=30)
                return frame, source.get_history_metadata()
            except YFRateLimitError:
                if not pauses:
                    raise
                time.sleep(pauses.pop(0))
    except YFRateLimitError:
        raise TailwalkError(f"Yahoo is limiting requests, at {ticker}. Try again later.") from None
    except YFTickerMissingError as error:
        raise NoPrices(
            f"Yahoo has no prices for {ticker} ({error.rationale}). Check the symbol."
        ) from None
    except Exception as error:
        # Network errors are of whichever HTTP library yfinance has chosen.
        raise TailwalkError(f"Could not download {ticker} from Yahoo: {error}") from error
    finally:
        debug.hide_exceptions = hidden


def _first_unfinished_day(metadata: Mapping[str, Any], zone: dt.tzinfo) -> dt.date:
    """During a session, Yahoo's last row holds the latest trade as if it were the close."""
    settled = dt.datetime.fromtimestamp(time.time(), zone) - _SETTLING
    end = metadata.get("currentTradingPeriod", {}).get("regular", {}).get("end")
    if isinstance(end, dt.datetime) and end.date() == settled.date() and end <= settled:
        return settled.date() + dt.timedelta(days=1)
    return settled.date()
