"""The first stage of a decision: from the history in a view to scenarios of the future.

`Prior.diagnostics` has:

- "distribution" (the one chosen, under "auto"), "volatility", "expected_returns": names.
- "observations": periods used. "backfilled": how many columns had gaps that were filled.
- "annual_volatility": today's, of the benchmark (or equal-weight) book, from the scenarios.
- "co_movement": the volatility of up to three common moves, largest first, relative to usual.
- "qq": {"levels", "model", "observed"}: 21 quantiles of that book's residuals, standardised.
- For a fitted distribution: "log_likelihood", "aic", "bic", "converged", "iterations", and what
  applies of "nu", "alpha_bar", "at_floor", "rank", "shrinkage", "copula_nu", "tail_indices" (by
  asset), "shares", "relative_volatilities", "criterion" and "scores" (by distribution).
- For "ffr": "state" (a range for each variable, 0 the lowest) and "effective_days".
- "garch": {"retrained", "persistence", "on_ewma"}, or "krnn": {"retrained", "epochs",
  "mean_weight", "validation", "out_of_sample"}, the last two being {"forecasts", "loss",
  "ewma_loss", "r2"} or null.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from risk import Scenarios
from risk.arrays import Array, read_only
from risk.checks import check_known
from risk.errors import InputError
from risk.models import EWMA, BlockBootstrap, FlexibleResampling, Historical, NoFilter
from risk.models.backfill import backfill
from risk.models.co_movement import CoMovement
from risk.models.filters import Filtered, History, VolatilityFilter
from risk.models.fit import Distribution
from risk.models.fitted_shocks import FittedShocks
from risk.models.goodness import book_qq
from risk.models.means import recentre
from risk.models.paths import Shocks, expected_growth, next_period, simulate
from risk.models.sample import FitError, Sample, check_positive, decay_weights
from risk.models.transforms import SeriesKind, is_yield
from strategies.expected_returns import (
    DatedMeans,
    Evidence,
    ExpectedReturns,
    ModelMeans,
    ShrunkMeans,
)
from strategies.market_view import MarketView
from strategies.model_inputs import DERIVED_STATES, factor_outcomes, read_history, read_states
from strategies.protocol import Context, State

Resampler: TypeAlias = Historical | BlockBootstrap | FlexibleResampling

# A gain of 0.01 in the likelihood of a thousand days moves no scenario.
WALK_FORWARD_TOLERANCE = 1e-5
# The least degrees of freedom at which a simulated variance settles down.
MIN_NU = {"t": 4.0, "skew_t": 6.0, "evt": 4.0}
_LEAST_PERIODS = 10
# An optimiser favours assets whose volatility is low by chance, and those revert upwards.
ANCHOR = 0.15
# Falls that raise volatility are what skews a month's losses.
ASYMMETRY = 0.7
_DEFAULT_FILTER = EWMA(anchor=ANCHOR, asymmetry=ASYMMETRY)
_DEFAULT_DISTRIBUTION = Historical()


@dataclass(frozen=True)
class Prior:
    """The model's opinion on one date."""

    scenarios: Scenarios
    """Simple returns over the horizon: the view's assets in order, then any factors."""
    observations: int
    diagnostics: dict[str, Any]
    state: dict[str, Any]
    """To be kept under `state["model"]`."""


