"""Worst cases written as plain cone programs, to check the closed forms against."""

import cvxpy as cp
import numpy as np


def divergence(q, p, alpha):
    if alpha == 1:
        return cp.sum(cp.rel_entr(q, p))
    return (p @ cp.power(cp.multiply(q, 1 / p), alpha) - 1) / (alpha * (alpha - 1))


def solve(objective, constraints):
    problem = cp.Problem(objective, constraints)
    problem.solve(cp.CLARABEL, max_step_fraction=0.9)
    return problem.value


def reweightings(p, budget, alpha):
    q = cp.Variable(len(p), nonneg=True)
    return q, [cp.sum(q) == 1, divergence(q, p, alpha) <= budget]


def worst_cvar(losses, p, level, budget):
    """The dual under relative entropy: an expression to minimise, and its constraints."""
    t, shift, price = cp.Variable(), cp.Variable(), cp.Variable(nonneg=True)
    excess, bound = cp.Variable(len(p), nonneg=True), cp.Variable(len(p))
    return t + shift + price * budget, [
        excess >= losses - t,
        cp.ExpCone(excess / (1 - level) - shift, price * np.ones(len(p)), bound),
        p @ bound <= price,
    ]
