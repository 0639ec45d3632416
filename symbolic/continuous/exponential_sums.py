"""Functions of time that are sums of terms ``c * u**k * exp(a * u)``, in exact arithmetic."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import sympy

from qderive.models.errors import UnsupportedError
from qderive.models.formula.bridge import Expr, from_sympy
from qderive.models.formula.tree import Formula
from qderive.models.matrices import Array
from qderive.symbolic.algebra.field import Field
from qderive.symbolic.algebra.matrices import in_ratios, minor_sums
from qderive.symbolic.algebra.ratio import Ratio

Term: TypeAlias = tuple[Ratio, int, Ratio]  # c, k and a

_MOST_PHASES = 8


class ExponentialSum:
    def __init__(self, field: Field, terms: Iterable[Term] = ()) -> None:
        merged: dict[tuple[int, str, str], Term] = {}
        for factor, power, rate in terms:
            key = power, str(rate.top), str(rate.bottom)
            merged[key] = (factor + merged[key][0] if key in merged else factor), power, rate
        reduced = ((field.reduced(c), k, a) for c, k, a in merged.values())
        self.field, self.terms = field, [term for term in reduced if term[0] != 0]

    @classmethod
    def constant(cls, field: Field, value: Ratio) -> ExponentialSum:
        return cls(field, [(value, 0, field.zero)])

    def __add__(self, other: ExponentialSum) -> ExponentialSum:
        return ExponentialSum(self.field, [*self.terms, *other.terms])

    def __mul__(self, other: ExponentialSum | Ratio) -> ExponentialSum:
        terms = [(other, 0, self.field.zero)] if isinstance(other, Ratio) else other.terms
        products = ((c * d, k + n, a + b) for c, k, a in self.terms for d, n, b in terms)
        return ExponentialSum(self.field, products)

    def _number(self, top: int, bottom: int = 1) -> Ratio:
        return self.field.number(Fraction(top, bottom))

    def convolved(self, rate: Ratio) -> ExponentialSum:
        """The y with ``y' = rate * y + self`` and ``y(0) = 0``."""
        terms: list[Term] = []
        for factor, power, own in self.terms:
            if self.field.is_zero(gap := own - rate):
                terms.append((factor * self._number(1, power + 1), power + 1, rate))
                continue
            for k in range(power, -1, -1):  # by parts
                factor = factor / gap * self._number(1 if k == power else -(k + 1))
                terms.append((factor, k, own))
            terms.append((-factor, 0, rate))
        return ExponentialSum(self.field, terms)

    def shifted(self, time: Ratio) -> ExponentialSum:
        """The function ``u -> self(time + u)``."""
        terms = (
            (c * self.field.exp(a * time) * self._number(math.comb(k, j)) * time ** (k - j), j, a)
            for c, k, a in self.terms
            for j in range(k + 1)
        )
        return ExponentialSum(self.field, terms)

    def at(self, time: Ratio) -> Ratio:
        values = (c * time**k * self.field.exp(a * time) for c, k, a in self.terms)
        return sum(values, self.field.zero)

    def integral(self, time: Ratio | None) -> Ratio:
        """From 0 to this time; or to infinity, if every term decays."""
        if time is not None:
            return self.convolved(self.field.zero).at(time)
        values = (c * self._number(math.factorial(k)) / (-a) ** (k + 1) for c, k, a in self.terms)
        return sum(values, self.field.zero)


def combined(sums: Sequence[ExponentialSum], weights: Iterable[Ratio]) -> ExponentialSum:
    pairs = zip(sums, weights, strict=True)
    terms = ((c * w, k, a) for each, w in pairs if w != 0 for c, k, a in each.terms)
    return ExponentialSum(sums[0].field, terms)


def by_exponentials(field: Field, formula: Formula) -> Expr | None:
    """The formula with one term for each exponential, so that none grows and cancels."""
    ratio = field.value(formula)
    places = [k for k, each in enumerate(field.generators) if isinstance(each, sympy.exp)]

    def grouped(polynomial: Any) -> dict[Expr, Ratio]:
        groups: dict[Expr, dict[tuple[int, ...], Any]] = {}
        for powers, factor in polynomial.terms():
            exponent = sympy.Add(*(field.generators[k].exp * int(powers[k]) for k in places))
            others = tuple(0 if k in places else n for k, n in enumerate(powers))
            groups.setdefault(exponent, {})[others] = factor
        return {x: Ratio(field.context.from_dict(y), field.one.top) for x, y in groups.items()}

    if len(bottom := grouped(ratio.bottom)) > 1:
        return None
    ((shift, divisor),) = bottom.items()
    terms = (
        field.to_sympy(factor / divisor) * sympy.exp(sympy.factor_terms(exponent - shift))
        for exponent, factor in grouped(ratio.top).items()
    )
    return sympy.Add(*terms)


class LinearSystem:
    """``y' = matrix @ y + inflow``, by Putzer's form of the exponential. Eigenvalues may repeat."""

    def __init__(self, field: Field, matrix: Array, name: str) -> None:
        identity = in_ratios(field, np.eye(len(matrix), dtype=int).astype(object))
        self.field, self.rates = field, _eigenvalues(field, matrix, name)
        self.products = [identity]
        for rate in self.rates[:-1]:
            self.products.append(self.products[-1] @ (matrix - identity * rate))

    def solve(
        self, start: Sequence[Ratio], inflow: Sequence[ExponentialSum]
    ) -> list[ExponentialSum]:
        first = self.rates[0]
        chain = [
            ExponentialSum(self.field, [(value, 0, first)]) + each.convolved(first)
            for value, each in zip(start, inflow, strict=True)
        ]
        found = chain
        for rate, product in zip(self.rates[1:], self.products[1:], strict=True):
            chain = [each.convolved(rate) for each in chain]
            found = [x + combined(chain, row) for x, row in zip(found, product, strict=True)]
        return found


def _eigenvalues(field: Field, matrix: Array, name: str) -> list[Ratio]:
    size, present = len(matrix), np.array([[entry != 0 for entry in row] for row in matrix])
    if not np.tril(present, -1).any() or not np.triu(present, 1).any():
        return list(matrix.diagonal())
    refusal = UnsupportedError(
        f"this moment needs the eigenvalues of {name}, and they have no short real form; use solve"
    )
    if size > _MOST_PHASES:
        raise refusal
    x, sums = sympy.Dummy("x"), [field.one, *minor_sums(field, matrix)[0]]
    polynomial = sum(field.to_sympy(each) * (-x) ** (size - k) for k, each in enumerate(sums))
    found: list[Ratio] = []
    for factor, count in sympy.factor_list(sympy.numer(sympy.together(polynomial)), x)[1]:
        lead, *rest = (field.value(from_sympy(c)) for c in sympy.Poly(factor, x).all_coeffs())
        if len(rest) > 2:
            raise refusal
        if len(rest) == 2:
            middle = -rest[0] / (lead + lead)
            square = middle * middle - rest[1] / lead
            if field.to_sympy(square).is_negative:
                raise refusal
            root = field.power(square, field.number(Fraction(1, 2)))
            found += [middle + root, middle - root] * count
        else:
            found += [-each / lead for each in rest] * count
    return found
