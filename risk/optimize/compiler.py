"""Turn an objective and constraints into a `Program`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from risk.arrays import Array, as_vector
from risk.errors import InputError
from risk.optimize import constraints as c
from risk.optimize import objectives as o
from risk.optimize.boxes import boxes_of, per_asset
from risk.optimize.naming import name_constraints
from risk.optimize.program import Label, Program, Risk
from risk.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class _Sum:
    """One row under construction. `hinges` maps (asset, anchor) to a weight."""

    linear: Array
    constant: float = 0.0
    on_mean: float = 0.0
    hinges: dict[tuple[int, float], float] = field(default_factory=dict)
    risk: Risk | None = None

    def __add__(self, other: "_Sum") -> "_Sum":
        hinges = dict(self.hinges)
        for key, weight in other.hinges.items():
            hinges[key] = hinges.get(key, 0.0) + weight
        return _Sum(
            self.linear + other.linear,
            self.constant + other.constant,
            self.on_mean + other.on_mean,
            hinges,
            self.risk or other.risk,
        )

    def __mul__(self, factor: float) -> "_Sum":
        risk = self.risk if factor else None
        return _Sum(
            self.linear * factor,
            self.constant * factor,
            self.on_mean * factor,
            {key: weight * factor for key, weight in self.hinges.items()},
            risk and replace(risk, weight=risk.weight * factor),
        )


class Compiler:
    """Holds the `program`, and what is needed to read an answer in the user's terms."""

    def __init__(
        self,
        market: Scenarios,
        objective: o.Objective,
        constraints: Sequence[c.Constraint],
        *,
        within_bounds: bool = True,
    ) -> None:
        """Without `within_bounds`, rows are also right for exposures that break the bounds."""
        self._within_bounds = within_bounds
        self.market, self.constraints = market, constraints
        self.names = name_constraints(constraints)
        self.assets = len(market.names)
        self.budget: c.Budget | None = self._only(c.Budget)
        self.cash: c.Cash | None = self._only(c.Cash)
        if self.cash and not self.budget:
            raise InputError("Cash is what is left of the budget: add Budget().")
        values = self.budget.market_values if self.budget else None
        self.market_values = per_asset(values, market.names, "market_values", 1.0)
        self.boxes = boxes_of(constraints, market.names)
        endless = np.full(self.assets + bool(self.cash), np.inf)
        self._lower = np.max([-endless, *(box[0] for box in self.boxes.values())], axis=0)
        self._upper = np.min([endless, *(box[1] for box in self.boxes.values())], axis=0)
        costs: c.TradingCosts | None = self._only(c.TradingCosts)
        self._rates = self._cost_rates(costs) if costs else None
        self._costs = self._distance(*self._rates) if self._rates else self._linear(0.0)
        self._budget_pays = bool(costs and costs.from_budget)
        self._return = replace(self._linear(0.0, self.cash_rate), on_mean=1.0) + self._costs * -1
        self._rows = [(self._objective(objective), np.inf, False, Label("objective"))]
        for position, constraint in enumerate(constraints):
            self._add(constraint, Label(self.names[position], position))
        self.program = self._assemble()

    @property
    def cash_rate(self) -> float:
        return self.cash.rate if self.cash else 0.0

    def costs(self, exposures: Array) -> float:
        if self._rates is None:
            return 0.0
        current, buy, sell = self._rates
        trade = exposures - current
        return float(np.maximum(buy * trade, -sell * trade).sum())

    def costs_in_budget(self, exposures: Array) -> float:
        return self.costs(exposures) if self._budget_pays else 0.0

    def variables(self, exposures: Array) -> Array:
        """The exposures, and the cash that they leave if there is any."""
        if not (self.cash and self.budget):
            return exposures
        spent = self.market_values @ exposures + self.costs_in_budget(exposures)
        return np.append(exposures, self.budget.total - spent)

    def _only(self, kind: type) -> Any:
        found = [constraint for constraint in self.constraints if isinstance(constraint, kind)]
        if len(found) > 1:
            raise InputError(f"Give {kind.__name__} once, not {len(found)} times.")
        return found[0] if found else None

    def _vector(self, values: Any, what: str) -> Array:
        if values is None:
            return np.zeros(self.assets)
        return as_vector(values, self.market.names, what)

    def _cost_rates(self, costs: c.TradingCosts) -> tuple[Array, Array, Array]:
        buy = sell = per_asset(costs.buy, self.market.names, "the costs of buying", 0.0)
        if costs.sell is not None:
            sell = per_asset(costs.sell, self.market.names, "the costs of selling", 0.0)
        if min(buy.min(), sell.min()) < 0 or max(buy.max(), sell.max()) >= 1:
            raise InputError("Trading costs are fractions from 0 to under 1; 5 bp is 0.0005.")
        return self._vector(costs.current, "current"), buy, sell

    def _linear(self, on_assets: Array | float, on_cash: float = 0.0) -> _Sum:
        linear = np.full(self.assets + bool(self.cash), on_cash)
        linear[: self.assets] = on_assets
        return _Sum(linear)

    def _distance(self, anchors: Array, above: Array | float, below: Array | float) -> _Sum:
        """above'(e - anchors)+ + below'(anchors - e)+, linear where bounds settle the side."""
        is_above = self._within_bounds & (self._lower[: self.assets] >= anchors)
        is_below = self._within_bounds & (self._upper[: self.assets] <= anchors)
        kinks = np.where(is_above | is_below, 0.0, above + below)
        slope = np.where(is_above, above, -below)
        hinges = {(int(i), float(anchors[i])): float(kinks[i]) for i in np.flatnonzero(kinks)}
        return replace(self._linear(slope), constant=-float(slope @ anchors), hinges=hinges)

    def _risk(self, source: Any) -> _Sum:
        """The risk that an objective or a limit describes: a volatility if it has no level."""
        own = getattr(source, "scenarios", None)
        relative_to = getattr(source, "relative_to", None)
        risk = Risk(
            row=0,
            weight=1.0,
            market=self.market if own is None else own.select(self.market.names),
            benchmark=self._vector(relative_to, "relative_to").copy(),
            level=getattr(source, "level", None),
            demean=getattr(source, "demean", False),
            adversary=getattr(source, "adversary", None),
            has_own_market=own is not None,
        )
        rate = 0.0 if risk.demean or risk.level is None else self.cash_rate
        benchmark_cash = 0.0
        if self.budget and relative_to is not None:
            benchmark_cash = self.budget.total - float(self.market_values @ risk.benchmark)
        return replace(self._linear(0.0, -rate), constant=rate * benchmark_cash, risk=risk)

    def _objective(self, objective: o.Objective) -> _Sum:
        match objective:
            case o.MaxReturn():
                return self._return * -1
            case o.MaxUtility():
                return self._risk(objective) * objective.risk_aversion + self._return * -1
            case o.MinCVaR() | o.MinVolatility() | o.TailRiskParity():
                return self._risk(objective) + self._costs
            case o.MaxRatio():
                return self._risk(objective)
        raise InputError(f"{objective!r} is not an objective, such as MinCVaR() or MaxReturn().")

    def net_return_row(self) -> tuple[Array, float, Array]:
        """The expected return less mean'e, as linear part, constant and hinge weights."""
        return self._return.linear, self._return.constant, self._hinge_row(self._return)

    def _add(self, limit: c.Constraint, label: Label) -> None:
        zero, soft = np.zeros(self.assets), replace(label, is_soft=True)
        match limit:
            case c.Budget():
                spent = self._linear(self.market_values, 1.0)
                spent = spent + self._costs if self._budget_pays else spent
                self._between(spent, limit.total, limit.total, label)
            case c.NetExposure():
                self._between(self._linear(1.0), limit.lower, limit.upper, label)
            case c.GrossExposure():
                self._between(self._distance(zero, 1.0, 1.0), None, limit.maximum, label)
            case c.LongExposure():
                self._between(self._distance(zero, 1.0, 0.0), None, limit.maximum, label)
            case c.ShortExposure():
                self._between(self._distance(zero, 0.0, 1.0), None, limit.maximum, label)
            case c.MarketNeutral():
                betas = 1.0 if limit.betas is None else self._vector(limit.betas, "betas")
                self._between(self._linear(betas), -limit.tolerance, limit.tolerance, label)
            case c.GroupLimit():
                members = self._vector(dict.fromkeys(limit.members, 1.0), label.name)
                held = float(members @ self._vector(limit.relative_to, "relative_to"))
                total = replace(self._linear(members), constant=-held)
                self._between(total, limit.lower, limit.upper, label)
            case c.LinearLimit():
                total = self._linear(self._vector(limit.coefficients, "coefficients"))
                self._between(total, limit.lower, limit.upper, replace(label, is_percent=False))
            case c.Turnover():
                traded = self._distance(self._vector(limit.current, "current"), 1.0, 1.0)
                self._between(traded, None, limit.maximum, label)
            case c.ReturnTarget():
                self._between(self._return, limit.minimum, None, soft)
            case c.CVaRLimit() | c.VolatilityLimit():
                self._between(self._risk(limit), None, limit.maximum, soft)

    def _between(self, row: _Sum, lower: float | None, upper: float | None, label: Label) -> None:
        if upper is not None:
            self._rows.append((row, upper, lower == upper, label))
        if lower is not None and lower != upper:
            self._rows.append((row * -1, -lower, False, replace(label, sign=-1.0)))

    def _hinge_row(self, row: _Sum) -> Array:
        return np.array([row.hinges.get(key, 0.0) for key in self._hinge_keys])

    def _assemble(self) -> Program:
        rows, bounds, is_equality, labels = zip(*self._rows, strict=True)
        self._hinge_keys = sorted({key for row in (*rows, self._costs) for key in row.hinges})
        counts = [x.count for x in self.constraints if isinstance(x, c.MaxHoldings)]
        sizes = [x.size for x in self.constraints if isinstance(x, c.MinPosition)]
        budget_rows = (
            index
            for index, label in enumerate(labels)
            if index and self.constraints[label.position] is self.budget
        )
        return Program(
            lower=self._lower,
            upper=self._upper,
            linear=np.array([row.linear for row in rows]),
            constant=np.array([row.constant for row in rows]),
            on_mean=np.array([row.on_mean for row in rows]),
            hinges=np.array([self._hinge_row(row) for row in rows]),
            bounds=np.array(bounds, dtype=float),
            is_equality=np.array(is_equality),
            labels=labels,
            mean=self.market.mean,
            hinge_assets=np.array([asset for asset, _ in self._hinge_keys], dtype=np.intp),
            hinge_anchors=np.array([anchor for _, anchor in self._hinge_keys]),
            risks=tuple(replace(row.risk, row=i) for i, row in enumerate(rows) if row.risk),
            budget_row=next(budget_rows, None),
            max_holdings=min(counts, default=None),
            min_position=max(sizes, default=0.0),
        )
