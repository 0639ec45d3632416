"""The same operation at many points at once: formulas, linear solves and eigenvectors."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from flint import acb, acb_mat

from qderive.models.formula.rings import Ring
from qderive.models.formula.tree import Formula
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64, PrecisionError


class ArrayRing(Ring):
    """Evaluates a formula whose variable is an array of points."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        super().__init__()

    def number(self, value: Fraction) -> Any:
        return np.asarray(self.arithmetic.number(value))

    def leaf(self, node: Formula) -> Any:
        return np.asarray(self.arithmetic.number(node))

    def is_zero(self, value: Any) -> bool:
        return bool(value == 0)

    def exp(self, value: Any) -> Any:
        return np.exp(value)

    def log(self, value: Any) -> Any:
        return np.log(value)


def solve_rows(arithmetic: Arithmetic, rows: Array, matrices: Array) -> Array:
    """For each k, the x with ``x @ matrices[k] == rows[k]``."""
    if matrices.shape[1] == 1:
        return np.asarray(arithmetic.settled(rows / matrices[:, 0]))
    if isinstance(arithmetic, Float64):
        return arithmetic.solve(matrices.swapaxes(1, 2), rows[:, :, None])[:, :, 0]
    pairs = zip(matrices, rows, strict=True)
    return np.array([arithmetic.solve(matrix.T, row[:, None])[:, 0] for matrix, row in pairs])


def inverses(arithmetic: Arithmetic, matrices: Array) -> Array:
    identity = arithmetic.eye(matrices.shape[1])
    if isinstance(arithmetic, Float64):
        return arithmetic.solve(matrices, identity[None])
    return np.array([arithmetic.solve(matrix, identity) for matrix in matrices])


def eigenpairs(arithmetic: Arithmetic, matrices: Array) -> tuple[Array, Array]:
    """The eigenvalues of each matrix, and its right eigenvectors as columns."""
    if matrices.shape[1] == 1:
        return matrices[:, 0], arithmetic.ones(*matrices.shape)
    if isinstance(arithmetic, Float64):
        if not np.isfinite(matrices).all():
            raise PrecisionError("a transform overflows in float64")
        values, vectors = np.linalg.eig(matrices)
        # Next to a defective matrix the eigenvectors are nearly parallel.
        arithmetic.record.grew(np.linalg.cond(vectors).max())
        return values.astype(complex), vectors
    pairs = [acb_mat(each.tolist()).mid().eig(right=True, algorithm="approx") for each in matrices]
    return np.array([pair[0] for pair in pairs]), np.array([pair[1].tolist() for pair in pairs])


def real_parts(values: Array) -> Array:
    """numpy does not look inside the objects of an array for their real parts."""
    return values.real if values.dtype != object else np.asarray(_REAL(values))


def complex_points(arithmetic: Arithmetic, real: Any, imaginary: Array) -> Array:
    if isinstance(arithmetic, Float64):
        return np.asarray(real + 1j * imaginary)
    return np.array([acb(real, each).mid() for each in imaginary])


_REAL = np.frompyfunc(lambda value: value.real, 1, 1)


def checked_value(arithmetic: Arithmetic, scaled: Callable[[Array], Array]) -> Any:
    """``scaled(1)`` for a closed form that may be 0/0 there; its neighbours show the noise."""
    step = arithmetic.number(2) ** (-arithmetic.bits // 2 - 1)
    before, value, after = scaled(np.array([1 - step, 1 + 0 * step, 1 + step]))
    middle = (before + after) / 2
    noise = abs(middle / value - 1) / arithmetic.eps
    if not noise < 2 ** (arithmetic.bits // 3):
        value, noise = middle, abs(before / after - 1) / arithmetic.eps
    arithmetic.record.amplified(min(float(noise), 1e300))
    return value
