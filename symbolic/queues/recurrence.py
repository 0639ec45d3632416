"""Recurrence: from the user's rule to its functional equation and kernel.

For large X the next value is ``max(X + B - S, 0) + A``. With S of rational PGF, the max adds
``(z - 1) p(z) / D(z)`` to the transform, where D(z) is the reversed denominator of S and p an
unknown polynomial. With a DBMAP, PGFs are rows over its phases.
"""

from __future__ import annotations

import numpy as np
import sympy

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.formula.tree import Formula
from qderive.models.laws.phases import stationary_row, with_diagonal, zeros
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import sign
from qderive.models.queues.recurrence import Recurrence
from qderive.models.queues.rules import Terms, Update
from qderive.models.results.solution import measure
from qderive.symbolic.algebra.matrices import adjugate
from qderive.symbolic.algebra.rational import RationalPGF, polynomial
from qderive.symbolic.deriver import Deriver, mean_of, pgf_symbol, unknown_symbols
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.steps import Step, is_short
from qderive.symbolic.values import Z, settled, term, value

_each = np.frompyfunc(lambda function, entry: function(tree.lift(entry)), 2, 1)


class RecurrenceDeriver(Deriver[Recurrence]):
    def validate(self) -> None:
        if self.model._parsed.high.cap is None:
            super().validate()

    @lazy
    def _moves(self) -> Array:
        source = self.model.source
        return (
            np.eye(1, dtype=object)
            if source is None
            else np.asarray(sum(source[1]._exact_matrices))
        )

    @lazy
    def _same(self) -> Array:
        return np.eye(len(self._moves), dtype=object)

    def _added(self, terms: Terms, number: int) -> Array:
        total = self._same * Z**number
        for name, factor in terms:
            if name in self.model.laws:
                total = total * self.model.laws[name]._pgf(Z**factor)
            elif self.model.source:
                parts = zip(
                    self.model.source[1]._exact_matrices, self.model.source[1]._laws, strict=True
                )
                total = total @ sum(matrix * law._pgf(Z**factor) for matrix, law in parts)
        return np.asarray(total)

    def _inputs(self, update: Update) -> tuple[Array, Array]:
        after = self._added(update.after, update.constant)
        is_unused = self.model.source and self.model.source[0] not in update.names
        return self._added(
            update.before, max(update.shift, 0)
        ), after @ self._moves if is_unused else after

    def _next(self, update: Update, state: int, cap: int | None) -> Array:
        """The PGF of the next X from one state."""
        (before, after), taken = self._inputs(update), self.model._taken(update)
        atoms, start = taken._atoms(), state * update.has_state
        if atoms is None and update.before:
            raise UnsupportedError(
                "with a cap or in a low state, derive needs X + B - S to have B constant "
                "or S bounded; use solve"
            )
        if atoms is None:
            top = start + max(update.shift, 0)
            masses = [settled(term(taken._pgf(Z), k)) for k in range(top)]
            atoms = dict(enumerate([*masses, 1 - tree.add(masses)]))  # type: ignore[arg-type]
        left = sum(
            _each(lambda f, n=int(str(count)): _reduced(f * Z**start, n), before) * mass
            for count, mass in atoms.items()
        )
        whole = np.asarray(left @ after)
        return whole if cap is None else np.asarray(_each(lambda f: _capped(f, cap), whole))

    def _unknown_rows(self, count: int) -> Array:
        size = len(self._same)
        return np.array(unknown_symbols(self.unknown_names(count * size)), dtype=object).reshape(
            count, size
        )

    def _changes(self, rows: Array, updates: list[Update], cap: int | None) -> Array:
        """The sum over some states of their probability times (next PGF - own PGF)."""
        pairs = enumerate(zip(rows, updates, strict=True))
        changes = (
            row @ self._next(u, x, None if u.cap == cap else u.cap) - row * Z**x
            for x, (row, u) in pairs
        )
        return np.asarray(sum(changes, zeros(len(self._same))))

    @lazy
    def problem(self) -> KernelProblem:
        cap = self.model._parsed.high.cap
        return self._unlimited() if cap is None else self._limited(cap)

    def _limited(self, cap: int) -> KernelProblem:
        """The balance equations below the cap are the conditions of a kernel z**cap."""
        rule, rows = self.model._parsed, self._unknown_rows(cap + 1)
        changes = self._changes(rows, [*rule.low, *[rule.high] * (cap + 1)][: cap + 1], cap)
        pgf = tree.add(tree.add(row) * Z**state for state, row in enumerate(rows))
        balanced = rows.sum(axis=0) @ (self._moves - self._same) * Z**cap
        # The rows at z**cap say that the phases by themselves are stationary.
        low = (
            _each(lambda f: _below(f, cap), changes) if self.model.source else changes
        ) + balanced
        size = cap + bool(self.model.source)
        return KernelProblem(
            pgf, Z**size, tuple(map(tree.lift, low)), tuple(x.label for x in rows.flat), size
        )

    def _unlimited(self) -> KernelProblem:
        rule, taken = (
            self.model._parsed,
            RationalPGF.of(self.model._taken(self.model._parsed.high), "what is subtracted"),
        )
        (before, after), low, depth = self._inputs(rule.high), len(rule.low), taken.degree
        top, bottom = (polynomial(side, 1, Z) for side in (taken.top, taken.bottom))
        rows = self._unknown_rows(low + depth * rule.high.has_floor)
        # For a constant S this basis makes the unknowns the probabilities of X + B.
        floor = sum(
            (row * (Z**depth - Z**k) for k, row in enumerate(rows[low:])), zeros(len(self._same))
        )
        changes = self._changes(rows[:low], list(rule.low), None)
        kernel, cofactors = _inverse_parts(self._same * bottom - before @ after * top)
        high = (floor @ after + changes * bottom) @ cofactors
        served = (floor + changes @ before * top) @ cofactors * Z**low
        pgf = tree.add(high) / kernel + tree.add(
            tree.add(row) * Z**k for k, row in enumerate(rows[:low])
        )
        numerators = [*(high if low else ()), *(served if rule.high.has_floor else ())] or [*high]
        names = tuple(each.label for each in rows.flat)
        return KernelProblem(
            pgf,
            kernel * Z**low,
            tuple(map(tree.lift, numerators)),
            names,
            depth * len(self._same) + low,
        )

    def opening_steps(self) -> list[Step]:
        rule = self.model._parsed
        laws = [(pgf_symbol(name), to_sympy(law._pgf(Z))) for name, law in self.model.laws.items()]
        equations = [pair for pair in laws if pair[0] != pair[1] and is_short(pair[1])]
        text = f"The next X is {self.model._arguments['rule']}."
        if rule.high.cap is not None:
            return [
                Step(
                    "Equation",
                    f"{text} The unknowns are its probabilities up to the cap, and the "
                    "conditions are their balance equations.",
                    equations,
                )
            ]
        kernel = to_sympy(self.problem.kernel / Z ** len(rule.low))
        sides = (
            pgf_symbol("X") * kernel,
            sympy.Add(*(each * kernel for each in sympy.Add.make_args(to_sympy(self.problem.pgf)))),
        )
        text += (
            " The unknowns weigh the states near 0, where the rule departs from a random walk. "
            "Stationarity gives"
        )
        return [
            Step(
                "Equation", text, [*equations, *([sides] if is_short(sympy.Tuple(*sides)) else [])]
            )
        ]

    @measure
    def load(self) -> Expr:
        high = self.model._parsed.high
        before, after = self._inputs(high)
        weights = stationary_row(with_diagonal(self._moves, zeros(len(self._moves))))
        added, taken = (
            mean_of(tree.add(weights @ before @ after)),
            mean_of(self.model._taken(high)._pgf(Z)),
        )
        return sympy.oo if sign(taken) == 0 else value(added / taken)

    @measure
    def queue_length(self) -> Transform:
        return self.solved(self.problem.pgf)


def _inverse_parts(matrix: Array) -> tuple[Formula, Array]:
    return (
        (tree.lift(matrix[0, 0]), np.eye(1, dtype=object)) if len(matrix) == 1 else adjugate(matrix)
    )


def _first_terms(pgf: Formula, count: int) -> list[Formula]:
    return [settled(term(pgf, k)) for k in range(count)]


def _reduced(pgf: Formula, count: int) -> Formula:
    """The PGF of ``max(Y - count, 0)``."""
    low = (mass * (Z**count - Z**k) for k, mass in enumerate(_first_terms(pgf, count)))
    return (pgf + tree.add(low)) / Z**count


def _capped(pgf: Formula, cap: int) -> Formula:
    low = (mass * (Z**k - Z**cap) for k, mass in enumerate(_first_terms(pgf, cap)))
    return settled(tree.coefficient(pgf, "z", 1, 0)) * Z**cap + tree.add(low)


def _below(formula: Formula, count: int) -> Formula:
    """The part of a series below this power, for a formula that is linear in unknowns."""
    return tree.add(each * Z**k for k, each in enumerate(_first_terms(formula, count)))
