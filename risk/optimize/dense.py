"""Dense linear algebra for the interior point, where calling BLAS costs more than it saves.

Numba does not notice a change here in the cached code of a caller: touch interior_point.py too.
"""

import numpy as np

from risk.arrays import Array
from risk.optimize.kernel import kernel


@kernel
def add_product(matrix: Array, vector: Array, out: Array) -> None:
    """out += matrix @ vector"""
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] += total


@kernel
def combine(vector: Array, matrix: Array, out: Array) -> None:
    """out = vector @ matrix"""
    for j in range(matrix.shape[1]):
        out[j] = 0.0
    for i in range(matrix.shape[0]):
        weight = vector[i]
        for j in range(matrix.shape[1]):
            out[j] += weight * matrix[i, j]


@kernel
def factorise(matrix: Array) -> None:
    """Overwrite the upper triangle with U, where U'U is the matrix, and U's diagonal inverted.

    A pivot lost to rounding marks a direction in which nothing changes; no step is taken in it.
    """
    size = len(matrix)
    for i in range(size):
        row, diagonal = matrix[i, i:], matrix[i, i]
        for k in range(0, i - 1, 2):
            one, two = matrix[k, i:], matrix[k + 1, i:]
            first, second = one[0], two[0]
            for j in range(len(row)):
                row[j] -= first * one[j] + second * two[j]
        if i % 2:
            one, first = matrix[i - 1, i:], matrix[i - 1, i]
            for j in range(len(row)):
                row[j] -= first * one[j]
        inverse = 1.0 / np.sqrt(row[0]) if row[0] > 1e-15 * diagonal else 0.0
        for j in range(len(row)):
            row[j] *= inverse
        row[0] = inverse


@kernel
def back_solve(factor: Array, vector: Array) -> None:
    """Overwrite `vector` with the solution of the system that was factorised."""
    size = len(factor)
    for i in range(size):
        value = vector[i] = vector[i] * factor[i, i]
        row, rest = factor[i, i + 1 :], vector[i + 1 :]
        for j in range(len(row)):
            rest[j] -= value * row[j]
    for i in range(size - 1, -1, -1):
        row, rest, total = factor[i, i + 1 :], vector[i + 1 :], 0.0
        for j in range(len(row)):
            total += row[j] * rest[j]
        vector[i] = (vector[i] - total) * factor[i, i]
