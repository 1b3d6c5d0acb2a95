"""Read from a market view what a model needs: log returns, factors and state variables."""

from collections.abc import Mapping, Sequence

import numpy as np

from risk.arrays import Array
from risk.errors import InputError
from risk.models.filters import EWMA, History
from risk.models.sample import FitError
from risk.models.transforms import SeriesKind, is_yield, to_changes, to_levels
from strategies.market_view import MarketView

DERIVED_STATES = ("volatility", "trend", "drawdown")

# A series reaches the view some periods after its date; look this far for the true alignment.
_LONGEST_DELAY = 3
# A total loss has no logarithm.
_WORST_RETURN = -1 + 1e-9
_PERCENT = 100.0


def read_history(
    view: MarketView, periods: int, factors: Mapping[str, SeriesKind], with_extras: bool
) -> History:
    """The assets' log returns, followed by the stationary changes of `factors`."""
    returns = np.log1p(np.maximum(view.returns(periods), _WORST_RETURN))
    count = len(returns)
    if count < 2 or np.isnan(returns).all():
        raise FitError(f"A model needs at least 2 returns, which no asset has on {view.date}.")
    extras = _extras(view, count) if with_extras else {}
    if factors:
        changes = [_factor_changes(view, name, kind, returns) for name, kind in factors.items()]
        returns = np.column_stack([returns, *changes])
        blank = np.full((count, len(factors)), np.nan)
        extras = {name: np.hstack([values, blank]) for name, values in extras.items()}
    clock = view.dates(count).astype("datetime64[D]").astype(np.int64)
    return History(returns, (*view.assets, *factors), clock, extras, len(factors))


def _extras(view: MarketView, count: int) -> dict[str, Array]:
    extras = {}
    if view.has("high") and view.has("low"):
        close = view.prices(count + 1)
        high = np.maximum(view.prices(count, "high"), close[:-1])
        extras["range"] = (high - np.minimum(view.prices(count, "low"), close[:-1])) / close[1:]
    if view.has("volume"):
        extras["volume"] = view.volume(count)
    return extras


def _levels(view: MarketView, name: str, kind: SeriesKind, periods: int) -> Array:
    return view.series(name, periods) / (_PERCENT if is_yield(kind) else 1.0)


def _factor_changes(view: MarketView, name: str, kind: SeriesKind, returns: Array) -> Array:
    """A factor's changes, moved back to the periods in which they happened.

    Left on the day they became known, they would seem unrelated to the assets. The delay is taken
    to be the shortest that comes near the strongest relation; the latest changes are then NaN.
    """
    try:
        changes = to_changes(_levels(view, name, kind, len(returns) + 1), kind)
    except InputError as error:
        raise InputError(f"Factor {name!r}: {error}") from None
    if np.isnan(changes[_LONGEST_DELAY:]).all():
        raise FitError(f"Factor {name!r} has no history by {view.date}.")
    padded = np.append(changes, np.full(_LONGEST_DELAY, np.nan))
    shifted = np.array([padded[d : d + len(changes)] for d in range(_LONGEST_DELAY + 1)])
    # Signs, so that no single crash decides it.
    agreement = np.sign(np.nan_to_num(shifted)) @ np.sign(np.nan_to_num(returns))
    strength = (agreement**2).mean(axis=1)
    result: Array = shifted[np.argmax(strength >= 0.8 * strength.max())]
    return result


def factor_outcomes(view: MarketView, name: str, kind: SeriesKind, changes: Array) -> Array:
    """What a view on a factor refers to: its relative change, or a rate's change as a fraction."""
    if not is_yield(kind):
        return np.expm1(changes)
    today = _levels(view, name, kind, 1)
    return to_levels(today, changes, kind) - today


def read_states(view: MarketView, names: Sequence[str], periods: int) -> Array:
    """Each state variable as known before each of the last `periods` returns, and as known now."""
    columns = [
        view.series(name, periods + 1)
        if name in view.series_names or name not in DERIVED_STATES
        else _derived_state(view, name, periods)
        for name in names
    ]
    for name, column in zip(names, columns, strict=True):
        if np.isnan(column[-min(periods, 20) - 1 :]).any():
            raise FitError(f"State variable {name!r} has too little history by {view.date}.")
    return np.column_stack(columns)


def _derived_state(view: MarketView, name: str, periods: int) -> Array:
    """Of the equal-weight book: log EWMA volatility, a quarter's return, or a year's drawdown."""
    year = max(round(view.periods_per_year), 4)
    returns = view.returns(periods + year)
    listed = np.maximum((~np.isnan(returns)).sum(axis=1), 1)
    book = np.log1p(np.maximum(np.nansum(returns, axis=1) / listed, _WORST_RETURN))
    if name == "volatility":
        values = np.log(np.maximum(EWMA().run(book).volatility[:, 0], 1e-12))
    else:
        level = np.concatenate([np.zeros(year + 1), np.cumsum(book)])
        past = np.lib.stride_tricks.sliding_window_view(level, year + 1)
        values = past[:, -1] - (past[:, -1 - year // 4] if name == "trend" else past.max(axis=1))
    return values[-periods - 1 :]
