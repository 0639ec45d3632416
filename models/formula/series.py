"""Truncated Laurent series, over any ring of coefficients.

Division first cancels leading zeros, so 0/0 at the center is an ordinary case.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from qderive.models.errors import FormulaError

if TYPE_CHECKING:
    from qderive.models.formula.rings import Ring


class TooShortError(ArithmeticError):
    """Cancellation used up every known term; expand further and try again."""


class SingularError(FormulaError):
    """The formula has a branch point or an essential singularity at the center."""


class ZeroDivisorError(SingularError):
    """No term of a divisor can be told from 0. In balls, more precision may tell one."""


class Series:
    """``t**start * (terms[0] + terms[1] t + ...)``; nothing is known past the last term.

    ``reach`` is the number of terms that the expansion set out with. An exact constant is given
    that many, so that ``1 + t**1000`` stays short.
    """

    def __init__(self, ring: Ring, start: int, terms: list[Any], reach: int = 0) -> None:
        self.ring, self.start, self.terms, self.reach = ring, start, terms, reach or len(terms)

    @classmethod
    def variable(cls, ring: Ring, center: Any, length: int) -> Series:
        """``center + t``."""
        return cls(ring, 0, [center, ring.one, *[ring.zero] * (length - 2)]).stripped()

    @property
    def end(self) -> int:
        return self.start + len(self.terms)

    def __getitem__(self, index: int) -> Any:
        if index >= self.end:
            raise TooShortError
        return self.terms[index - self.start] if index >= self.start else self.ring.zero

    def taylor_terms(self) -> list[Any]:
        """The terms from the constant up, of a series that some function is to be applied to."""
        if self.has_pole():
            raise SingularError("the formula has an essential singularity there")
        return [self[index] for index in range(max(min(self.end, self.reach), 1))]

    def stripped(self) -> Series:
        """The same series, starting at its first nonzero term."""
        series = self._without(self.ring.is_zero)
        if not series.terms:
            raise TooShortError
        return series

    def _without(self, is_zero: Callable[[Any], bool]) -> Series:
        present = (k for k, term in enumerate(self.terms) if not is_zero(term))
        skipped = next(present, len(self.terms))
        if not skipped:
            return self
        return Series(self.ring, self.start + skipped, self.terms[skipped:], self.reach)

    def has_pole(self) -> bool:
        return not all(self.ring.is_zero(self[index]) for index in range(self.start, 0))

    def __add__(self, other: Any) -> Series:
        if not isinstance(other, Series):
            other = Series(self.ring, 0, [other, *[self.ring.zero] * (self.reach - 1)])
        early, late = (self, other) if self.start <= other.start else (other, self)
        lead = late.start - early.start
        terms = [*early.terms[:lead], *map(operator.add, early.terms[lead:], late.terms)]
        return Series(self.ring, early.start, terms, max(self.reach, other.reach))

    __radd__ = __add__

    def __mul__(self, other: Any) -> Series:
        if not isinstance(other, Series):
            return self.scaled(other)
        # Each leading zero of a factor makes one more term of the product known.
        left, right = self._without(_is_plain_zero), other._without(_is_plain_zero)
        count = min(len(left.terms), len(right.terms))
        terms = self.ring.series_product(left.terms[:count], right.terms[:count]) if count else []
        return Series(self.ring, left.start + right.start, terms, max(self.reach, other.reach))

    __rmul__ = __mul__

    def scaled(self, factor: Any) -> Series:
        return Series(self.ring, self.start, [term * factor for term in self.terms], self.reach)

    def __pow__(self, exponent: int) -> Series:
        if exponent < 0:
            divisor = self.stripped()
            terms = self.ring.series_inverse(divisor.terms)
            return Series(self.ring, -divisor.start, terms, self.reach) ** -exponent
        if exponent == 1:
            return self
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def exp(self) -> Series:
        constant, rest = self._split()
        return Series(self.ring, 0, self.ring.series_exp(rest)).scaled(self.ring.exp(constant))

    def log(self) -> Series:
        constant, logarithm = self._relative_log()
        return Series(self.ring, 0, [self.ring.log(constant), *logarithm.terms[1:]])

    def power(self, exponent: Any) -> Series:
        """The principal value of a power whose exponent is not a whole number."""
        constant, logarithm = self._relative_log()
        return logarithm.scaled(exponent).exp().scaled(self.ring.power(constant, exponent))

    def call(self, name: str, order: int) -> Series:
        """An unspecified function of this series."""
        return self.composed(lambda count, center: self.ring.call(name, order + count, center))

    def composed(self, derivative_at: Callable[[int, Any], Any]) -> Series:
        """A function of this series, by Taylor's formula from its derivatives at a number."""
        constant, rest = self._split()
        step = Series(self.ring, 0, rest)
        result = step.scaled(self.ring.zero)
        for count in range(len(rest) - 1, -1, -1):
            result = (result * step).scaled(self.ring.number(Fraction(1, count + 1)))
            result += derivative_at(count, constant)
        return result

    def _split(self) -> tuple[Any, list[Any]]:
        constant, *rest = self.taylor_terms()
        return constant, [self.ring.zero, *rest]

    def _relative_log(self) -> tuple[Any, Series]:
        series = self.stripped()
        if series.start != 0:
            raise SingularError(
                "the formula has no power series there: a root, a logarithm or a power with a "
                "symbol as its exponent meets 0; give such an exponent as a number"
            )
        scaled = series * (self.ring.one / series[0])
        return series[0], Series(self.ring, 0, self.ring.series_log(scaled.terms))


def _is_plain_zero(term: Any) -> bool:
    return bool(term == 0)
