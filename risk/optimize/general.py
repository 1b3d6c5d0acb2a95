"""Solve a `Program` with a general solver, on all scenarios or on a band of them around VaR."""

import numpy as np
from numpy.typing import NDArray

from risk.arrays import Array
from risk.measures import var_and_cvar
from risk.optimize.errors import UnboundedError
from risk.optimize.program import ABOVE, BAND, BELOW, Answer, Program, Risk
from risk.optimize.sparse_form import write_out


def solve_general(program: Program, solver: str, near: Array | None = None) -> Answer:
    """Solve with "highs" or "clarabel". Given exposures `near` the answer, screen the scenarios.

    Screening relaxes the problem, so its answer is exact once no scenario is on the wrong side.
    """
    if solver == "highs":
        from risk.optimize.highs import solve_with_highs as run
    else:
        from risk.optimize.cones import solve_with_clarabel as run

    n, width, iterations = program.assets, len(program.lower), 0
    reach = 2 * n + 30
    sides = [_sides(risk, near, reach) for risk in program.risks]
    while True:
        form = write_out(program, sides)
        try:
            found = run(form, program)
        except UnboundedError:
            if not any(side.any() for side in sides):
                raise
            reach *= 4
            sides = [_sides(risk, near, reach) for risk in program.risks]
            continue
        iterations += found.iterations
        x = np.clip(found.z[:width], program.lower, program.upper)
        values = program.values(x)
        # A limit that holds in truth needs no closer look.
        unsettled = [
            (risk, side)
            for risk, side in zip(program.risks, sides, strict=True)
            if (risk.row == 0 or values[risk.row] > program.bounds[risk.row])
            and _is_misjudged(risk, side, x[:n])
        ]
        if not unsettled:
            break
        for risk, side in unsettled:
            side[side != _sides(risk, x[:n], reach)] = BAND
    prices = np.append(1.0, found.prices[: len(values) - 1]) * form.scales / form.scales[0]
    bound_prices = found.bound_prices[:width] / form.scales[0]
    return Answer(x, values, solver, iterations, prices, bound_prices, found.is_optimal)


def _sides(risk: Risk, exposures: Array | None, reach: int) -> NDArray[np.int8]:
    sides = np.full(len(risk.market), BAND, dtype=np.int8)
    if exposures is not None and risk.level is not None:
        probabilities = risk.market.probabilities
        order = np.argsort(-risk.losses(exposures), kind="stable")
        order = order[probabilities[order] > 0]
        edge = int(np.searchsorted(np.cumsum(probabilities[order]), risk.tail))
        if reach < len(order):
            sides[order[: max(edge - reach, 0)]] = ABOVE
            sides[order[edge + reach :]] = BELOW
    return sides


def _is_misjudged(risk: Risk, sides: NDArray[np.int8], exposures: Array) -> bool:
    if risk.level is None or not sides.any():
        return False
    losses = risk.losses(exposures)
    var, _ = var_and_cvar(losses, risk.market.probabilities, risk.level)
    return bool((sides * (losses - var) < 0).any())
