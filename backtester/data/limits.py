"""Sizes past which input is refused at once, before it can exhaust memory."""

from backtester.errors import BadInput

MAX_FILE_BYTES = 2 * 2**30
MAX_ASSETS = 20_000
MAX_PANEL_CELLS = 200_000_000
MAX_SCENARIO_CELLS = 200_000_000


def check_file_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise BadInput(
            f"{name} holds more than {MAX_FILE_BYTES / 2**30:g} GiB, the limit for one file. "
            "Split it, or leave out assets or years."
        )


def check_panel_size(dates: int, assets: int) -> None:
    if assets > MAX_ASSETS:
        raise BadInput(
            f"The data has {assets:,} assets; the limit is {MAX_ASSETS:,}. Leave some out."
        )
    if dates * assets > MAX_PANEL_CELLS:
        raise BadInput(
            f"The data has {dates:,} dates and {assets:,} assets; the limit on their product is "
            f"{MAX_PANEL_CELLS:,}. Choose fewer with data.assets."
        )


def check_scenario_size(scenarios: int, assets: int) -> None:
    """Refuse a scenario matrix that is too large to hold.

    >>> check_scenario_size(100_000, 500)
    """
    if scenarios * assets > MAX_SCENARIO_CELLS:
        raise BadInput(
            f"{scenarios:,} scenarios of {assets:,} assets are past the limit of "
            f"{MAX_SCENARIO_CELLS:,} on their product. Lower strategy.scenarios to "
            f"{MAX_SCENARIO_CELLS // assets:,} or less, or choose fewer assets with data.assets."
        )
