"""What every fitted distribution offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from risk.arrays import Array, as_matrix
from risk.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(ABC):
    """A distribution of D columns, fitted to `observations` rows.

    With observation weights, `observations` is their effective number, and `log_likelihood` is
    that number times the weighted mean log density.
    """

    distribution: str
    names: tuple[str, ...]
    observations: float = 0.0
    trace: tuple[float, ...] = ()
    """The log-likelihood at the start and after each step."""
    converged: bool = True
    notes: Mapping[str, Any] = field(default_factory=dict)
    """What else the fitting found, as JSON values."""

    @property
    def log_likelihood(self) -> float:
        return self.trace[-1]

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.observations) * self.parameter_count - 2 * self.log_likelihood

    @property
    @abstractmethod
    def parameter_count(self) -> int: ...

    @property
    @abstractmethod
    def mean(self) -> Array: ...

    @property
    @abstractmethod
    def covariance(self) -> Array: ...

    @property
    def variance(self) -> Array:
        """The diagonal of the covariance."""
        return np.diag(self.covariance)

    def logpdf(self, x: Any) -> Array:
        """The log density at each row of `x`. A frame's columns are matched by name."""
        return self._logpdf(self.aligned(x))

    def marginal_cdf(self, x: Any) -> Array:
        """P(X_j <= x_ij) for every entry of `x`."""
        return self._marginal_cdf(self.aligned(x))

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """`count` independent draws, one a row."""

    @abstractmethod
    def outcomes(self, books: Array) -> tuple[Array, Array]:
        """Rows with probabilities, placed for low noise in the tails of up to two `books`."""

    def describe(self) -> dict[str, Any]:
        """The quality of the fit and its tail parameters, as JSON values."""
        return {
            "distribution": self.distribution,
            "log_likelihood": round(self.log_likelihood, 3),
            "aic": round(self.aic, 3),
            "bic": round(self.bic, 3),
            "converged": self.converged,
            "iterations": len(self.trace) - 1,
            **self.notes,
        }

    @abstractmethod
    def to_state(self) -> dict[str, Any]:
        """The parameters, as JSON values and arrays."""

    def aligned(self, x: Any) -> Array:
        """`x` as rows with the fit's columns, in their order."""
        rows, names = as_matrix(x, "x")
        width = len(self.names)
        if np.ndim(x) == 1 and width > 1:
            rows = rows.T
        if rows.shape[1] != width:
            raise InputError(f"The fit has {width} columns, but x has {rows.shape[1]}.")
        if names is None or names == self.names or self.names == tuple(map(str, range(width))):
            return rows
        missing = [name for name in self.names if name not in names]
        if missing:
            raise InputError(f"x has no column {missing[0]!r}, which the fit has.")
        return rows[:, [names.index(name) for name in self.names]]

    @abstractmethod
    def _logpdf(self, rows: Array) -> Array: ...

    @abstractmethod
    def _marginal_cdf(self, rows: Array) -> Array: ...

    def __repr__(self) -> str:
        status = "" if self.converged else ", not converged"
        return f"Fit({self.distribution} of {len(self.names)} columns{status})"


class Distribution(Protocol):
    """A family of distributions, with the settings for fitting it."""

    def fit(self, returns: Any, weights: Any = None, *, start: Fit | None = None) -> Fit:
        """Fit N rows of D columns. `start`, an earlier fit to the same columns, saves steps."""
