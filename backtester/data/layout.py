"""Work out which asset and which field each column of a table holds."""

import os
import re
from dataclasses import dataclass
from itertools import accumulate, islice

import numpy as np

from backtester.data.files import DATA_SUFFIX
from backtester.data.grid import NoData
from backtester.data.headings import find_columns, meaning
from backtester.data.numerals import CURRENCY_CODES, is_missing, is_number
from backtester.data.table import Column, Table
from backtester.errors import BadInput

ACTIONS = ("dividends", "capital gains", "splits")
RANGE = ("open", "high", "low")
FIELDS = (
    *("close", "adjusted", *RANGE, "volume", *ACTIONS),
    *(f"adjusted {name}" for name in (*RANGE, "volume")),
)
_VENDOR_NAME = re.compile(
    r"(?i)(?:HistoricalData_|daily_adjusted_|WIKI[-_])?(.+?)(?: Historical Data|_history)?"
)


@dataclass(frozen=True)
class Layout:
    """The position of each field's column, by asset. The main field is always "close"."""

    kind: str
    assets: dict[str, dict[str, int]]
    """Under "" when the asset is named by `asset_column` or by the file."""
    asset_column: int | None = None

    @property
    def positions(self) -> list[int]:
        return [at for fields in self.assets.values() for at in fields.values()]


def asset_name(written: str) -> str:
    """A ticker as written, but for the ".US" that Stooq adds."""
    return written.removesuffix(".US")


def name_from_file(path: str) -> str:
    """The asset of a file that does not name it.

    >>> [name_from_file(name) for name in ("a/BRK.B.csv.gz", "spy.us.txt", "spy_us_d.csv")]
    ['BRK.B', 'SPY', 'SPY']
    """
    stem = DATA_SUFFIX.sub("", os.path.basename(path))
    if stooq := re.fullmatch(r"([a-z0-9^-]+)(?:\.us|_us_[dwm])", stem):
        return stooq[1].upper()
    found = _VENDOR_NAME.fullmatch(stem)
    return found[1] if found else stem


def find_layout(table: Table, returns: bool) -> Layout:
    """Wide (a column for each asset), long (a column of tickers), or one asset's fields."""
    positions = value_positions(table)
    if not table.headings:
        if len(positions) != 1:
            raise BadInput(f"{table.name} has no headings. Add a first row that names the columns.")
        return Layout("one asset", {"": {"close": positions[0]}})
    for row in reversed(table.headings):
        if layout := _by_fields(table, row, positions, returns):
            return layout
    names = names_row(table, positions)
    pairs = [_split_heading(names[at]) for at in positions]
    if all(pairs) and (layout := _by_pairs(table, positions, [p for p in pairs if p], returns)):
        return layout
    if sum(meaning(names[at]) in RANGE for at in positions) >= len(RANGE):
        raise BadInput(f"{table.name} has no closing price. Name its column Close.")
    if not any(_is_numeric(table.columns[at]) for at in positions):
        raise NoData(f"{table.name} has no column of numbers.")
    assets: dict[str, dict[str, int]] = {}
    for at in positions:
        if assets.setdefault(asset_name(names[at]), {"close": at})["close"] != at:
            raise BadInput(f"{table.name} has two columns named {names[at]}. Rename or remove one.")
    return Layout("wide", assets)


def names_row(table: Table, positions: list[int]) -> list[str]:
    """Of the rows of headings, the one that names the columns."""
    full = [row for row in table.headings if all(row[at] for at in positions)]
    if not full:
        at = next(at for at in positions if not table.headings[-1][at])
        row = int(table.columns[at].filled.argmax())
        raise BadInput(f"{table.where(row)}: column {at + 1} has a value but no heading.")
    distinct = [row for row in full if len({row[at] for at in positions}) == len(positions)] or full
    for label in ("date", "asset"):
        for row in reversed(distinct):
            if meaning(row[table.date_column]) == label:
                return row
    return distinct[-1]


def value_positions(table: Table) -> list[int]:
    """The columns besides the date, without empty ones and row numbers."""
    positions = []
    for at, column in enumerate(table.columns):
        label = "".join(row[at] for row in table.headings)
        nameless = not label or re.fullmatch(r"Unnamed: \d+|index|__index_level_\d__|#", label)
        counts = nameless and at < table.date_column and not np.any(column.plain % 1 > 0)
        counts = counts or (label.startswith("__index_level") and _is_numeric(column))
        is_clock = meaning(label) == "date" and not _is_numeric(column) and column.filled.any()
        if not (at == table.date_column or counts or is_clock or (not label and _is_empty(column))):
            positions.append(at)
    return positions


def _is_empty(column: Column) -> bool:
    return not any(column.texts(np.flatnonzero(column.filled)))


def _is_numeric(column: Column) -> bool:
    if np.isfinite(column.plain).any():
        return True
    texts = (text for text in column.texts(np.flatnonzero(column.filled)) if not is_missing(text))
    return any(map(is_number, islice(texts, 20)))


