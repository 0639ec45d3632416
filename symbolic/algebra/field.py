"""Exact arithmetic with symbols: ratios of flint polynomials.

Whatever is not rational, such as a symbol, ``exp(r)`` or ``A'(1)``, becomes a generator.
Generators may obey relations that the polynomials do not see, so a polynomial identity is a
proof, while a polynomial that is not 0 is tested on numbers before anything is divided by it.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cmp_to_key
from typing import Any, TypeVar

import sympy
from flint import acb, fmpq, fmpq_mpoly_ctx

from qderive.models.errors import AccuracyError, UnsupportedError
from qderive.models.formula.bridge import Expr, applied, from_sympy, to_sympy
from qderive.models.formula.rings import Balls, Ring, is_zero_ball
from qderive.models.formula.tree import MAX_NUMBER_BITS, Formula
from qderive.models.precision import Ball, working_precision
from qderive.symbolic.algebra.ratio import Ratio, sum_of_products

Result = TypeVar("Result")

_SMALL_MULTIPLE = 2000  # exp(k x) is taken as exp(x)**k up to this k
_FACTORED_TERMS = 400
_MOST_POWER_BITS = 1 << 28  # in all terms of a power together


class _RestartError(Exception):
    """The generators have to be chosen anew."""


class TooLongError(UnsupportedError):
    """A power would not fit in memory, or a series grew beyond the field's ``most_terms``."""


@dataclass(frozen=True)
class _Root:
    degree: int
    radicand: Ratio


