"""QBD: the levels, through the zeros of ``det(down + z local + z**2 up)``."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from qderive.models import matrices
from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy, to_sympy
from qderive.models.formula.tree import Formula
from qderive.models.laws.phases import row_solve, stationary_row, with_diagonal, zeros
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import sign
from qderive.models.queues.chains import QBD, dense
from qderive.models.results.arguments import floored, packed
from qderive.models.results.distribution import require_tabulated
from qderive.models.results.solution import measure, query
from qderive.models.spec import parameters
from qderive.symbolic.algebra.matrices import adjugate
from qderive.symbolic.deriver import Deriver, unknown_symbols
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.kernel.engine import resolve
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.steps import Step, is_short
from qderive.symbolic.values import Z, settled, term, value, values

_MOST_PHASES = 8
_MOST_PHASES_WITH_SYMBOLS = 3


class QBDDeriver(Deriver[QBD]):
    """The unknowns are the probabilities of level 1. The diagonals are set to balance the rows,
    which turns probabilities into rates with the same stationary law.
    """

    main = "level"

    def validate(self) -> None:
        size = max(self.model.phases, self.model.boundary_phases)
        if size > _MOST_PHASES or (size > _MOST_PHASES_WITH_SYMBOLS and parameters(self.model)):
            raise UnsupportedError(
                f"derive serves up to {_MOST_PHASES} phases, or {_MOST_PHASES_WITH_SYMBOLS} with "
                f"symbols, not {size}; use solve"
            )
        if len(matrices.closed_classes(matrices.signs(self._generator) > 0)) > 1:
            raise UnsupportedError(
                "above level 0 the phases fall into several closed classes; use solve"
            )
        super().validate()
        local, up, _ = self._boundary
        links = np.column_stack([matrices.signs(local), matrices.signs(matrices.row_sums(up))]) > 0
        if len(matrices.closed_classes(np.pad(links, ((0, 1), (0, 0))))) > 1:
            raise UnsupportedError("the chain can stay in level 0 for good; use solve")

    @lazy
    def _blocks(self) -> tuple[Array, Array, Array]:
        down, local, up = (matrices.exact(dense(block)) for block in self.model._blocks)
        return down, with_diagonal(local, matrices.row_sums(down + up)), up

    @lazy
    def _generator(self) -> Array:
        """Of the phase, above level 0."""
        down, local, up = self._blocks
        return with_diagonal(down + local + up, zeros(len(up)))

    @lazy
    def _boundary(self) -> tuple[Array, Array, Array]:
        """Within level 0, up from it, and down to it."""
        blocks = (*self.model._boundary, self.model._single_step)
        local, up, down = (matrices.exact(dense(block)) for block in blocks)
        return with_diagonal(local, matrices.row_sums(up)), up, down

    @lazy
    def _inverse(self) -> tuple[Formula, Array]:
        down, local, up = self._blocks
        return adjugate(down + local * Z + up * Z**2)

    @lazy
    def _first(self) -> Array:
        return np.array(unknown_symbols(self.unknown_names(self.model.phases)), dtype=object)

    @lazy
    def _ground(self) -> Array:
        """The probabilities of level 0."""
        local, _, down = self._boundary
        times = [[settled(x) for x in row_solve(row, -local)] for row in down]
        return np.asarray(self._first @ np.array(times, dtype=object))

    def _above(self, first: Array, entering: Array) -> tuple[Formula, ...]:
        """The numerators of the PGF of the levels from 2, from level 1 and the flow up into it."""
        _, local, up = self._blocks
        return tuple(map(tree.lift, -(entering + first @ (local + up * Z)) @ self._inverse[1]))

    @lazy
    def problem(self) -> KernelProblem:
        kernel, first = self._inverse[0], self._first
        numerators = self._above(first, self._ground @ self._boundary[1])
        pgf = tree.add(self._ground) + Z * tree.add(first) + Z**2 * tree.add(numerators) / kernel
        return KernelProblem(pgf, kernel, numerators, _names(first), len(first))

    def opening_steps(self) -> list[Step]:
        z, letter = sympy.Symbol("z"), self.problem.unknowns[0].partition("_")[0]
        row, matrix = (sympy.Function(name, commutative=False)(z) for name in "xA")
        names = f"{letter} pi_0 B_up A_local A_up"
        first, ground, rise, local, up = sympy.symbols(names, commutative=False)
        blocks = self._blocks[0] + self._blocks[1] * Z + self._blocks[2] * Z**2
        written = sympy.ImmutableMatrix([[to_sympy(entry) for entry in line] for line in blocks])
        text = (
            f"The row {letter} holds the probabilities of level 1, from which the balance of "
            "level 0 gives pi_0. The row x(z) is the PGF of the levels from 2 on, counted from "
            "there. A(z) is down + z local + z^2 up, in rates, and its determinant is the kernel."
        )
        equations = [(sympy.Function("A")(z), written)] * is_short(sympy.Tuple(*written))
        equations.append((row * matrix, -ground * rise - first * (local + z * up)))
        return [Step("Equation", text, equations)]

    @measure
    def load(self) -> Expr:
        """The mean drift up over the mean drift down."""
        down, _, up = self._blocks
        phases = stationary_row(self._generator)
        falls = settled(tree.add(phases @ down))
        return sympy.oo if sign(falls) == 0 else value(tree.add(phases @ up) / falls)

    @measure
    def level(self) -> Transform:
        return self.solved(self.problem.pgf)

    @lazy
    def _visits(self) -> Array:
        """The mean times in the phases of a level before the chain falls below it.

        Each row solves the equation of the levels, for a unit of flow that enters one phase.
        """
        size, rows = self.model.phases, []
        for phase, entering in enumerate(np.eye(size, dtype=object)):
            letter = self.problem.unknowns[0].partition("_")[0]
            times = np.array(unknown_symbols([f"{letter}_{phase}_{k}" for k in range(size)]))
            leaving, numerators = tree.add(times @ self._blocks[0]), self._above(times, entering)
            problem = KernelProblem(leaving, self._inverse[0], numerators, _names(times), size)
            rows.append([from_sympy(x) for x in resolve(problem, self.samples).unknowns.values()])
        return np.array(rows, dtype=object)

    @measure
    def G(self) -> Array:
        return _written(self._visits @ self._blocks[0])

    @measure
    def R(self) -> Array:
        return _written(self._blocks[2] @ self._visits)

    @query
    def pi(self, n: Any) -> Array:
        """The stationary probabilities of the phases of level n; for several n, one row each."""
        levels, is_whole = floored(n)
        if not (is_whole & (levels >= 0) & np.isfinite(levels)).all():
            raise ModelError("a level must be a whole number, at least 0")
        require_tabulated(levels.max(initial=0))
        rows = [self._level(int(level)) for level in levels.flat]
        if len({len(row) for row in rows}) > 1:
            raise ModelError("level 0 has another number of phases; ask for pi(0) by itself")
        width = len(rows[0]) if rows else self.model.phases
        return _written(np.array(rows, dtype=object).reshape(*levels.shape, width))

    def _level(self, level: int) -> list[Formula]:
        apply, problem = self.resolution.apply, self.problem
        if level < 2:
            return [apply(tree.lift(each)) for each in (self._first if level else self._ground)]
        return [term(apply(each / problem.kernel), level - 2) for each in problem.numerators]


def _names(unknowns: Array) -> tuple[str, ...]:
    return tuple(each.label for each in unknowns)


def _written(array: Array) -> Array:
    """Last entries first, since ``values`` wants the highest series terms first."""
    return packed(values([tree.lift(each) for each in array.flat][::-1])[::-1], array.shape)
