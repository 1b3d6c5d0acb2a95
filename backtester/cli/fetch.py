"""The subcommand that downloads prices."""

import re
from pathlib import Path
from typing import Annotated

import typer

from backtester.cli.output import say, tell, warn
from backtester.errors import BadInput
from backtester.writing import write_whole

_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9^=&._-]{0,39}")


def fetch(
    tickers: Annotated[list[str], typer.Argument(metavar="TICKER...", help="Yahoo's symbols.")],
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to save.")],
) -> None:
    """Download daily prices from Yahoo, as one CSV file for each ticker."""
    from backtester.data.yahoo import NoPrices, download_one, mixed_currencies

    symbols = list(dict.fromkeys(" ".join(tickers).replace(",", " ").upper().split()))
    if wrong := [symbol for symbol in symbols or [""] if not _TICKER.fullmatch(symbol)]:
        raise BadInput(f"{wrong[0]!r} is not a ticker such as SPY, BRK-B, VWRL.L or ^GSPC.")
    if folder.exists() and not folder.is_dir():
        raise BadInput(f"{folder} is a file; -o names a folder.")
    histories, unknown = {}, []
    for symbol in symbols:
        try:
            histories[symbol] = download_one(symbol)
        except NoPrices as error:
            tell(str(error), "red")
            unknown.append(symbol)
            continue
        prices, path = histories[symbol].prices, folder / f"{symbol}.csv"
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(path, prices.write_csv)
        say(f"{path}: {prices.height:,} days, {prices['Date'][0]} to {prices['Date'][-1]}")
    if mixture := mixed_currencies(histories):
        warn([mixture])
    if unknown:
        raise BadInput(f"Nothing was saved for {', '.join(unknown)}.")
