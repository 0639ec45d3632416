"""G by censoring on the phases that a downward step can enter (Perez and Van Houdt, section 2).

Those phases are S+, the others S-. The mirror case, R for restricted upward steps, is the same
on the transposed blocks.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import as_floats
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.chains.first_passage.equation import (
    Correction,
    Equation,
    dense_solver,
    schur_solver,
)
from qderive.numeric.chains.first_passage.newton import refined
from qderive.numeric.masses.core import Masses, Polynomial, constant
from qderive.numeric.masses.operations import dropped
from qderive.numeric.masses.renewal import renewal
from qderive.numeric.series.common import common_factor, no_common_matrix


class Censored:
    """The chain of an equation, watched only in S+."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.arithmetic = equation, equation.arithmetic
        self.plus = equation.columns
        self.minus = np.setdiff1d(np.arange(equation.size), self.plus)
        jumps = equation.oriented(equation.blocks)
        stay = jumps[1][np.ix_(self.minus, self.minus)]
        leave = np.delete(jumps, 1, axis=0)[:, self.minus].sum(axis=(0, 2))
        leave = leave + jumps[1][np.ix_(self.minus, self.plus)].sum(axis=1)
        self.visits = equation.oriented(fundamental(self.arithmetic, stay, leave))

    def part(self, rows: Array, columns: Array) -> Masses:
        return Polynomial(self.arithmetic, self.equation.blocks[:, rows][:, :, columns])

    def through_minus(self, entering: Masses) -> Masses:
        """Where moves into S- come back to S+: ``entering`` times the W of (6)."""
        onward = constant(self.arithmetic, self.visits) * dropped(
            self.part(self.minus, self.minus), 2
        )
        inside = renewal(entering, onward.delayed(1), "recursion")
        return inside * (constant(self.arithmetic, self.visits) * self.part(self.minus, self.plus))

    def blocks(self) -> Masses:
        """(5)."""
        detours = self.through_minus(dropped(self.part(self.plus, self.minus), 1))
        return self.part(self.plus, self.plus) + detours


def by_censoring(equation: Equation, method: str, solve: Callable[[Equation], Array]) -> Array:
    """The nonzero columns of G, accurate relative to the largest entry."""
    arithmetic = equation.arithmetic
    if len(equation.columns) == equation.size:  # nothing to censor
        return solve(equation)
    censored = Censored(equation)
    blocks = censored.blocks()
    small = type(equation)(arithmetic, equation.oriented(blocks.lumped(max(2, blocks.reach(1)))))
    iterate = equation.down * 0
    iterate[censored.plus] = equation.oriented(small.solution(solve(small)))
    correct = _lower_solver(censored, as_floats(iterate[censored.plus]), method)

    def residual(lower: Array) -> Array:
        iterate[censored.minus] = lower
        return np.asarray(equation.residual(iterate)[censored.minus])

    iterate[censored.minus] = refined(
        arithmetic, iterate[censored.minus], residual, lambda _: correct
    )
    return iterate


def _lower_solver(censored: Censored, top: Array, method: str) -> Correction:
    """Solves (7) for G_0: as the Sylvester equation (12) if it is one, otherwise by (8)-(10)."""
    minus, record = censored.minus, censored.arithmetic.record
    blocks = as_floats(censored.equation.blocks[1:, minus][:, :, minus])
    factors = common_factor(blocks[1:], 1e-13) if len(blocks) > 1 else (np.zeros(0), blocks[0] * 0)
    if factors is None and method == "censoring-sylvester":
        raise no_common_matrix(method)
    if factors is None or method == "censoring-schur":
        record.used("censoring-schur")
        blocks[0] -= np.eye(len(minus))
        return dense_solver(blocks, top)
    record.used("censoring-sylvester")
    weights, visits = factors[0], as_floats(censored.visits)
    right = sum((c * np.linalg.matrix_power(top, k) for k, c in enumerate(weights, 1)), top * 0)
    solve = _sylvester_solver(visits @ factors[1], right)
    return lambda residual: solve(visits @ residual)


def _sylvester_solver(left: Array, right: Array) -> Correction:
    """Solves ``X - left X right = C`` by the Hessenberg-Schur method (Golub, Nash, Van Loan)."""
    hessenberg, basis = scipy.linalg.hessenberg(left, calc_q=True)
    size = len(left)
    rows, columns = np.triu_indices(size, -1)

    def column_solver(weights: Array) -> Correction:
        bands = np.zeros((size + 1, size), dtype=weights.dtype)
        entries = weights[1] * hessenberg[rows, columns] - weights[0] * (rows == columns)
        bands[size - 1 + rows - columns, columns] = entries
        if size == 1:  # scipy 1.13 reads the wrong band of a 1 x 1 system
            return lambda side: side / bands[0, 0]
        return lambda side: scipy.linalg.solve_banded((1, size - 1), bands, side)

    solve = schur_solver(right, 2, column_solver, lambda both: hessenberg @ both[1] - both[0])
    return lambda side: basis @ solve(basis.T @ side)
