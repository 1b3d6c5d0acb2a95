"""Tail risk parity: minimise CVaR(e) - sum b ln e, then scale e to the budget."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from risk.arrays import Array, as_vector
from risk.errors import InputError
from risk.optimize import report
from risk.optimize.compiler import Compiler
from risk.optimize.errors import SolverError, UnboundedError
from risk.optimize.program import Answer, Program, Solve


def risk_shares(compiled: Compiler, budgets: Any) -> Array:
    """Each asset's share of CVaR, summing to one."""
    if compiled.budget is None or compiled.budget.total <= 0 or compiled.market_values.max() <= 0:
        raise InputError("TailRiskParity needs a positive Budget to set the portfolio's size.")
    shares = np.ones(compiled.assets)
    if budgets is not None:
        shares = as_vector(budgets, compiled.market.names, "budgets")
    if shares.min() < 0:
        raise InputError("The budgets of TailRiskParity cannot be negative.")
    shares = np.where(compiled.program.upper[: compiled.assets] > 0, shares, 0.0)
    if not shares.any():
        raise InputError("TailRiskParity needs an asset with a positive budget that may be held.")
    return shares / float(shares.sum())


def solve_parity(compiled: Compiler, program: Program, shares: Array, solve: Solve) -> Answer:
    """`program` minimises the CVaR under all the constraints."""
    assert compiled.budget is not None
    n, risk = program.assets, program.risks[0]
    # This multiple of the logarithms keeps the exposures near the size of a portfolio.
    size = abs(risk.value(shares)) or 1.0
    upper = np.zeros(len(program.lower))
    upper[:n] = np.where(shares > 0, np.inf, 0.0)
    alone = program.without_objective().take([0])
    alone = replace(alone, lower=np.zeros_like(upper), upper=upper, risks=(risk,))
    free = None
    with suppress(UnboundedError, SolverError):
        free = solve(replace(alone, barrier=size * shares), None)
    # At a true minimum, scaling the exposures gains nothing, so that CVaR equals `size`.
    if free is None or abs(free.values[0] - size) > 1e-4 * size:
        raise UnboundedError(
            "Tail risk parity has no answer when some long portfolio has no positive CVaR. "
            "Leave out riskless assets."
        )
    direction, exposures = free.x[:n], np.zeros(n)
    investable = compiled.budget.total - (program.lower[n:].clip(min=0.0).sum())
    for _ in range(50):
        spent = investable - compiled.costs_in_budget(exposures)
        exposures = direction * spent / (compiled.market_values @ direction)
    x = compiled.variables(exposures)
    values = program.values(x)
    if not report.violations(compiled, x, values):
        return Answer(x, values, free.solver, free.iterations)

    lower, upper = program.lower.copy(), program.upper.copy()
    lower[:n] = np.maximum(lower[:n], np.minimum(upper[:n], 0.0))
    upper[:n] = np.where(shares > 0, upper[:n], lower[:n])
    barrier = np.where(lower[:n] < upper[:n], shares, 0.0) * size * spent
    barrier /= compiled.market_values @ direction
    return solve(replace(program, lower=lower, upper=upper, barrier=barrier), exposures)
