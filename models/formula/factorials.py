"""Factorials and binomial coefficients, for formulas in a count."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from qderive.models.errors import FormulaError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.rings import Balls, NotRationalError, Rationals, Ring
from qderive.models.formula.series import Series
from qderive.models.formula.tree import Formula

MAX_FACTORIAL = 10_000


@dataclass(frozen=True)
class _Factorial:
    """``x!``, or ``1/x!``, which is 0 at the negative integers."""

    name: str
    is_inverse: bool

    def __call__(self, argument: Formula) -> Formula:
        count = argument.whole_number
        if count is None or count < 0:
            return Formula("apply", (argument,), self)
        if count > MAX_FACTORIAL:
            raise FormulaError(f"a factorial may be at most {MAX_FACTORIAL:,}!")
        return tree.lift(Fraction(math.factorial(count)) ** (-1 if self.is_inverse else 1))

    def evaluate(self, ring: Ring, argument: Any) -> Any:
        if isinstance(ring, Rationals):
            raise NotRationalError
        if isinstance(argument, Series) or not isinstance(ring, Balls):
            raise UnsupportedError("a factorial is served only where its argument is a number")
        return (argument + 1).rgamma() if self.is_inverse else (argument + 1).gamma()


factorial = _Factorial("factorial", False)
inverse_factorial = _Factorial("inverse_factorial", True)


def binomial(top: Formula, bottom: Formula) -> Formula:
    return factorial(top) * inverse_factorial(bottom) * inverse_factorial(top - bottom)
