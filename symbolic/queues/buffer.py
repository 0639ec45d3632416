"""SlottedBuffer with unlimited room, from Ishizaki's (3.15)."""

from __future__ import annotations

import numpy as np
import sympy

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy, to_sympy
from qderive.models.formula.tree import Formula
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import whole
from qderive.models.queues.slotted import SlottedBuffer
from qderive.models.results.distribution import require_tabulated
from qderive.models.results.solution import measure, query
from qderive.symbolic.algebra.matrices import adjugate
from qderive.symbolic.deriver import Deriver, mean_of, per_customer, pgf_symbol, unknown_symbols
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.steps import Step, is_short
from qderive.symbolic.values import Z, term, value


class BufferDeriver(Deriver[SlottedBuffer]):
    def validate(self) -> None:
        if self.model.capacity is not None:
            raise UnsupportedError(
                "a finite buffer has no kernel; use solve, with digits= for accuracy"
            )
        super().validate()

    @lazy
    def arrivals(self) -> Array:
        """The matrix A(z)."""
        source = self.model.arrivals
        parts = zip(source._exact_matrices, source._laws, strict=True)
        return np.asarray(sum(matrix * law._pgf(Z) for matrix, law in parts))

    @lazy
    def _empty(self) -> Array:
        return np.array(unknown_symbols(self.unknown_names(len(self.arrivals))), dtype=object)

    @lazy
    def problem(self) -> KernelProblem:
        """The conditions are on the queue after service, where a singular A(0) hides nothing."""
        size = len(self.arrivals)
        kernel, cofactors = adjugate(np.eye(size, dtype=object) * Z - self.arrivals)
        numerators = tuple((self._empty @ cofactors) * (Z - 1))
        pgf = Z * tree.add(numerators) / kernel - (Z - 1) * tree.add(self._empty)
        return KernelProblem(
            pgf, kernel, numerators, tuple(each.label for each in self._empty), size
        )

    def opening_steps(self) -> list[Step]:
        z, (row, matrix) = (
            sympy.Symbol("z"),
            (sympy.Function(name, commutative=False) for name in "xA"),
        )
        letter = self.problem.unknowns[0].partition("_")[0]
        empty, identity = sympy.symbols(f"{letter} I", commutative=False)
        written = sympy.ImmutableMatrix(
            [[to_sympy(entry) for entry in line] for line in self.arrivals]
        )
        text = (
            f"The row x(z) is the PGF of the number in the system by phase, and {letter} = x(0). "
            "The kernel is the determinant of zI - A(z), and X(z) is the sum of x(z)."
        )
        equations = [(pgf_symbol("A"), written)] * is_short(sympy.Tuple(*written))
        equations.append((row(z) * (z * identity - matrix(z)), (z - 1) * empty * matrix(z)))
        return [Step("Equation", text, equations)]

    @measure
    def load(self) -> Expr:
        source = self.model.arrivals
        # Every row of the adjugate of I - U is proportional to the stationary vector.
        weights = adjugate(np.eye(source.phases, dtype=object) - sum(source._exact_matrices))[1][0]
        parts = zip(source._exact_matrices, source._laws, strict=True)
        rate = tree.add(tree.add(weights @ matrix) * mean_of(law._pgf(Z)) for matrix, law in parts)
        return value(rate / tree.add(weights))

    @measure
    def queue_length(self) -> Transform:
        return self.solved(self.problem.pgf)

    @measure
    def work(self) -> Transform:
        return self.solved(self.problem.pgf)

    @measure
    def waiting_time(self) -> Transform:
        return self._per_customer((self.problem.pgf - tree.add(self._empty)) / Z)

    @measure
    def sojourn_time(self) -> Transform:
        return self.waiting_time * Z

    @measure
    def queue_length_at_departures(self) -> Transform:
        return self._per_customer(self.problem.pgf - self._arrivals_to_empty)

    @measure
    def loss_probability(self) -> Expr:
        return sympy.S.Zero

    @query
    def approximate_loss(self, capacity: int) -> Expr:
        """Ishizaki's (3.23)."""
        capacity, load = whole(capacity, 1, "capacity"), from_sympy(self.load)
        require_tabulated(capacity)
        beyond = term(self.resolution.apply((1 - self.problem.pgf) / (1 - Z)), capacity)
        if self.model.timing == "late":
            rest = (load - self.problem.pgf + self._arrivals_to_empty) / (1 - Z)
            beyond = term(self.resolution.apply(rest), capacity - 1)
        return value(per_customer((1 - load) * beyond / (1 - beyond), load))

    @property
    def _arrivals_to_empty(self) -> Formula:
        return tree.add(self._empty @ self.arrivals)

    def _per_customer(self, formula: Formula) -> Transform:
        return self.solved(per_customer(formula, from_sympy(self.load)))
