"""Exact arithmetic with symbols: ratios of flint polynomials.

Whatever is not rational, such as a symbol, ``exp(r)`` or ``A'(1)``, becomes a generator.
Generators may obey relations that the polynomials do not see, so a polynomial identity is a
proof, while a polynomial that is not 0 is tested on numbers before anything is divided by it.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeVar

import sympy
from flint import acb, fmpq, fmpq_mpoly_ctx

from qderive.models.errors import AccuracyError
from qderive.models.formula.bridge import Expr, applied, from_sympy, to_sympy
from qderive.models.formula.rings import Balls, Ring
from qderive.models.formula.tree import Formula
from qderive.models.precision import Ball, working_precision
from qderive.symbolic.algebra.ratio import Ratio

Result = TypeVar("Result")

_SMALL_MULTIPLE = 2000  # exp(k x) is taken as exp(x)**k up to this k
_FACTORED_TERMS = 400


class _RestartError(Exception):
    """The generators have to be chosen anew."""


class TooLongError(ArithmeticError):
    """A series grew beyond the field's ``most_terms``."""


@dataclass(frozen=True)
class _Root:
    degree: int
    radicand: Ratio


class Field(Ring):
    """Use it through ``in_field``."""

    zero: Ratio
    one: Ratio
    spare_terms = (0, 1, 2, *Ring.spare_terms)  # each further term costs more than all before
    most_terms = math.inf  # in a coefficient of a series; set it where exactness is optional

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

    def series_product(self, left: list[Ratio], right: list[Ratio]) -> list[Ratio]:
        return super().series_product(self._short(left), self._short(right))

    def series_inverse(self, terms: list[Ratio]) -> list[Ratio]:
        return super().series_inverse(self._short(terms))

    def _short(self, terms: list[Ratio]) -> list[Ratio]:
        if any(len(each.top) + len(each.bottom) > self.most_terms for each in terms):
            raise TooLongError
        return terms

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
            return bool(self.at_random_point(value.split()[0]).contains(0))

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
        terms = []
        for exponents, multiple in polynomial.terms():
            powers = zip(self.generators, exponents, lowest, strict=False)
            factors = [each ** int(high - low) for each, high, low in powers if high != low]
            terms.append(sympy.Mul(sympy.Rational(int(multiple.p), int(multiple.q)), *factors))
        return sympy.Add(*terms)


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
