"""The joint laws of the transform road."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import Any

import sympy
from flint import fmpz_poly

from qderive.models.errors import FormulaError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy, to_sympy
from qderive.models.formula.tree import Formula, Operand
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.moments import raw_from_factorial
from qderive.models.numbers import is_symbolic, sign
from qderive.models.queues.parts import no_correlation
from qderive.models.results.arguments import packed
from qderive.models.results.joint import JointDistribution
from qderive.symbolic.constants import ComputedComplex
from qderive.symbolic.laws.distribution import Transform, Written, as_point, require_convergence
from qderive.symbolic.values import Z, at_one, of, settled, term


class Joint(Written, JointDistribution):
    """What the joint laws of this road share."""

    @abstractmethod
    def _marginal(self, index: int) -> Transform: ...

    @abstractmethod
    def _masses(self, points: Array) -> list[Formula]: ...

    @abstractmethod
    def _raw(self, *orders: int) -> Formula: ...

    @abstractmethod
    def _in_variables(self, places: Sequence[Formula]) -> Formula: ...

    def _zero(self) -> Expr:
        return sympy.S.Zero

    def _probabilities(self, points: Array) -> Array:
        return packed(self._all_values(self._masses(points)[::-1])[::-1], (len(points),))

    def _number(self, formula: Formula, places: Sequence[Formula]) -> Expr:
        is_real = all(to_sympy(place).is_extended_real for place in places)
        return (
            self._value(formula)
            if is_real or is_symbolic(formula)
            else ComputedComplex("", formula)
        )

    def _require_convergence(
        self, factors: Sequence[Sequence[Formula]], places: Sequence[Formula]
    ) -> None:
        for formulas, place in zip(factors, places, strict=True):
            if not is_symbolic(place):
                require_convergence(formulas, place)

    def _moment(self, orders: tuple[int, ...]) -> Expr:
        return self._value(self._raw(*orders))

    def _covariance(self, first: int, second: int) -> Expr:
        if first == second:
            return self._value(self._marginal(first)._raw(2) - self._marginal(first)._raw(1) ** 2)
        both = self._raw(*(int(k in (first, second)) for k in range(self.dimensions)))
        return self._value(both - self._marginal(first)._raw(1) * self._marginal(second)._raw(1))

    def _correlation(self, first: int, second: int) -> Expr:
        spread = self._covariance(first, first) * self._covariance(second, second)
        if sign(from_sympy(spread)) == 0:
            raise no_correlation()
        return (
            sympy.S.One if first == second else self._covariance(first, second) / sympy.sqrt(spread)
        )


class PairTransform(Joint):
    """A joint PGF that is a sum of products ``first(z1) * second(z2)``."""

    dimensions = 2

    def __init__(self, pairs: Sequence[tuple[Formula, Formula]], *marginals: Formula) -> None:
        self._pairs, self._marginals = pairs, marginals

    def _marginal(self, index: int) -> Transform:
        if not self._marginals:
            self._marginals = tuple(
                tree.add(pair[k] * settled(at_one(pair[1 - k])) for pair in self._pairs)
                for k in (0, 1)
            )
        return Transform(self._marginals[index])

    def _masses(self, points: Array) -> list[Formula]:
        return [
            tree.add(term(a, i) * term(b, j) for a, b in self._pairs) for i, j in points.tolist()
        ]

    def _pgf(self, *points: Any) -> Expr:
        places = [as_point(point) for point in points]
        self._require_convergence(list(zip(*self._pairs, strict=True)), places)

        def factor(formula: Formula, place: Formula) -> Formula:
            limit = (
                of(formula, place)
                if is_symbolic(place)
                else tree.coefficient(formula, "z", place, 0)
            )
            return (
                from_sympy(self._number(limit, [place]))
                if is_mixed and not is_symbolic(place)
                else limit
            )

        is_mixed = any(map(is_symbolic, places))
        total = tree.add(tree.multiply(map(factor, pair, places)) for pair in self._pairs)
        return to_sympy(total) if is_mixed else self._number(total, places)

    def _in_variables(self, places: Sequence[Formula]) -> Formula:
        return tree.add(tree.multiply(map(of, pair, places)) for pair in self._pairs)

    def _raw(self, *orders: int) -> Formula:
        return tree.add(tree.multiply(map(_raw_moment, pair, orders)) for pair in self._pairs)


def _raw_moment(pgf: Formula, order: int) -> Formula:
    """For masses of any total."""
    return tree.lift(
        raw_from_factorial([math.factorial(k) * at_one(pgf, k) for k in range(order + 1)])
    )


def raw_from_binomial(binomial: Callable[[tuple[int, ...]], Operand], *orders: int) -> Formula:
    """A mixed raw moment from the mixed binomial moments, one variable at a time."""

    def raw(done: tuple[int, ...]) -> Operand:
        if len(done) == len(orders):
            return binomial(done)
        terms = [math.factorial(k) * raw((*done, k)) for k in range(orders[len(done)] + 1)]
        return tree.lift(raw_from_factorial(terms))

    return tree.lift(raw(()))


def variables(count: int) -> list[Formula]:
    return [tree.symbol(f"__z{k}") for k in range(count)]


class Lines:
    """The Taylor coefficients of a formula in ``variables(count)``, around one point.

    On a line through it the formula is one in z alone, and its term of degree n is a polynomial
    in the direction. Interpolation over a few directions separates the mixed terms.
    """

    def __init__(self, formula: Formula, center: Sequence[Operand]) -> None:
        self.formula, self.center = formula, center
        self._lines: dict[tuple[int, ...], Formula] = {}

    def _along(self, nodes: tuple[int, ...]) -> Formula:
        if nodes not in self._lines:
            slopes = zip(
                variables(len(self.center)), self.center, (1, *(k + 2 for k in nodes)), strict=True
            )
            self._lines[nodes] = self.formula.substitute(
                {x.label: at + slope * Z for x, at, slope in slopes}
            )
        return self._lines[nodes]

    def __getitem__(self, powers: Sequence[int]) -> Formula:
        degree = sum(powers)
        weights = [_weights(degree, power) for power in powers[1:]]
        return tree.add(
            math.prod(each[k] for each, k in zip(weights, nodes, strict=True))
            * term(self._along(nodes), degree)
            for nodes in itertools.product(range(degree + 1), repeat=len(powers) - 1)
        )


@lru_cache(maxsize=1024)
def _weights(degree: int, power: int) -> list[Fraction]:
    """What the values of a polynomial at 2, 3, ... contribute to its term of this power."""
    lines = {node: fmpz_poly([-node, 1]) for node in range(2, degree + 3)}
    whole = math.prod(lines.values(), start=fmpz_poly([1]))
    parts = ((whole // line, node) for node, line in lines.items())
    return [Fraction(int(part[power]), int(part(node))) for part, node in parts]


class JointTransform(Joint):
    def __init__(self, formula: Formula, marginals: Sequence[Formula]) -> None:
        self._formula, self._marginals, self.dimensions = formula, marginals, len(marginals)

    def _marginal(self, index: int) -> Transform:
        law = Transform(self._marginals[index])
        law._zero_at_origin, law._times = self._zero_at_origin, self._times
        return law

    @lazy
    def _around(self) -> list[Lines]:
        return [Lines(self._formula, [center] * self.dimensions) for center in (0, 1)]

    def _masses(self, points: Array) -> list[Formula]:
        return [self._around[0][point] for point in points.tolist()]

    def _raw(self, *orders: int) -> Formula:
        return raw_from_binomial(self._around[1].__getitem__, *orders)

    def _in_variables(self, places: Sequence[Formula]) -> Formula:
        return self._formula.substitute(
            {x.label: at for x, at in zip(variables(self.dimensions), places, strict=True)}
        )

    def _pgf(self, *points: Any) -> Expr:
        places = [as_point(point) for point in points]
        if any(map(is_symbolic, places)):
            return self._written_at(places)
        self._require_convergence([[each] for each in self._marginals], places)
        return self._number(Lines(self._formula, places)[[0] * self.dimensions], places)

    def _written_at(self, places: Sequence[Formula]) -> Expr:
        """Where a number among the places makes the formula 0/0, its limit stands."""
        counted = [k for k, place in enumerate(places) if place.whole_number != 1]
        if len(counted) == 1:
            return self._marginal(counted[0])._pgf(places[counted[0]])
        with suppress(FormulaError):
            written = to_sympy(self._in_variables(places), self._times)
            if not written.has(sympy.nan, sympy.zoo):
                return written
        formula, pairs = self._formula, list(zip(variables(self.dimensions), places, strict=True))
        for x, place in (pair for pair in pairs if not is_symbolic(pair[1])):
            formula = from_sympy(self._value(tree.coefficient(formula, x.label, place, 0)))
        return to_sympy(formula.substitute({x.label: place for x, place in pairs}), self._times)
