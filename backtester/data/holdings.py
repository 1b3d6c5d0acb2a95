"""Read a list of positions."""

from backtester.data.side_tables import read_records


def read_holdings(content: bytes, name: str) -> dict[str, float]:
    rows = [list(row.values()) for _, row in read_records(content, name)]
    return {row[0]: float(row[1]) for row in rows}
