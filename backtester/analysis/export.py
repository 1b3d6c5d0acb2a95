"""Write tables to files."""

import os
from collections.abc import Callable
from pathlib import Path

import polars as pl

from backtester.errors import BadInput

_FORMULA_START = r"^\s*[=+\-@]|^[\t\r]"
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]"


def csv_text(frame: pl.DataFrame) -> str:
    """CSV in which text that a spreadsheet would take for a formula has a leading apostrophe."""
    names = _defused(pl.Series(frame.columns, dtype=pl.String)).to_list()
    texts = [_defused(column) for column in frame if column.dtype == pl.String]
    safe = frame.with_columns(texts)
    return safe.rename(dict(zip(frame.columns, names, strict=True))).write_csv()


def write_table(frame: pl.DataFrame, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix in (".parquet", ".pq"):
        write_whole(path, frame.write_parquet)
    elif suffix in ("", ".csv", ".txt"):
        write_whole(path, lambda target: target.write_bytes(csv_text(frame).encode()))
    else:
        raise BadInput(f"Cannot write {path}: tables are written as .csv or .parquet.")


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Write beside `path` and then rename, so that a failure leaves an older file whole."""
    if path.is_dir() or not path.parent.is_dir():
        fault = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise BadInput(f"Cannot write {path}: {fault}.")
    if path.exists() and not path.is_file():
        write(path)
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        write(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _defused(text: pl.Series) -> pl.Series:
    text = text.str.replace_all(_CONTROL, "\ufffd")
    return (
        ("'" + text)
        .zip_with(text.str.contains(_FORMULA_START).fill_null(False), text)
        .alias(text.name)
    )
