"""An LST at the matrix -D(z): the matrix PGF of the arrivals within a time."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import acb, acb_series, arb

from qderive.models.errors import AccuracyError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.rings import Balls, NotRationalError, Program, Ring
from qderive.models.formula.series import Series
from qderive.models.formula.tree import Formula
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.precision import Ball, current_bits, power_of_two
from qderive.symbolic.algebra.rational import is_ratio
from qderive.symbolic.continuous.fractions import Terms, sides
from qderive.symbolic.values import Z, at_one, of, settled

_MOST_STATES = 24  # phases of the arrivals times the degree of the LST
_MOST_TICKS = 20_000


def arrivals_within(
    lst: Formula, generator: Array, speed: Formula, name: str
) -> tuple[Array, Array]:
    """Matrices P and Q that commute with the generator D(z), such that ``P / Q`` is the LST, a
    formula in z, at -D(z). No rate of leaving a phase is above ``speed``.
    """
    identity = np.eye(len(generator), dtype=object)
    if len(generator) == 1:
        return identity * of(lst, -generator[0, 0]), identity
    if is_ratio(lst):
        top, bottom = sides(lst)
        if (len(bottom) - 1) * len(generator) > _MOST_STATES:
            raise UnsupportedError(
                f"derive counts customers for up to {_MOST_STATES} pairs of an arrival phase and "
                "a service phase; use solve"
            )
        return _polynomial(top, -generator), _polynomial(bottom, -generator)
    formulas = [lst, *map(tree.lift, generator.flat)]
    if not any(each.symbols - {"z"} or each.functions for each in formulas):
        steps = tuple(map(tree.lift, (identity + generator / speed).flat))
        whole = _Uniformized(of(lst, speed * (1 - Z)), steps, len(generator))
        entries = [_Entry(f"{name}_{i}{j}", whole, (i, j)) for i, j in np.ndindex(identity.shape)]
        nodes = [Formula("apply", (Z,), entry) for entry in entries]
        return np.array(nodes).reshape(identity.shape), identity
    if len(generator) == 2:
        return _by_eigenvalues(lst, -generator), identity
    raise UnsupportedError(
        "with symbols and a service time whose LST is not rational, derive counts customers for "
        "up to 2 phases; give numbers, for derive or solve"
    )


def _polynomial(terms: Terms, matrix: Array) -> Array:
    identity = np.eye(len(matrix), dtype=object)
    total = identity * terms[-1]
    for each in reversed(terms[:-1]):
        total = total @ matrix + identity * each
    return np.asarray(total)


def _by_eigenvalues(lst: Formula, matrix: Array) -> Array:
    """Sylvester's formula for order 2."""
    (a, b), (c, d) = matrix
    middle, identity = (a + d) / 2, np.eye(2, dtype=object)
    # At z = 1 one eigenvalue is 0, so the root is `middle` there: scaled, it is exactly 1.
    unit = settled(at_one(middle))
    spread = unit * (((a - d) ** 2 / 4 + b * c) / unit**2) ** Fraction(1, 2)
    low, high = of(lst, middle - spread), of(lst, middle + spread)
    slope = (high - low) / (2 * spread)
    return np.asarray(identity * ((low + high) / 2) + (matrix - identity * middle) * slope)


@dataclass(frozen=True)
class _Uniformized:
    """``sum(c[n] S(z)**n)``, where ``ticks`` is the PGF of c, and S(z), given row by row in
    ``steps``, is the PGF of a stochastic matrix.
    """

    ticks: Formula
    steps: tuple[Formula, ...]
    size: int

    @lazy
    def _latest(self) -> list[Any]:
        """All entries are asked for at one argument in a row."""
        return [None, None]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.ticks, self.steps, self.size)

    def at(self, ring: Balls, argument: Any) -> Array:
        if self._latest[0] is not argument:
            self._latest[:] = argument, self._enclosed(ring, argument)
        return np.asarray(self._latest[1])

    def _enclosed(self, ring: Balls, argument: Any) -> Array:
        given = argument.taylor_terms() if isinstance(argument, Series) else [argument]
        length = len(given)
        if abs(given[0]) > 1:
            raise UnsupportedError("this PGF is known in the closed unit disk only; use solve")
        found = Program(self.steps).run(ring, {"z": argument})
        terms = np.array([_terms(each, length) for each in found]).reshape(self.size, self.size, -1)
        sizes = np.frompyfunc(acb.abs_upper, 1, 1)(terms).sum(axis=1)
        growth = [0, *(max(each.upper() for each in column) for column in sizes.T[1:])]
        masses, errors = self._head(ring, acb_series(growth, prec=length), length)
        columns = [
            [acb_series(list(x), prec=length) for x in each] for each in terms.swapaxes(0, 1)
        ]
        noise = acb_series([acb(arb(0, each), arb(0, each)) for each in errors], prec=length)
        rows = []
        for phase in range(self.size):
            row = [acb_series([], prec=length)] * self.size
            for mass in reversed(masses):
                row = [sum(map(operator.mul, row, column)) for column in columns]
                row[phase] += mass
            rows.append([_terms(each + noise, length) for each in row])
        return np.array(rows)

    def _head(self, ring: Balls, growth: Any, length: int) -> tuple[list[Ball], list[Ball]]:
        """Enough of the c[n], and for each power of the series a bound on what the rest adds.

        In the disk the norm of S is at most 1, so the series ``1 + growth`` majorizes it.
        """
        around = ring.expand(self.ticks, "z", tree.lift(1), length)
        whole = _composed(_terms(around, length), growth, length)
        count = 32
        while count < _MOST_TICKS:
            masses = _terms(ring.expand(self.ticks, "z", tree.lift(0), count), count)
            head = _composed(masses, 1 + growth, length)
            gaps = [a - b for a, b in zip(whole, head, strict=True)]
            small = power_of_two(-current_bits())
            if all(
                gap.contains(0) or abs(gap) < small * abs(size)
                for gap, size in zip(gaps, whole, strict=True)
            ):
                return masses, [gap.abs_upper() for gap in gaps]
            count = count * 3 // 2
        raise AccuracyError("a service time holds too many moves of the phase; use solve")


def _composed(terms: list[Ball], inner: Any, length: int) -> list[Ball]:
    total = acb_series([], prec=length)
    for each in reversed(terms):
        total = total * inner + each
    return _terms(total, length)


def _terms(value: Any, length: int) -> list[Ball]:
    if isinstance(value, Series):
        return [value[k] for k in range(length)]
    known = value.coeffs() if isinstance(value, acb_series) else [value]
    return [*known, *[acb(0)] * length][:length]


@dataclass(frozen=True)
class _Entry:
    """One entry of that matrix, as a function that formulas can apply."""

    name: str
    whole: _Uniformized
    place: tuple[int, int]

    def evaluate(self, ring: Ring, argument: Any) -> Any:
        if not isinstance(ring, Balls):
            raise NotRationalError
        terms = list(self.whole.at(ring, argument)[self.place])
        return Series(ring, 0, terms) if isinstance(argument, Series) else terms[0]