def _fields(found: dict[str, int], returns: bool) -> dict[str, int]:
    if returns:
        main = found.get("return", found.get("value"))
        return {} if main is None else {"close": main}
    fields = {name: found[name] for name in FIELDS if name in found}
    if "close" in fields or "adjusted" in fields:
        return fields
    return fields | {"close": found["value"]} if "value" in found else {}


def _by_fields(table: Table, row: list[str], positions: list[int], returns: bool) -> Layout | None:
    """The layout if this row of headings names fields, rather than assets."""
    kept = set(positions)
    labels = [label if at in kept else "" for at, label in enumerate(row)]
    found = find_columns(labels)
    tickers = _asset_column(table, labels)
    fields = _fields(found, returns)
    others = [at for at in positions if at != tickers]
    known = [at for at in others if meaning(row[at])]
    if not fields and not returns and found.keys() & ACTIONS and known == others:
        fields = {name: found[name] for name in ACTIONS if name in found}
    if not fields and tickers is not None:
        if len(others) != 1 or known or not _is_numeric(table.columns[others[0]]):
            wanted = "Return" if returns else "Close"
            raise NoData(f"{table.name} has tickers but no column named like {wanted}.")
        fields = {"close": others[0]}
    if not fields:
        return None
    if tickers is not None:
        return Layout("long", {"": fields}, tickers)
    for other in table.headings:
        if other is not row and (names := _tickers_over(table, other, row, known)):
            pairs = [(names[at], row[at]) for at in known]
            return _by_pairs(table, known, pairs, returns)
    main = fields.get("close", fields.get("adjusted"))
    if main is not None and labels.count(labels[main]) > 1:
        raise BadInput(f"{table.name} has two columns named {labels[main]}. Remove one.")
    # Among tickers, a lone PRICE or LAST is one more ticker, and Value is a style of investing.
    lone = len(fields) == 1 and len(others) > 1 and main is not None
    if lone and all(_is_numeric(table.columns[at]) for at in others):
        is_ticker = re.fullmatch("PRICE|LAST|NAV|PRC|RET|SLOT", row[main])
        if is_ticker or meaning(row[main]) == "value":
            return None
    return Layout("one asset", {"": fields})


def _asset_column(table: Table, labels: list[str]) -> int | None:
    """The column of tickers. An asset named RIC or CODE in a wide table holds prices instead."""
    at = find_columns(labels).get("asset")
    if at is None or not table.columns[at].filled.any():
        return None
    if _is_numeric(table.columns[at]):
        texts = islice(table.columns[at].texts(np.flatnonzero(table.columns[at].filled)), 200)
        if any(is_number(text) and re.search(r"[.,]\d*[1-9]", text) for text in texts):
            return None
    return at


def _tickers_over(
    table: Table, row: list[str], fields: list[str], positions: list[int]
) -> list[str] | None:
    """The ticker over each column, if this row of headings holds tickers."""
    # A ticker that spans several columns is written over the first of them.
    cells = ["" if at == table.date_column else cell for at, cell in enumerate(row)]
    names = list(accumulate(cells, lambda before, cell: cell or before))
    distinct = {names[at] for at in positions}
    if "" in distinct or any(re.fullmatch(CURRENCY_CODES + r"|\W+", name) for name in distinct):
        return None
    repeats = len({fields[at] for at in positions}) < len(positions)
    labelled = meaning(row[table.date_column]) == "asset"
    same = len(distinct) == 1 and not row[table.date_column] and all(row[at] for at in positions)
    return names if repeats or labelled or same else None


def _split_heading(heading: str) -> tuple[str, str] | None:
    """The asset and field in a heading such as AAPL.Close, Close_AAPL or ('Close', 'AAPL')."""
    if pair := re.fullmatch(r"\('(.*)', '(.*)'\)", heading):
        return (
            (pair[2], pair[1])
            if meaning(pair[1]) in FIELDS and not pair[1].isupper()
            else (pair[1], pair[2])
        )
    cuts = [
        (heading[: cut.start()], heading[cut.end() :]) for cut in re.finditer("[ _.:]+", heading)
    ]
    for field, asset in [*(cut[::-1] for cut in cuts), *reversed(cuts)]:
        if asset and meaning(field) in (*FIELDS, "return"):
            return asset, field
    return None


def _by_pairs(
    table: Table, positions: list[int], pairs: list[tuple[str, str]], returns: bool
) -> Layout | None:
    columns: dict[str, dict[str, int]] = {}
    for at, (asset, field) in zip(positions, pairs, strict=True):
        if columns.setdefault(asset_name(asset), {}).setdefault(field, at) != at:
            raise BadInput(f"{table.name} has two columns named {asset} {field}. Remove one.")
    assets = {}
    for asset, by_heading in columns.items():
        at_rank = list(by_heading.values())
        found = {name: at_rank[rank] for name, rank in find_columns(list(by_heading)).items()}
        assets[asset] = _fields(found, returns)
    return Layout("fields by asset", assets) if all(assets.values()) else None
