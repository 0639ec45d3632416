"""Evaluating formulas: one evaluator, and the kinds of number it runs on."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

from flint import acb, acb_series, fmpq, fmpq_series

from qderive.models.errors import FormulaError, ModelError
from qderive.models.formula.series import Series, SingularError, TooShortError
from qderive.models.formula.tree import Formula, distinct_nodes
from qderive.models.precision import current_bits, fraction_ball

_KEPT_EXPANSIONS = 512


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

    def call(self, name: str, order: int, argument: Any) -> Any:
        raise ModelError(f"the law {name} is unspecified, so it has no numeric value")

    def series_product(self, left: list[Any], right: list[Any]) -> list[Any]:
        product = [self.zero] * min(len(left), len(right))
        present = [(j, term) for j, term in enumerate(right) if term != 0]
        for i, factor in enumerate(left):
            if factor != 0:
                for j, term in present:
                    if i + j < len(product):
                        product[i + j] = product[i + j] + factor * term
        return product

    def series_inverse(self, terms: list[Any]) -> list[Any]:
        inverse = [self.one / terms[0]]
        present = [(j, -term * inverse[0]) for j, term in enumerate(terms) if j and term != 0]
        for n in range(1, len(terms)):
            inverse.append(sum((term * inverse[n - j] for j, term in present if j <= n), self.zero))
        return inverse

    def series_exp(self, terms: list[Any]) -> list[Any]:
        """``exp`` of a series whose constant term is 0."""
        result = [self.one]
        slopes = [(j, term * self.number(Fraction(j))) for j, term in enumerate(terms) if term != 0]
        for n in range(1, len(terms)):
            total = sum((slope * result[n - j] for j, slope in slopes if j <= n), self.zero)
            result.append(total * self.number(Fraction(1, n)))
        return result

    def series_log(self, terms: list[Any]) -> list[Any]:
        """``log`` of a series whose constant term is 1."""
        slopes = [term * self.number(Fraction(j)) for j, term in enumerate(terms)]
        scaled = self.series_product(slopes, self.series_inverse(terms))
        return [term * self.number(Fraction(1, max(n, 1))) for n, term in enumerate(scaled)]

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
        nodes = list(distinct_nodes(formulas, enter_series=False))
        place = {node: index for index, node in enumerate(nodes)}
        self._steps = [
            (node, [place[each] for each in node.operands if node.operation != "coefficient"])
            for node in nodes
        ]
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
        for length in dict.fromkeys(max(count + spare, 2) for spare in ring.spare_terms):
            argument = Series.variable(ring, center, length)
            nothing = Series(ring, 0, [ring.zero] * length)
            try:
                results = self.run(ring, {variable: argument})
            except TooShortError:
                continue
            series = [each if isinstance(each, Series) else nothing + each for each in results]
            if all(each.end >= count for each in series):
                return series
        raise SingularError("the formula divides by an expression that is identically zero")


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
            return node.label.evaluate(ring, operands[0])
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
        count = min(len(left), len(right))
        return self._terms(self._wrap(left[:count]) * self._wrap(right[:count]), count)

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
    """The evaluation left the rational numbers."""


class Rationals(_FlintRing):
    """Exact rationals; raises ``NotRationalError`` at the first value that may not be one."""

    _series = fmpq_series

    def number(self, value: Fraction) -> Any:
        return fmpq(value.numerator, value.denominator)

    def is_zero(self, value: Any) -> bool:
        return bool(value == 0)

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
        return bool(value.contains(0))

    def leaf(self, node: Formula) -> Any:
        if node.symbols:
            names = ", ".join(sorted(node.symbols))
            raise ModelError(f"{names} is a symbol, and a number is needed here")
        from qderive.models.formula.bridge import constant_ball

        return constant_ball(node.label)


def balls() -> Balls:
    """The ring of the current working precision, with the series it has already expanded."""
    return _balls_at(current_bits())


@lru_cache(maxsize=12)
def _balls_at(bits: int) -> Balls:
    return Balls()
