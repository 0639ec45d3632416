"""The Distributions of the transform road: a PGF, read by series arithmetic."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy, to_sympy
from qderive.models.formula.tree import Formula, Number, Operand
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.moments import raw_from_factorial
from qderive.models.numbers import as_formula, as_number, is_symbolic, sign
from qderive.models.results.arguments import packed
from qderive.models.results.distribution import CountDistribution, Tail
from qderive.symbolic.constants import ComputedComplex
from qderive.symbolic.kernel.polynomial_zeros import is_rational, polynomials
from qderive.symbolic.laws.general_term import general_term
from qderive.symbolic.laws.poles import diverges_at, first_pole
from qderive.symbolic.values import Z, at_one, of, term, tidy, value, values


class Written:
    """What the laws of this road share: a name, and what is known of unspecified laws."""

    name = "the formula"
    _zero_at_origin: frozenset[str] = frozenset()
    _times: frozenset[str] = frozenset()  # these functions are LSTs, and the others PGFs

    def _value(self, formula: Operand) -> Expr:
        return value(formula, self._zero_at_origin, self._times)

    def _all_values(self, formulas: Sequence[Formula]) -> list[Expr]:
        return values(formulas, self._zero_at_origin, self._times)


class WrittenLaw(Written, ABC):
    """The law of one count or time, whose moments are formulas."""

    @abstractmethod
    def _raw(self, order: int) -> Formula: ...

    def var(self) -> Expr:
        """The variance."""
        return self._value(self._raw(2) - self._raw(1) ** 2)

    def std(self) -> Expr:
        """The standard deviation."""
        return sympy.sqrt(self.var())

    def _moment(self, order: int) -> Expr:
        return self._value(self._raw(order))

    def _constant(self, value: int) -> Expr:
        return sympy.Integer(value)


class Transform(WrittenLaw, CountDistribution):
    """The law with this PGF in z."""

    def __init__(self, formula: Formula) -> None:
        self._formula = formula

    def __mul__(self, other: Formula) -> Transform:
        return Transform(self._formula * other)

    def pmf(self, n: Any) -> Any:
        """``P(X = n)``. For a rational PGF n may be a symbol, which stands for 0, 1, 2, ..."""
        return self._in_count("pmf", n) if _is_open(n) else super().pmf(n)

    def cdf(self, x: Any) -> Any:
        """``P(X <= x)``. For a rational PGF x may be a symbol, which stands for 0, 1, 2, ..."""
        return self._in_count("cdf", x) if _is_open(x) else super().cdf(x)

    def sf(self, x: Any) -> Any:
        """``P(X > x)``. For a rational PGF x may be a symbol, which stands for 0, 1, 2, ..."""
        return self._in_count("sf", x) if _is_open(x) else super().sf(x)

    def _in_count(self, kind: str, count: Any) -> Expr:
        series = self._series[kind]
        return general_term(series, to_sympy(as_formula(count)), self._zero_at_origin, self._times)

    def tail(self) -> Tail:
        """The decay and the constant of the geometric tail."""
        pole = first_pole(self._formula)
        residue = tree.coefficient(self._formula, "z", pole, -1)
        return Tail(
            1 / to_sympy(pole),
            self._value(residue / (pole * (1 - pole))),
            sympy.log(to_sympy(pole)),
        )

    def _taylor(self, order: int) -> Formula:
        return at_one(self._formula, order)

    def _raw(self, order: int) -> Formula:
        return tree.lift(
            raw_from_factorial(
                [1, *(math.factorial(k) * self._taylor(k) for k in range(1, order + 1))]
            )
        )

    def _factorial_moment(self, order: int) -> Expr:
        return self._value(math.factorial(order) * self._taylor(order))

    @lazy
    def _series(self) -> dict[str, Formula]:
        pgf = self._formula
        return {"pmf": pgf, "cdf": pgf / (1 - Z), "sf": (1 - pgf) / (1 - Z)}

    def _probability(self, kind: str, count: int) -> Formula:
        return term(self._series[kind], count)

    def _probabilities(self, kind: str, counts: Array) -> Array:
        falling = sorted(set(counts.tolist()), reverse=True)
        found = self._all_values([self._probability(kind, n) for n in falling])
        by_count = dict(zip(falling, found, strict=True))
        return packed([by_count[n] for n in counts.tolist()], counts.shape)

    def _pgf(self, z: Any) -> Expr:
        point = as_point(z)
        if is_symbolic(point):
            return self._written.xreplace({to_sympy(Z): to_sympy(point)})
        if point.whole_number == 0:
            return self.pmf(0)
        return point_value(self._formula, point, self._zero_at_origin, self._times)

    @lazy
    def _written(self) -> Expr:
        return tidy(self._formula, self._times)

    def _compare(self, kind: str, count: int, level: Number) -> int:
        order = sign(self._probability(kind, count) - level)
        if order is None:
            raise UnsupportedError("a quantile needs numbers for all symbols and laws")
        return order

    def _quantile(self, level: Number, guess: int = 0) -> Expr:
        return sympy.Integer(found) if (found := super()._quantile(level)) < math.inf else sympy.oo

    def _largest_value(self) -> float:
        if not is_rational(self._formula):
            raise UnsupportedError("the end of the support cannot be read off this PGF; use solve")
        top, bottom = polynomials(self._formula)
        return math.inf if bottom.degree() else int(top.degree())

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {sympy.latex(self._written)}$"


class GroupedTransform(Transform):
    """The law of ``X // size``, from the PGF of X."""

    def __init__(self, pgf: Formula, size: int, delay: int = 0) -> None:
        self._whole, self._size = Transform(pgf * Z ** (size * delay)), size

    @lazy
    def _formula(self) -> Formula:
        """Averaging over all roots of z keeps every size-th term of a series."""
        if is_symbolic(at_one(self._whole._formula)) and self._size > 4:
            raise UnsupportedError(
                "with symbols, the wait is served for up to 4 servers; give numbers"
            )
        size, root = self._size, Z ** Fraction(1, self._size)
        turns = (sympy.exp(2 * sympy.pi * sympy.I * k / size) for k in range(size))
        points = [from_sympy(turn) * root for turn in turns]
        terms = (of(self._whole._formula, point) / (1 - 1 / point) for point in points)
        return (1 - 1 / Z) * tree.add(terms) / size

    def _probability(self, kind: str, count: int) -> Formula:
        last = (count + 1) * self._size - 1
        if kind != "pmf":
            return self._whole._probability(kind, last)
        return tree.add(self._whole._probability(kind, last - k) for k in range(self._size))


def _is_open(count: Any) -> bool:
    return isinstance(count, str | sympy.Expr) and is_symbolic(as_number(count, "the argument"))


def as_point(point: Any) -> Formula:
    if isinstance(point, complex | np.complexfloating) or hasattr(point, "_mpc_"):
        return as_formula(point.real) + as_formula(point.imag) * from_sympy(sympy.I)
    return as_formula(point)


def point_value(
    formula: Formula,
    point: Formula,
    zero_at_origin: frozenset[str],
    times: frozenset[str] = frozenset(),
) -> Expr:
    """A formula in z at a number, where 0/0 stands for the limit."""
    limit = tree.coefficient(formula, "z", point, 0)
    if is_symbolic(limit):
        return value(limit, zero_at_origin, times)
    require_convergence([formula], point)
    return value(limit) if to_sympy(point).is_extended_real else ComputedComplex("", limit)


def require_convergence(formulas: Sequence[Formula], point: Formula) -> None:
    if any(not is_symbolic(at_one(each)) and diverges_at(each, point) for each in formulas):
        raise ModelError(f"the PGF diverges at {point}; pgf(z).subs(...) gives its continuation")
