"""Views as numbers: each comparison, tied to the scenarios that it speaks of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risk.arrays import Array, as_floats
from risk.errors import InputError
from risk.measures import var_and_cvar
from risk.samples import mean_and_deviation
from risk.views.errors import ViewError
from risk.views.pooling import homogeneous_rows
from risk.views.subjects import Subjects
from risk.views.syntax import TAIL_STATISTICS, TIME_POWERS, Comparison, Relation, Statistic
from risk.views.view import MatrixView, View

_EVENTS = {"<=": np.less_equal, "<": np.less, ">=": np.greater_equal, ">": np.greater}
_POWERS = {"skew": 3, "kurt": 4}
# In units of `Claim.scale`.
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Term:
    """A weighted statistic. One array serves every mention of a subject, so identity is enough."""

    weight: float
    series: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Claim:
    """A sum of terms of one kind, in `relation` to `target`.

    A probability is the mean of an indicator, and a row of a matrix is a mean too. `var` and
    `cvar` have one term, of weight 1, whose series is the loss.
    """

    view: str
    label: str
    kind: str
    terms: tuple[Term, ...]
    relation: Relation
    target: float
    level: float = 0.0

    @cached_property
    def scale(self) -> float:
        """The size of a large change in the left side."""
        if self.kind in ("skew", "kurt", "corr"):
            return sum(abs(term.weight) for term in self.terms)
        return sum(abs(t.weight) * float(np.ptp(t.series[0]) / 8) for t in self.terms)

    def value(self, q: Array) -> float:
        """The left side under the probabilities `q`."""
        return sum(term.weight * self._statistic(term.series, q) for term in self.terms)

    def holds(self, q: Array, tolerance: float = _TOLERANCE) -> bool:
        target = self.target
        if self.kind == "var" and self.relation == "==":
            target = self.nearest_loss()
        gap = self.value(q) - target
        miss = {"==": abs(gap), ">=": -gap, "<=": gap}[self.relation]
        return miss <= tolerance * self.scale + 1e-13 * abs(target)

    def nearest_loss(self) -> float:
        """VaR is always some scenario's loss. A target outside them all is returned as it is."""
        losses = self.terms[0].series[0]
        if not losses.min() <= self.target <= losses.max():
            return self.target
        return float(losses[np.abs(losses - self.target).argmin()])

    def _statistic(self, series: tuple[Array, ...], q: Array) -> float:
        if self.kind == "mean":
            return float(q @ series[0])
        if self.kind in TAIL_STATISTICS:
            return var_and_cvar(series[0], q, self.level)[self.kind == "cvar"]
        if self.kind == "vol":
            return mean_and_deviation(series[0], q)[1]
        return float(q @ self.shape_row(series, [mean_and_deviation(x, q) for x in series]))

    def shape_row(self, series: tuple[Array, ...], held: list[tuple[float, float]]) -> Array:
        """What has skewness, kurtosis or correlation as its mean, given means and volatilities."""
        scores = []
        for values, (mean, deviation) in zip(series, held, strict=True):
            if deviation <= 0:
                message = f"{self.view!r} has no meaning, because its subject does not vary."
                raise ViewError(message, (self.view,))
            scores.append((values - mean) / deviation)
        return np.asarray(np.prod(scores * _POWERS.get(self.kind, 1), axis=0))


class Binder:
    """Makes claims about the scenarios that have any prior probability."""

    def __init__(
        self, returns: Array, probabilities: Array, subjects: Subjects, years: float | None
    ) -> None:
        self.possible = probabilities > 0
        self.prior = probabilities[self.possible]
        self._returns = returns if self.possible.all() else returns[self.possible]
        self._subjects = subjects
        self._years = years
        self._series: dict[bytes, Array] = {}
        self._claims: dict[View | MatrixView, list[Claim]] = {}

    def claims(self, view: View | MatrixView) -> list[Claim]:
        if view not in self._claims:
            if isinstance(view, MatrixView):
                self._claims[view] = self._rows(view)
            else:
                self._claims[view] = [self._claim(each, view) for each in view.comparisons]
        return self._claims[view]

    def _rows(self, view: MatrixView) -> list[Claim]:
        homogeneous_rows((view.matrix, view.targets), len(self.possible), view.text)
        matrix = np.atleast_2d(as_floats(view.matrix, view.text))[:, self.possible]
        targets = as_floats(view.targets, view.text).ravel().tolist()
        return [
            Claim(view.text, f"row {index}", "mean", (Term(1.0, (row,)),), view.relation, target)
            for index, (row, target) in enumerate(zip(matrix, targets, strict=True))
        ]

    def _claim(self, comparison: Comparison, view: View) -> Claim:
        first, divisor = comparison.terms[0]
        if len(comparison.terms) > 1:
            divisor = 1.0
        terms = tuple(
            Term(weight / divisor, self._inputs(statistic, view))
            for statistic, weight in comparison.terms
        )
        kind = "mean" if first.kind == "prob" else first.kind
        label = comparison.label if len(terms) > 1 else first.text

        def claim(target: float) -> Claim:
            return Claim(
                view.text, label, kind, terms, comparison.relation, target, first.parameter
            )

        target = comparison.constant / divisor
        if comparison.per_year:
            if self._years is None:
                raise InputError(
                    f"{view.text!r} gives a figure per year or month, so pass the length of the "
                    "scenarios' horizon, such as years=21/252."
                )
            target += comparison.per_year * self._years ** TIME_POWERS[kind] / divisor
        if comparison.times_prior:
            target += comparison.times_prior * claim(0.0).value(self.prior)
        return claim(target)

    def _inputs(self, statistic: Statistic, view: View) -> tuple[Array, ...]:
        sign = -1.0 if statistic.kind in TAIL_STATISTICS else 1.0
        weights = [sign * self._subjects.weights(basket, view) for basket in statistic.baskets]
        series = tuple(self._outcomes(each) for each in weights)
        if statistic.kind == "prob":
            return (_EVENTS[statistic.event](series[0], statistic.parameter).astype(np.float64),)
        return series

    def _outcomes(self, weights: Array) -> Array:
        key = weights.tobytes()
        if key not in self._series:
            held = np.flatnonzero(weights)
            if len(held) == 1:
                self._series[key] = self._returns[:, held[0]] * weights[held[0]]
            else:
                self._series[key] = self._returns @ weights
        return self._series[key]
