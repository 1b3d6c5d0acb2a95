"""Small tables beside the prices: rates, factors, groups, views."""

import csv
import io
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from backtester.data.text import decode_text
from risk.arrays import Array


@dataclass(frozen=True)
class DatedTable:
    dates: NDArray[np.datetime64]
    names: tuple[str, ...]
    values: Array


def read_records(content: bytes, name: str) -> list[tuple[int, dict[str, str]]]:
    reader = csv.DictReader(io.StringIO(decode_text(content, name)))
    return [(reader.line_num, row) for row in reader]


def read_dated_table(content: bytes, name: str) -> DatedTable:
    import pandas as pd

    frame = pd.read_csv(io.BytesIO(content), index_col=0, parse_dates=True, na_values=".")
    dates = frame.index.to_numpy().astype("datetime64[D]")
    return DatedTable(dates, tuple(frame.columns), frame.to_numpy(float))
