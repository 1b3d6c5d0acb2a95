"""Programs with volatilities or logarithms, by Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from risk.optimize.errors import InfeasibleError, SolverError, UnboundedError
from risk.optimize.program import Program
from risk.optimize.sparse_form import SparseAnswer, SparseForm


def solve_with_clarabel(form: SparseForm, program: Program) -> SparseAnswer:
    barrier = np.zeros(0) if program.barrier is None else program.barrier
    logged, width = np.flatnonzero(barrier), len(form.cost)
    total = width + len(logged)
    identity = sparse.eye_array(width, total, format="csr")
    # Bounds become rows, and a fixed variable an equality.
    is_fixed = form.lower == form.upper
    rows = sparse.vstack([form.matrix @ identity, identity, -identity], format="csr")
    bounds = np.concatenate([form.bounds, form.upper, -form.lower])
    is_equality = np.concatenate([form.is_equality, is_fixed, np.zeros(width, dtype=bool)])
    is_kept = np.isfinite(bounds) & np.append(np.ones(len(bounds) - width, dtype=bool), ~is_fixed)
    equal, unequal = np.flatnonzero(is_equality), np.flatnonzero(is_kept & ~is_equality)
    order = np.append(equal, unequal)
    blocks, sides = [rows[order]], [bounds[order]]
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(unequal))]
    for column, root, centre in form.cones:
        blocks += [-identity[[column]], sparse.csr_array(root) @ identity[: program.assets]]
        sides.append(np.append(0.0, centre))
        cones.append(clarabel.SecondOrderConeT(len(root) + 1))
    for place, asset in enumerate(logged):
        # (l, 1, e) in the exponential cone says l <= ln e.
        entries = ([-1.0, -1.0], ([0, 2], [width + place, asset]))
        blocks.append(sparse.csr_array(entries, shape=(3, total)))
        sides.append(np.array([0.0, 1.0, 0.0]))
        cones.append(clarabel.ExponentialConeT())

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
    result = clarabel.DefaultSolver(
        sparse.csc_matrix((total, total)),
        np.append(form.cost, -barrier[logged] * form.scales[0]),
        sparse.csc_matrix(sparse.vstack(blocks)),
        np.concatenate(sides),
        cones,
        settings,
    ).solve()
    status = str(result.status)
    if status.endswith("PrimalInfeasible"):
        raise InfeasibleError
    if status.endswith("DualInfeasible"):
        raise UnboundedError
    if not status.endswith("Solved"):
        raise SolverError(f"Clarabel stopped with status {status!r}.")
    prices = np.zeros(len(bounds))
    prices[order] = result.z[: len(order)]
    on_rows, on_upper, on_lower = np.split(prices, [len(form.bounds), len(form.bounds) + width])
    return SparseAnswer(np.array(result.x), result.iterations, on_rows, on_upper - on_lower)
