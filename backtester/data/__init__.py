"""Read market data as people have saved it."""

from backtester.data.limits import check_scenario_size
from backtester.data.load import Loaded, load_market
from backtester.data.market import Market
from backtester.data.side_tables import DatedTable, read_dated_table, read_records

__all__ = [
    "DatedTable",
    "Loaded",
    "Market",
    "check_scenario_size",
    "load_market",
    "read_dated_table",
    "read_records",
]