class Field(Ring):
    """Use it through ``in_field``."""

    zero: Ratio
    one: Ratio
    spare_terms = (*range(7), 8, 12, 20, 32, 128)  # each further term costs more than all before
    # Above times below, in a coefficient of a series. Set it where exactness is optional.
    most_terms = math.inf

    def __init__(
        self,
        size: int,
        units: dict[Any, Fraction],
        zero_at_origin: Collection[str],
        times: Collection[str] = (),
    ) -> None:
        self.context = fmpq_mpoly_ctx.get(("x", size), "lex")
        self.generators: list[Expr] = []
        self._units, self._zero_at_origin, self._times = units, zero_at_origin, times
        self._roots: dict[int, _Root] = {}
        self._monomials: dict[tuple[int, ...], Expr] = {}
        super().__init__()

    def number(self, value: Fraction) -> Ratio:
        numerator = self.context.constant(fmpq(value.numerator, value.denominator))
        return Ratio(numerator, self.context.constant(1))

    def generator(self, expr: Expr) -> Ratio:
        if expr.is_Rational:
            return self.number(Fraction(int(expr.p), int(expr.q)))
        if expr not in self.generators:
            if len(self.generators) == self.context.nvars():
                raise _RestartError
            self.generators.append(expr)
        return Ratio(self.context.gen(self.generators.index(expr)), self.context.constant(1))

    def leaf(self, node: Formula) -> Ratio:
        if node.operation == "symbol":
            known = (each for each in self.generators if each.is_Symbol)
            return self.generator(
                next((each for each in known if _is_named(each, node)), to_sympy(node))
            )
        return self._root(-self.one, 2) if node.label is sympy.I else self.generator(node.label)

    def call(self, name: str, order: int, argument: Ratio) -> Ratio:
        if name in self._times:
            return self.generator(applied(name, order, self.to_sympy(argument), is_lst=True))
        if order == 0 and argument == 0 and name in self._zero_at_origin:
            return self.zero
        return self.generator(applied(name, order, self.to_sympy(argument)))

    def require_room(self, base: Ratio, exponent: int) -> None:
        terms, bits = base.power_size(exponent) if exponent > 2 else (0, 0)
        if bits > MAX_NUMBER_BITS or terms * (bits + 128) > _MOST_POWER_BITS:
            raise TooLongError(
                f"a power with the exponent {exponent:,} is too large to multiply out; "
                "lower it, or use solve"
            )

    def series_product(self, left: list[Ratio], right: list[Ratio]) -> list[Ratio]:
        present = _present(left)
        return [self._term(present, right, n) for n in range(len(left))]

    def series_inverse(self, terms: list[Ratio]) -> list[Ratio]:
        inverse = [self.one / terms[0]]
        present = [(j, -term * inverse[0]) for j, term in _present(terms)[1:]]
        for n in range(1, len(terms)):
            inverse.append(self._term(present, inverse, n))
        return inverse

    def series_exp(self, terms: list[Ratio]) -> list[Ratio]:
        result = [self.one]
        slopes = [(j, term * self.number(Fraction(j))) for j, term in _present(terms)]
        for n in range(1, len(terms)):
            result.append(self._term(slopes, result, n) * self.number(Fraction(1, n)))
        return result

    def series_log(self, terms: list[Ratio]) -> list[Ratio]:
        slopes = [term * self.number(Fraction(j)) for j, term in enumerate(terms)]
        scaled = self.series_product(slopes, self.series_inverse(terms))
        return [term * self.number(Fraction(1, max(n, 1))) for n, term in enumerate(scaled)]

    def _term(self, present: list[tuple[int, Ratio]], other: list[Ratio], power: int) -> Ratio:
        """One term of the product of two series."""
        pairs = ((term, other[power - j]) for j, term in present if j <= power)
        total = sum_of_products((pair for pair in pairs if pair[1].top), self.zero)
        if len(total.top) * len(total.bottom) > self.most_terms:
            raise TooLongError
        return total

    def log(self, value: Ratio) -> Ratio:
        return self.generator(sympy.log(self.to_sympy(value)))

    def exp(self, value: Ratio) -> Ratio:
        return math.prod((self._raised(sympy.E, *term) for term in value.terms()), start=self.one)

    def power(self, base: Ratio, exponent: Ratio) -> Ratio:
        result = self.one
        for multiple, direction in exponent.terms() if base != 1 else ():
            if direction == 1:
                result *= self._root(base, multiple.denominator) ** multiple.numerator
            else:
                result *= self._raised(self.to_sympy(base), multiple, direction)
        return result

    def _raised(self, base: Expr, multiple: Fraction, direction: Ratio) -> Ratio:
        """``base**(multiple * direction)``, as a power of a generator where it can be."""
        key = base, self.to_sympy(direction)
        unit = self._units.setdefault(key, abs(multiple))
        steps = multiple / unit
        if max(abs(steps.numerator), steps.denominator) > _SMALL_MULTIPLE:
            unit, steps = abs(multiple), multiple / abs(multiple)
        elif steps.denominator > 1:
            self._units[key] = unit / steps.denominator
            raise _RestartError
        return self.generator(base ** (to_sympy(unit) * key[1])) ** int(steps)

    def _root(self, radicand: Ratio, degree: int) -> Ratio:
        if degree == 1:
            return radicand
        multiple, expr = (self.to_sympy(radicand) ** sympy.Rational(1, degree)).as_coeff_Mul()
        scale, root = self.generator(multiple), self.generator(expr)
        if expr in self.generators and not expr.is_Symbol:
            self._roots.setdefault(
                self.generators.index(expr), _Root(degree, radicand / scale**degree)
            )
        return scale * root

    def reduced(self, value: Ratio) -> Ratio:
        """The value with no power of a root at or above the root's degree."""
        for index, root in reversed(self._roots.items()):
            top, bottom = (
                part.lowered(index, root.degree, root.radicand) for part in value.split()
            )
            value = top / bottom
        return value

    def is_zero(self, value: Ratio) -> bool:
        if value == 0 or self.reduced(value) == 0:
            return True
        used = [self.generators[k] for k, degree in enumerate(value.top.degrees()) if degree > 0]
        if all(each.is_Symbol for each in used) or value.is_monomial:
            return False
        with working_precision(1024):
            return is_zero_ball(self.at_random_point(value.split()[0]))

    def at_random_point(self, value: Ratio) -> Ball:
        ring = _RandomPoint()
        return value.evaluate([ring.value(from_sympy(each)) for each in self.generators])

    def to_sympy(self, value: Ratio) -> Expr:
        """Factored if it has symbols and is short enough for that to help."""
        value = self.reduced(value)
        size = len(value.top) + len(value.bottom)
        is_numeric = all(each.is_number for each in self.generators)
        if is_numeric and len(value.bottom) == 1:
            return self._expanded(value.top, value.bottom)
        if size > _FACTORED_TERMS:
            return self._expanded(value.top) / self._expanded(value.bottom)
        multiple, factors = value.factors()
        powers = [self._expanded(factor) ** exponent for factor, exponent in factors]
        return sympy.Mul(to_sympy(multiple), *powers)

    def _expanded(self, polynomial: Any, monomial: Any = None) -> Expr:
        lowest = monomial.monoms()[0] if monomial is not None else [0] * self.context.nvars()
        terms = [
            (sympy.Rational(int(multiple.p), int(multiple.q)), self._monomial(exponents, lowest))
            for exponents, multiple in polynomial.terms()
        ]
        return _sum(terms)

    def _monomial(self, exponents: Sequence[int], lowest: Sequence[int]) -> Expr:
        powers = tuple(int(high - low) for high, low in zip(exponents, lowest, strict=True))
        if powers not in self._monomials:
            pairs = zip(self.generators, powers, strict=False)
            self._monomials[powers] = sympy.Mul(*(each**power for each, power in pairs if power))
        return self._monomials[powers]