@dataclass(frozen=True, kw_only=True)
class MarketModel:
    """A volatility filter, a joint distribution of its residuals, and a source of means.

    `prior` refits to the last `window` periods, simulates `scenarios` paths of `horizon` periods
    and recentres them. `half_life` weights recent residuals more. `factors` maps non-traded series
    to their kind, and adds them as columns. `states` names the variables of `FlexibleResampling`.
    With a filter, `co_movement` is the weight of recent periods in the variance of common moves.
    By default means are shrunk, except that unfiltered history is left as it was.
    """

    window: int = 756
    horizon: int = 21
    scenarios: int = 5000
    min_history: int = -1
    """Returns that an asset needs to be eligible; -1 stands for the window."""
    distribution: Distribution | Resampler = _DEFAULT_DISTRIBUTION
    volatility: VolatilityFilter = _DEFAULT_FILTER
    expected_returns: ExpectedReturns | None = None
    half_life: float | None = None
    co_movement: float = 0.5
    factors: Mapping[str, SeriesKind] = field(default_factory=dict)
    states: tuple[str, ...] = ("volatility",)

    def __post_init__(self) -> None:
        check_positive(horizon=self.horizon, half_life=self.half_life)
        for name in ("window", "scenarios"):
            if getattr(self, name) < 2:
                raise InputError(f"{name} must be at least 2, not {getattr(self, name)}.")
        if not 0 <= self.co_movement <= 1:
            raise InputError(f"co_movement must lie between 0 and 1, not {self.co_movement}.")
        if not self.states:
            raise InputError("states must name at least one state variable.")
        for kind in self.factors.values():
            is_yield(kind)
        if self.min_history < 0:
            object.__setattr__(self, "min_history", self.window)

    def check(self, assets: Sequence[str], groups: Any, series_names: Collection[str]) -> None:
        """Refuse a factor, state variable or expected return that names nothing in the data."""
        for name in self.factors:
            if name in assets:
                raise InputError(f"Factor {name!r} has the name of an asset; rename the series.")
            check_known([name], series_names, "strategy.model.factors", "in data.series")
        if isinstance(self.distribution, FlexibleResampling):
            where = f"in data.series or one of {', '.join(DERIVED_STATES)}"
            for name in self.states:
                check_known(
                    [name], (*series_names, *DERIVED_STATES), "strategy.model.states", where
                )
        if isinstance(self.expected_returns, DatedMeans):
            for name in self.expected_returns.assets:
                check_known([name], assets, self.expected_returns.source, "an asset")

    def prior(self, view: MarketView, context: Context) -> Prior:
        """Refit, going on from `context.state["model"]`, and simulate to the horizon."""
        before = self._stored(context)
        history = self._history(view, self.factors)
        trained = self.volatility.train(history, before.get("filter"), context.rng("filter"))
        filtered = self.volatility.run(history, trained).last(self.window)
        sample = self._residuals(filtered, history.names)
        shocks: Shocks
        if isinstance(self.distribution, Resampler):
            shocks = self._resample(sample, view)
        else:
            previous = FittedShocks.from_state(before["shocks"]) if before.get("shocks") else None
            shocks = FittedShocks.estimate(self.distribution, sample, previous)

        draws = shocks.draw(self.scenarios, self.horizon, context.rng("scenarios"))
        common, scales = None, np.zeros(0)
        if self.co_movement and not isinstance(self.volatility, NoFilter):
            common = CoMovement.estimate(sample)
            scales = common.scales(filtered, self.co_movement, self.horizon)
            draws = replace(draws, pool=common.stretch(draws.pool, scales, draws.usage))
        paths, width = simulate(filtered, draws), len(view.assets)
        probabilities = draws.probabilities
        if probabilities is None:
            probabilities = np.full(len(paths), 1 / len(paths))
        returns = np.expm1(paths[:, :width])

        def own() -> Array:
            return np.expm1(expected_growth(filtered, draws)[:width])

        evidence = Evidence(view, context, self.window, self.horizon, returns, probabilities, own)
        means = self._means.means(evidence)
        returns = recentre(returns, probabilities, means)

        book = context.benchmark if context.benchmark.any() else np.full(width, 1 / width)
        exposures = np.append(book, np.zeros(len(self.factors))) * filtered.volatility[-1]
        variance = probabilities @ (returns @ book - means @ book) ** 2
        diagnostics = shocks.describe() | {
            "volatility": self.volatility.name,
            "expected_returns": self._means.name,
            "observations": len(sample.values),
            "backfilled": int(np.isnan(filtered.returns).any(axis=0).sum()),
            "annual_volatility": round(
                math.sqrt(variance * view.periods_per_year / self.horizon), 5
            ),
            "co_movement": scales.round(3).tolist(),
            "qq": book_qq(shocks, sample, exposures),
        }
        if trained:
            diagnostics[self.volatility.name] = trained["report"]
        state = {
            "volatility": self.volatility.name,
            "filter": trained,
            "shocks": shocks.to_state() if isinstance(shocks, FittedShocks) else None,
            "common": common.to_state() if common else None,
        }
        if self.factors:
            factors = self._factor_columns(view, paths[:, width:], probabilities)
            returns = np.column_stack([returns, factors])
        scenarios = Scenarios(read_only(returns), history.names, probabilities)
        return Prior(scenarios, len(sample.values), diagnostics, state)

    def forecast(self, view: MarketView, context: Context) -> Scenarios:
        """The assets' returns over the next period: the latest fit at today's volatility.

        The outcomes are weighted so as to be accurate in the tails of the held book and the
        benchmark. When the latest fit does not cover the held book, today's residuals stand in.
        Unless the model's own means are asked for, every asset is expected to earn the cash rate:
        an optimised book is the one whose estimated mean flatters it most.
        """
        state = self._stored(context)
        history = self._history(view, {})
        filtered = self.volatility.run(history, state.get("filter", {})).last(self.window)
        books = np.array([context.weights, context.benchmark]) * filtered.volatility[-1]
        common = CoMovement.from_state(state.get("common"), view.assets)
        scales = common.scales(filtered, self.co_movement, 1)
        books, outcomes = common.stretch(books, scales), None
        if state.get("shocks"):
            fitted = FittedShocks.from_state(state["shocks"])
            outcomes = fitted.outcomes_for(view.assets, books, filtered.returns, context.rng)
        if outcomes is None:
            outcomes = self._resample(self._residuals(filtered, view.assets), view).outcomes(books)
        shocks, probabilities = outcomes
        returns = np.expm1(next_period(filtered, common.stretch(shocks, scales, probabilities)))
        if not isinstance(self._means, ModelMeans):
            returns = recentre(returns, probabilities, context.cash_return)
        return Scenarios(read_only(returns), view.assets, probabilities)

    @property
    def _means(self) -> ExpectedReturns:
        if self.expected_returns is not None:
            return self.expected_returns
        is_raw = isinstance(self.distribution, Historical) and isinstance(self.volatility, NoFilter)
        return ModelMeans() if is_raw else ShrunkMeans()

    def _stored(self, context: Context) -> State:
        """The latest state, unless a paper account has changed its filter since."""
        state: State = context.state.get("model") or {}
        return state if state.get("volatility") == self.volatility.name else {}

    def _history(self, view: MarketView, factors: Mapping[str, SeriesKind]) -> History:
        periods = self.volatility.periods_needed(self.window)
        return read_history(view, periods, factors, self.volatility.uses_extras)

    def _residuals(self, filtered: Filtered, names: tuple[str, ...]) -> Sample:
        residuals = filtered.residuals
        if (gaps := np.isnan(residuals)).any():
            # Rows from before any column began would be pure invention.
            residuals = backfill(residuals[gaps.all(axis=1).argmin() :])
        if len(residuals) < (least := min(self.window, _LEAST_PERIODS)):
            raise FitError(f"A model needs at least {least} returns, not {len(residuals)}.")
        half_life = self.half_life
        if half_life is None and isinstance(self.distribution, FlexibleResampling):
            half_life = len(residuals) / 2
        return Sample(residuals, decay_weights(len(residuals), half_life), names)

    def _resample(self, sample: Sample, view: MarketView) -> Shocks:
        if isinstance(self.distribution, BlockBootstrap):
            return self.distribution.fit(sample)
        if not isinstance(self.distribution, FlexibleResampling):
            return Historical().fit(sample)
        states = read_states(view, self.states, len(sample.values))
        first = int(np.flatnonzero(np.isnan(states).any(axis=1)).max(initial=-1)) + 1
        return self.distribution.fit(
            sample.rows(slice(first, None)), states=states[first:-1], current=states[-1]
        )

    def _factor_columns(self, view: MarketView, changes: Array, probabilities: Array) -> Array:
        """Factors are expected to stay where they are, unless the model's own means are wanted."""
        columns = []
        for (name, kind), column in zip(self.factors.items(), changes.T, strict=True):
            outcomes = factor_outcomes(view, name, kind, column)
            if not isinstance(self._means, ModelMeans):
                outcomes = recentre(outcomes, probabilities, 0.0)
            columns.append(outcomes)
        return np.column_stack(columns)
