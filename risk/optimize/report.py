"""Read a point of a `Program` in the terms of the constraints that the user wrote."""

import numpy as np

from risk.arrays import Array
from risk.optimize.compiler import Compiler
from risk.optimize.constraints import Bounds, Cash, MaxHoldings, MinPosition
from risk.optimize.program import FEASIBILITY, Answer
from risk.optimize.solution import Limit

_BINDING = 1e-7


def violations(compiled: Compiler, x: Array, values: Array) -> dict[str, float]:
    """By how much each broken constraint is broken."""
    program, broken = compiled.program, {}
    excess = program.excess(values)
    for row in np.flatnonzero(excess > FEASIBILITY):
        broken[program.labels[row].name] = float(excess[row])
    if np.maximum(program.lower - x, x - program.upper).max() > FEASIBILITY:
        for position, (lower, upper) in compiled.boxes.items():
            broken[compiled.names[position]] = float(np.maximum(lower - x, x - upper).max())
    if program.is_integer:
        for name, (value, bound, sign) in _counts(compiled, x).items():
            broken[name] = sign * (value - bound)
    return {name: amount for name, amount in broken.items() if amount > FEASIBILITY}


def limits(compiled: Compiler, answer: Answer) -> dict[str, Limit]:
    """Every limit's standing. Bounds on single assets are listed only where they bind."""
    program, x = compiled.program, answer.x
    found: dict[str, Limit] = {}
    values, bounds = answer.values.tolist(), program.bounds.tolist()
    for row, label in enumerate(program.labels[1:], start=1):
        room = bounds[row] - values[row]
        other = found.get(label.name)
        if other is None or room < other.bound - other.value:
            is_binding = room <= _BINDING
            price = None if answer.prices is None else float(answer.prices[row]) * is_binding
            value, bound = label.sign * values[row], label.sign * bounds[row]
            found[label.name] = Limit(value, bound, is_binding, price)
    for position, (lower, upper) in compiled.boxes.items():
        constraint, name = compiled.constraints[position], compiled.names[position]
        is_upper, is_cash = upper - x < x - lower, isinstance(constraint, Cash)
        nearer = np.where(is_upper, upper, lower)
        binds = np.minimum(upper - x, x - lower) <= _BINDING
        for index in np.flatnonzero(np.isfinite(nearer) if is_cash else binds).tolist():
            price = None
            if answer.bound_prices is not None:
                price = float(answer.bound_prices[index]) if binds[index] else 0.0
                if is_cash or isinstance(constraint, Bounds):
                    price = abs(price)
            key = name if is_cash else f"{name}[{compiled.market.names[index]}]"
            found[key] = Limit(float(x[index]), float(nearer[index]), bool(binds[index]), price)
    if program.is_integer:
        for name, (value, bound, sign) in _counts(compiled, x).items():
            found[name] = Limit(value, bound, sign * (bound - value) <= _BINDING, None)
    return found


def _counts(compiled: Compiler, x: Array) -> dict[str, tuple[float, float, float]]:
    """The value, bound and sign (1 for an upper limit) of each integer constraint."""
    program, n = compiled.program, compiled.assets
    sizes = np.abs(x[:n])
    is_held = sizes > FEASIBILITY
    chosen = sizes[is_held & (program.lower[:n] < program.upper[:n])]
    found = {}
    for name, constraint in zip(compiled.names, compiled.constraints, strict=True):
        if isinstance(constraint, MaxHoldings):
            found[name] = (float(is_held.sum()), float(constraint.count), 1.0)
        elif isinstance(constraint, MinPosition) and chosen.size:
            found[name] = (float(chosen.min()), constraint.size, -1.0)
    return found
