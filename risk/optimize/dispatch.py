"""Choose the method for a `Program`, and wrap it in the loops that a convex solver lacks."""

from risk.arrays import Array
from risk.errors import InputError, suggest
from risk.optimize.adversary import solve_against_adversaries
from risk.optimize.costs import solve_paying_costs
from risk.optimize.general import solve_general
from risk.optimize.program import Answer, Program

FIRST_ORDER = ("accelerated", "gradient_flow")
SOLVERS = ("auto", "interior_point", "highs", "clarabel", *FIRST_ORDER)


def check_solver(solver: str, program: Program, needs_logarithms: bool) -> None:
    if solver not in SOLVERS:
        raise InputError(
            f"Unknown solver {solver!r}.{suggest(str(solver), SOLVERS)} "
            f"The solvers are {', '.join(SOLVERS)}."
        )
    if program.is_integer and (program.has_volatility or needs_logarithms):
        raise InputError(
            "MaxHoldings and MinPosition cannot be combined with volatility or tail risk parity."
        )
    if program.is_integer and solver in ("interior_point", "clarabel"):
        raise InputError(f"MaxHoldings and MinPosition need solver 'highs', not {solver!r}.")
    if program.has_volatility and solver in ("interior_point", "highs"):
        raise InputError(f"Volatility needs solver 'clarabel', not {solver!r}.")
    if needs_logarithms and solver == "highs":
        raise InputError("TailRiskParity needs solver 'interior_point' or 'clarabel', not 'highs'.")


class Dispatcher:
    """Solves the programs that one problem gives rise to."""

    def __init__(self, solver: str) -> None:
        self._solver = solver

    def solve(self, program: Program, start: Array | None = None) -> Answer:
        """The optimum, or an `OptimizationError`. `start` is exposures thought to be near it."""
        return solve_paying_costs(program, start, self._solve_convex)

    def _solve_convex(self, program: Program, start: Array | None) -> Answer:
        if any(risk.adversary for risk in program.risks):
            return solve_against_adversaries(program, start, self._solve_plain)
        return self._solve_plain(program, start)

    def _solve_plain(self, program: Program, start: Array | None) -> Answer:
        if self._solver in ("highs", "clarabel"):
            return solve_general(program, self._solver)
        is_conic = program.has_volatility or program.barrier is not None
        near = program.mean * 0 + 1 / program.assets if start is None else start
        return solve_general(program, "clarabel" if is_conic else "highs", near)
