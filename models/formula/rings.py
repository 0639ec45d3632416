"""Evaluating formulas: one evaluator, and the kinds of number it runs on."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

from flint import acb, acb_series, fmpq, fmpq_series

from qderive.models.errors import FormulaError, ModelError, UnsupportedError
from qderive.models.formula.series import Series, TooShortError, ZeroDivisorError
from qderive.models.formula.tree import MAX_NUMBER_BITS, Formula, distinct_nodes
from qderive.models.precision import Ball, current_bits, fraction_ball

_KEPT_EXPANSIONS = 512
_MOST_CANCELLED = 10_000  # terms


class Ring(ABC):
    """Numbers with ``+ - * /``, and the other operations that a formula can ask of them."""

    spare_terms: Sequence[int] = (3, 8, 32, 128, 512)  # what cancellation at the center may use up

    def __init__(self) -> None:
        self.zero, self.one = self.number(Fraction(0)), self.number(Fraction(1))
        self._expansions: dict[tuple[Formula, str, Formula], Series] = {}

    @abstractmethod
    def number(self, value: Fraction) -> Any: ...

    @abstractmethod
    def leaf(self, node: Formula) -> Any:
        """The value of a symbol or of a constant."""

    @abstractmethod
    def is_zero(self, value: Any) -> bool: ...

    def exp(self, value: Any) -> Any:
        return value.exp()

    def log(self, value: Any) -> Any:
        return value.log()

    def power(self, base: Any, exponent: Any) -> Any:
        return base**exponent

    def require_room(self, base: Any, exponent: int) -> None:  # noqa: B027
        """An exact ring refuses a whole power here, before it would fill the memory."""

    def call(self, name: str, order: int, argument: Any) -> Any:
        raise ModelError(f"the law {name} is unspecified, so it has no numeric value")

    def series_product(self, left: list[Any], right: list[Any]) -> list[Any]:
        """Of two series of one length. Only a ring that expands formulas needs these four."""
        raise NotImplementedError

    def series_inverse(self, terms: list[Any]) -> list[Any]:
        raise NotImplementedError

    def series_exp(self, terms: list[Any]) -> list[Any]:
        """``exp`` of a series whose constant term is 0."""
        raise NotImplementedError

    def series_log(self, terms: list[Any]) -> list[Any]:
        """``log`` of a series whose constant term is 1."""
        raise NotImplementedError

    def value(self, formula: Formula, values: Mapping[str, Any] | None = None) -> Any:
        return Program([formula]).run(self, values or {})[0]

    def expand(self, formula: Formula, variable: str, center: Formula, count: int) -> Series:
        """The series at the center, known for at least the powers below ``count``."""
        key = formula, variable, center
        known = self._expansions.get(key)
        if known is None or known.end < count:
            if len(self._expansions) > _KEPT_EXPANSIONS:
                self._expansions.clear()
            # Growing by half keeps a loop over the coefficients linear in the work.
            count = max(count, 0 if known is None else known.end * 3 // 2)
            program = Program([formula])
            known = program.expand(self, variable, self.value(center), count)[0]
            self._expansions[key] = known
        return known


class Program:
    """Formulas flattened to a list of steps that share their common parts."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        nodes = list(distinct_nodes(formulas, inputs_only=True))
        place = {node: index for index, node in enumerate(nodes)}
        self._steps = [(node, [place[each] for each in node.inputs]) for node in nodes]
        self._outputs = [place[formula] for formula in formulas]

    def run(self, ring: Ring, values: Mapping[str, Any]) -> list[Any]:
        """Evaluate, with numbers or series as the values of symbols."""
        done: list[Any] = []
        for node, places in self._steps:
            if node.operation == "symbol" and node.label in values:
                done.append(values[node.label])
            else:
                done.append(_apply(ring, node, [done[place] for place in places]))
        return [done[place] for place in self._outputs]

    def expand(self, ring: Ring, variable: str, center: Any, count: int) -> list[Series]:
        """The series of each formula at the center, for the powers below ``count``."""
        length = 0
        for spare in ring.spare_terms:
            if length >= (least := max(count + spare, 2)):
                continue
            length = least
            try:
                while True:
                    series = self._series(ring, variable, center, length)
                    if (lack := count - min(each.end for each in series)) <= 0:
                        return series
                    if (length := length + lack) > count + _MOST_CANCELLED:
                        raise UnsupportedError(
                            f"the formula divides by a zero of an order above {_MOST_CANCELLED:,}"
                        )
            except TooShortError:
                continue
        raise ZeroDivisorError("the formula divides by an expression that is identically zero")

    def _series(self, ring: Ring, variable: str, center: Any, length: int) -> list[Series]:
        results = self.run(ring, {variable: Series.variable(ring, center, length)})
        nothing = Series(ring, 0, [ring.zero] * length)
        return [each if isinstance(each, Series) else nothing + each for each in results]