def _sum(terms: list[tuple[Expr, Expr]]) -> Expr:
    """Of rational multiples of monomials. If none can combine, sympy need not search for that."""
    rest = [(c, sympy.Mul.make_args(x)) for c, x in terms if x is not sympy.S.One]
    is_distinct = len({x for _, x in terms}) == len(terms)
    if not is_distinct or any(factors[0].is_Number or factors[0].is_Add for _, factors in rest):
        return sympy.Add(*(c * x for c, x in terms))
    products = (sympy.Mul(*[c] * (c != 1), *factors, evaluate=False) for c, factors in rest)
    in_order = sorted(products, key=cmp_to_key(sympy.Basic.compare))  # as sympy keeps a sum
    return sympy.Add(*(c for c, x in terms if x is sympy.S.One), *in_order, evaluate=False)


def _present(terms: list[Ratio]) -> list[tuple[int, Ratio]]:
    return [(power, term) for power, term in enumerate(terms) if term.top]


def _is_named(expr: Expr, node: Formula) -> bool:
    formula = from_sympy(expr)
    return formula.operation == "symbol" and bool(formula.label == node.label)


class _RandomPoint(Balls):
    """Gives each symbol, and each value of an unspecified function, a number of its own."""

    def leaf(self, node: Formula) -> Ball:
        return self._drawn(str(node)) if node.symbols or node.functions else super().leaf(node)

    def call(self, name: str, order: int, argument: Ball) -> Ball:
        return self._drawn(f"{name} {order} {complex(argument):.12g}")

    @staticmethod
    def _drawn(seed: str) -> Ball:
        return acb(random.Random(seed).uniform(0.1, 0.4))


def in_field(
    task: Callable[[Field], Result],
    zero_at_origin: Collection[str] = (),
    times: Collection[str] = (),
) -> Result:
    """Run a task in a fresh field.

    ``zero_at_origin`` names the unspecified PGFs of laws without a 0, and ``times`` the
    unspecified functions that are LSTs.
    """
    size, units = 4, dict[Any, Fraction]()
    for _ in range(100):
        field = Field(size, units, zero_at_origin, times)
        try:
            return task(field)
        except _RestartError:
            size *= 4 if len(field.generators) == size else 1
    raise AccuracyError("the formula has too many unrelated constants for exact arithmetic")
