"""A joint PGF given by one formula, read along lines through a point.

On a line, a formula in several variables is one in z alone, and its term of degree n is a
polynomial in the direction. Interpolation over a few directions separates the mixed terms.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.formula.tree import Formula, Operand
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.moments import lagrange_terms, raw_from_factorial
from qderive.models.numbers import is_symbolic
from qderive.symbolic.distribution import Joint, Transform, as_point
from qderive.symbolic.values import Z, term


def variables(count: int) -> list[Formula]:
    return [tree.symbol(f"__z{k}") for k in range(count)]


class Lines:
    """The Taylor coefficients of a formula in ``variables(count)``, around one point."""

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
        weights = _weights(degree)
        return tree.add(
            math.prod(weights[k][power] for k, power in zip(nodes, powers[1:], strict=True))
            * term(self._along(nodes), degree)
            for nodes in itertools.product(range(degree + 1), repeat=len(powers) - 1)
        )


@cache
def _weights(degree: int) -> list[list[Fraction]]:
    return lagrange_terms([k + 2 for k in range(degree + 1)])


class JointTransform(Joint):
    def __init__(self, formula: Formula, marginals: Sequence[Formula]) -> None:
        self._formula, self._marginals, self.dimensions = formula, marginals, len(marginals)

    def marginal(self, index: int) -> Transform:
        law = Transform(self._marginals[index])
        law.zero_at_origin, law.times = self.zero_at_origin, self.times
        return law

    @lazy
    def _around(self) -> list[Lines]:
        return [Lines(self._formula, [center] * self.dimensions) for center in (0, 1)]

    def _masses(self, points: Array) -> list[Formula]:
        return [self._around[0][point] for point in points.tolist()]

    def _raw(self, *orders: int) -> Formula:
        def raw(done: tuple[int, ...]) -> Operand:
            if len(done) == len(orders):
                return self._around[1][done]
            terms = [math.factorial(k) * raw((*done, k)) for k in range(orders[len(done)] + 1)]
            return tree.lift(raw_from_factorial(terms))

        return tree.lift(raw(()))

    def _in_variables(self, places: Sequence[Formula]) -> Formula:
        return self._formula.substitute(
            {x.label: at for x, at in zip(variables(self.dimensions), places, strict=True)}
        )

    def _pgf(self, *points: Any) -> Expr:
        places = [as_point(point) for point in points]
        if any(map(is_symbolic, places)):
            return to_sympy(self._in_variables(places))
        self._require_convergence([[each] for each in self._marginals], places)
        return self._number(Lines(self._formula, places)[[0] * self.dimensions], places)
