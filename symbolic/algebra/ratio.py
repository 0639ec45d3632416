"""Ratios of flint's multivariate polynomials, kept in lowest terms."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from flint import acb

from qderive.models.precision import Ball


class Ratio:
    """``top / bottom``, where the bottom has leading coefficient 1."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Any, bottom: Any) -> None:
        self.top, self.bottom = top, bottom

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Ratio):
            return bool(self.top == other.top and self.bottom == other.bottom)
        return bool(
            self.top.is_zero() if other == 0 else self.bottom.is_one() and self.top == other
        )

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: object) -> Ratio:
        if not isinstance(other, Ratio):
            return NotImplemented
        if self.bottom == other.bottom:
            return _lowest(self.top + other.top, self.bottom)
        common = self.bottom.gcd(other.bottom)
        left, right = self.bottom / common, other.bottom / common
        return _lowest(self.top * right + other.top * left, left * other.bottom)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: object) -> Ratio:
        if not isinstance(other, Ratio):
            return NotImplemented
        left, right = _lowest(self.top, other.bottom), _lowest(other.top, self.bottom)
        return Ratio(left.top * right.top, left.bottom * right.bottom)

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * other**-1

    def __pow__(self, exponent: int) -> Ratio:
        if exponent >= 0:
            return Ratio(self.top**exponent, self.bottom**exponent)
        if self.top.is_zero():
            raise ZeroDivisionError
        leading = self.top.leading_coefficient()
        return Ratio(self.bottom / leading, self.top / leading) ** -exponent

    @property
    def is_monomial(self) -> bool:
        return len(self.top) == 1

    def power_size(self, exponent: int) -> tuple[float, float]:
        """Bounds on the terms of a power, and on the bits of each, for its larger side."""
        sizes = (_power_size(side, exponent) for side in (self.top, self.bottom))
        return max(sizes, key=math.prod)

    def split(self) -> tuple[Ratio, Ratio]:
        """The numerator and the denominator."""
        one = self.top.context().constant(1)
        return Ratio(self.top, one), Ratio(self.bottom, one)

    def terms(self) -> list[tuple[Fraction, Ratio]]:
        """The value as a sum of rational multiples of normalized parts."""
        context = self.top.context()
        whole, rest = divmod(self.top, self.bottom)
        parts = [
            (_fraction(multiple), Ratio(context.term(1, exponents), context.constant(1)))
            for exponents, multiple in whole.terms()
        ]
        if not rest.is_zero():
            leading = rest.leading_coefficient()
            parts.append((_fraction(leading), Ratio(rest / leading, self.bottom)))
        return parts

    def factors(self) -> tuple[Fraction, list[tuple[Any, int]]]:
        """A rational multiple and irreducible factors, each like 1 - x rather than x - 1."""
        multiple, found = Fraction(1), []
        for polynomial, side in ((self.top, 1), (self.bottom, -1)):
            content, factors = polynomial.factor()
            multiple *= _fraction(content) ** side
            for factor, count in factors:
                flip = -1 if factor.coeffs()[-1] < 0 else 1
                multiple *= flip ** int(count)
                found.append((flip * factor, side * int(count)))
        return multiple, found

    def by_powers(self, index: int) -> dict[int, Ratio]:
        """The coefficients of the powers of one generator, which the bottom must not hold."""
        groups: dict[int, dict[Any, Any]] = defaultdict(dict)
        for exponents, multiple in self.top.terms():
            groups[int(exponents[index])][(*exponents[:index], 0, *exponents[index + 1 :])] = (
                multiple
            )
        context = self.top.context()
        return {k: _lowest(context.from_dict(terms), self.bottom) for k, terms in groups.items()}

    def lowered(self, index: int, degree: int, radicand: Ratio) -> Ratio:
        """The value with ``generator**degree`` replaced by the radicand."""
        if self.top.degrees()[index] < degree:
            return self
        context = self.top.context()
        root = Ratio(context.gen(index), context.constant(1))
        parts = (
            part * radicand ** (k // degree) * root ** (k % degree)
            for k, part in self.by_powers(index).items()
        )
        return sum(parts, Ratio(context.constant(0), context.constant(1)))

    def evaluate(self, values: Sequence[Ball]) -> Ball:
        def polynomial_value(polynomial: Any) -> Ball:
            return sum(
                math.prod(
                    (x**k for x, k in zip(values, exponents, strict=False) if k),
                    start=acb(multiple),
                )
                for exponents, multiple in polynomial.terms()
            )

        return polynomial_value(self.top) / polynomial_value(self.bottom)


def sum_of_products(pairs: Iterable[tuple[Ratio, Ratio]], zero: Ratio) -> Ratio:
    """The products in a term of a series mostly share their denominator, and so one gcd."""
    groups: list[list[Any]] = []
    for left, right in pairs:
        top, bottom = left.top * right.top, left.bottom * right.bottom
        if group := next((each for each in groups if each[1] == bottom), None):
            group[0] += top
        else:
            groups.append([top, bottom])
    parts = [_lowest(*group) for group in groups]
    return sum(parts[1:], parts[0]) if parts else zero


def _power_size(polynomial: Any, exponent: int) -> tuple[float, float]:
    if not (count := len(polynomial)):
        return 0, 0
    dense = math.prod(int(degree) * exponent + 1 for degree in polynomial.degrees())
    sparse = math.comb(count - 1 + exponent, exponent) if min(count, exponent) < 100 else dense
    height = max(each.height_bits() for each in polynomial.coeffs()) - 1
    return min(dense, sparse, 1 << 100), min(exponent, 1 << 100) * (height + math.log2(count))


def _lowest(top: Any, bottom: Any) -> Ratio:
    if bottom.is_one():
        return Ratio(top, bottom)
    common = top.gcd(bottom)
    return Ratio(top, bottom) if common.is_one() else Ratio(top / common, bottom / common)


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))