def _apply(ring: Ring, node: Formula, operands: list[Any]) -> Any:
    match node.operation:
        case "number":
            return ring.number(node.label)
        case "add":
            return reduce(operator.add, operands)
        case "mul":
            return reduce(operator.mul, operands)
        case "pow":
            return _power(ring, operands[0], operands[1], node.operands[1].whole_number)
        case "exp" | "log" | "call":
            return _function(ring, node.operation, node.label or (), operands[0])
        case "apply":
            return node.label.evaluate(ring, operands[0], *node.operands[1:])
        case "coefficient":
            (formula, center), (variable, index) = node.operands, node.label
            return ring.expand(formula, variable, center, index + 1)[index]
    return ring.leaf(node)


def _function(ring: Ring, name: str, label: tuple[Any, ...], argument: Any) -> Any:
    if isinstance(argument, Series):
        return getattr(argument, name)(*label)
    return getattr(ring, name)(*label, argument)


def _power(ring: Ring, base: Any, exponent: Any, whole: int | None) -> Any:
    if whole is not None:
        for first in base.terms[:1] if isinstance(base, Series) else [base]:
            ring.require_room(first, abs(whole))
        try:
            return base**whole
        except ZeroDivisionError:
            raise FormulaError("the formula divides by zero") from None
    if isinstance(exponent, Series):
        return (exponent * _function(ring, "log", (), base)).exp()
    return base.power(exponent) if isinstance(base, Series) else ring.power(base, exponent)


class _FlintRing(Ring):
    """A ring whose series arithmetic flint does. Needs ``working_precision``."""

    _series: Any

    def series_product(self, left: list[Any], right: list[Any]) -> list[Any]:
        return self._terms(self._wrap(left) * self._wrap(right), len(left))

    def series_inverse(self, terms: list[Any]) -> list[Any]:
        return self._terms(self._wrap(terms).inv(), len(terms))

    def series_exp(self, terms: list[Any]) -> list[Any]:
        return self._terms(self._wrap(terms).exp(), len(terms))

    def series_log(self, terms: list[Any]) -> list[Any]:
        return self._terms(self._wrap(terms).log(), len(terms))

    def _wrap(self, terms: list[Any]) -> Any:
        return self._series(terms, prec=len(terms))

    def _terms(self, series: Any, count: int) -> list[Any]:
        terms = list(series.coeffs())
        return terms + [self.zero] * (count - len(terms))


class NotRationalError(ArithmeticError):
    """The evaluation left the rational numbers, or those that are short enough to hold."""


class Rationals(_FlintRing):
    """Exact rationals; raises ``NotRationalError`` at the first value that may not be one."""

    _series = fmpq_series

    def __init__(self) -> None:
        super().__init__()
        self._irrational: set[tuple[Formula, str, Formula]] = set()

    def expand(self, formula: Formula, variable: str, center: Formula, count: int) -> Series:
        """A failure is remembered too, or each term of a long table would repeat it."""
        if (key := (formula, variable, center)) in self._irrational:
            raise NotRationalError
        try:
            return super().expand(*key, count)
        except NotRationalError:
            if len(self._irrational) > _KEPT_EXPANSIONS:
                self._irrational.clear()
            self._irrational.add(key)
            raise

    def number(self, value: Fraction) -> Any:
        return fmpq(value.numerator, value.denominator)

    def is_zero(self, value: Any) -> bool:
        return bool(value == 0)

    def require_room(self, base: Any, exponent: int) -> None:
        self._only_if((base.height_bits() - 1) * exponent <= MAX_NUMBER_BITS, base)

    def leaf(self, node: Formula) -> Any:
        raise NotRationalError

    def call(self, name: str, order: int, argument: Any) -> Any:
        raise NotRationalError

    def exp(self, value: Any) -> Any:
        return self._only_if(value == 0, self.one)

    def log(self, value: Any) -> Any:
        return self._only_if(value == 1, self.zero)

    def power(self, base: Any, exponent: Any) -> Any:
        return self._only_if(base == 1, self.one)

    @staticmethod
    def _only_if(condition: bool, value: Any) -> Any:
        if not condition:
            raise NotRationalError
        return value


class Balls(_FlintRing):
    """Complex balls at the working precision. A ball around 0 counts as 0."""

    _series = acb_series

    def number(self, value: Fraction) -> Any:
        return acb(fraction_ball(value))

    def is_zero(self, value: Any) -> bool:
        return is_zero_ball(value)

    def leaf(self, node: Formula) -> Any:
        if node.symbols:
            names = ", ".join(sorted(node.symbols))
            raise ModelError(f"{names} is a symbol, and a number is needed here")
        from qderive.models.formula.bridge import constant_ball

        return constant_ball(node.label)


def is_zero_ball(value: Ball) -> bool:
    """flint's NaN contains every number, 0 too."""
    return bool(value.contains(0) and value.is_finite())


def balls() -> Balls:
    """The ring of the current working precision, with the series it has already expanded."""
    return _balls_at(current_bits())


@lru_cache(maxsize=12)
def _balls_at(bits: int) -> Balls:
    return Balls()
