import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from risk import InputError
from risk.views import ViewError, entropy_pool
from risk.views.pooling import relative_entropy


def test_a_mean_view_on_a_normal_shifts_it_and_keeps_its_shape():
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    grid = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    prior = np.outer(weights, weights).ravel() / weights.sum() ** 2
    covariance = np.array([[0.04, -0.006], [-0.006, 0.01]])
    returns = np.linalg.cholesky(covariance) @ grid
    q = entropy_pool(prior, (returns[:1], [0.1]))
    assert returns @ q == pytest.approx(covariance[0] / 0.04 * 0.1, abs=1e-12)
    assert np.cov(returns, aweights=q, ddof=0) == pytest.approx(covariance, abs=1e-12)
    assert relative_entropy(q, prior) == pytest.approx(0.1**2 / 0.04 / 2, abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_the_answer_is_that_of_the_primal_problem(seed):
    rng = np.random.default_rng(seed)
    prior, other = rng.dirichlet(np.full(25, 5.0), size=2)
    rows = rng.normal(size=(7, 25))
    sides = rows @ other
    primal = minimize(
        lambda q: (q @ np.log(q / prior), np.log(q / prior) + 1),
        other,
        jac=True,
        bounds=[(1e-9, 1)] * 25,
        constraints=[
            {"type": "eq", "fun": lambda q: np.append(rows[:2] @ q - sides[:2], q.sum() - 1)},
            {"type": "ineq", "fun": lambda q: sides[2:] - rows[2:] @ q},
        ],
        options={"ftol": 1e-14},
    )
    q = entropy_pool(prior, (rows[:2], sides[:2]), (rows[2:], sides[2:]))
    assert q == pytest.approx(primal.x, abs=1e-6)


def test_it_solves_just_what_a_linear_program_finds_feasible():
    rng = np.random.default_rng(0)
    outcomes = []
    for _ in range(150):
        rows, sides = rng.standard_t(3, (6, 20)), rng.normal(size=6) * 0.6
        program = linprog(
            np.zeros(20), rows[3:], sides[3:], np.vstack([rows[:3], np.ones(20)]), [*sides[:3], 1]
        )
        outcomes.append(program.success)
        problem = np.full(20, 0.05), (rows[:3], sides[:3]), (rows[3:], sides[3:])
        if program.success:
            assert rows[:3] @ entropy_pool(*problem) == pytest.approx(sides[:3], abs=1e-9)
        else:
            with pytest.raises(ViewError, match="conflict"):
                entropy_pool(*problem)
    assert 20 < sum(outcomes) < 130


def test_scales_repeats_and_constant_rows_change_nothing():
    rng = np.random.default_rng(1)
    prior, rows, sides = np.full(500, 0.002), rng.normal(size=(2, 500)), np.array([0.3, -0.2])
    plain = entropy_pool(prior, (rows, sides))
    mix = np.array([[1e-9, 0], [0, 1e9], [1, 1], [1, 1]])
    matrix = np.vstack([mix @ rows, np.full(500, 0.1 + 0.2)])
    odd = entropy_pool(prior, (matrix, [*(mix @ sides), 0.3]), (rows, sides))
    assert odd == pytest.approx(plain, rel=1e-9)


def test_impossible_scenarios_stay_impossible():
    q = entropy_pool([0.5, 0.0, 0.5], ([[0.0, 5.0, 1.0]], [0.75]))
    assert q == pytest.approx([0.25, 0.0, 0.75], abs=1e-13)
    with pytest.raises(ViewError):
        entropy_pool([0.5, 0.0, 0.5], ([[0.0, 5.0, 1.0]], [2.0]))


def test_a_constraint_on_the_edge_of_what_is_possible_is_met():
    q = entropy_pool([0.2, 0.2, 0.6], ([[1.0, 0.0, 0.0]], [0.0]))
    assert q == pytest.approx([0.0, 0.25, 0.75], abs=1e-12)


def test_no_constraints_leave_the_prior():
    assert entropy_pool([0.2, 0.8]) == pytest.approx([0.2, 0.8], abs=1e-15)


@pytest.mark.parametrize(
    ("equalities", "message"),
    [(([[1, 2, 3]], [1]), "shape"), (([[1, np.nan]], [1]), "finite"), (np.eye(2), "pair")],
)
def test_malformed_constraints_are_refused(equalities, message):
    with pytest.raises(InputError, match=message):
        entropy_pool([0.5, 0.5], equalities)
