"""Log VaR and CVaR forecasts, and what the forecast books went on to lose."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from backtester.engine.journal import Journal
from risk.arrays import Array
from risk.measures import var_and_cvar_table


@dataclass
class OpenForecast:
    """A forecast's portfolio and benchmark, left untraded until it matures."""

    date: dt.date
    kind: str
    periods_left: int
    books: Array
    """Two rows of weights."""
    growth: Array
    """Each asset's return since the forecast, for each book: only longs take a haircut."""


class ForecastLog:
    def __init__(self, journal: Journal, levels: list[float]) -> None:
        self._journal = journal
        self._levels = tuple(sorted(set(levels)))
        self.open: list[OpenForecast] = []

    def add(
        self,
        date: dt.date,
        kind: str,
        horizon: int,
        books: Array,
        losses: Array,
        probabilities: Array | None = None,
    ) -> None:
        """`books` and `losses` have a row for the portfolio and one for the benchmark."""
        subjects = np.concatenate([losses, losses[:1] - losses[1:]])
        var, cvar = var_and_cvar_table(subjects, probabilities, self._levels)
        for level, *figures in zip(self._levels, var[0].tolist(), *cvar.tolist(), strict=True):
            self._journal.add("forecasts", date, kind, level, horizon, *figures)
        self.open.append(OpenForecast(date, kind, horizon, books, np.zeros(books.shape)))

    def mature(self, date: dt.date, returns: Array, haircuts: Array | None = None) -> None:
        for forecast in self.open:
            earned = returns if haircuts is None else returns - haircuts * (forecast.books > 0)
            forecast.growth += earned + forecast.growth * earned
            forecast.periods_left -= 1
            if not forecast.periods_left:
                own, benchmark = (forecast.books * forecast.growth).sum(axis=1).tolist()
                self._journal.add("outcomes", forecast.date, forecast.kind, date, -own, -benchmark)
        self.open = [forecast for forecast in self.open if forecast.periods_left]
