"""The coefficient of z**n in a rational function, as a formula in n, by partial fractions."""

from __future__ import annotations

import math
from collections.abc import Collection
from itertools import combinations

import sympy

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy
from qderive.models.formula.tree import Formula
from qderive.symbolic.algebra.field import Field, in_field
from qderive.symbolic.algebra.rational import is_ratio
from qderive.symbolic.kernel.closed_forms import factor_roots
from qderive.symbolic.values import Z

_MOST_EXCEPTIONS = 100  # first terms that depart from the formula


def general_term(formula: Formula, count: Expr, *facts: Collection[str]) -> Expr:
    """For whole counts from 0. The first few terms may need a KroneckerDelta each.

    The facts about the unspecified laws are those that ``in_field`` takes.
    """
    if not is_ratio(formula):
        raise _no_closed_form("this PGF is not rational")
    poles, complete = factor_roots(formula, -1)
    if not complete:
        raise _no_closed_form("the poles of this PGF are not roots of linear or quadratic factors")

    def write(field: Field) -> Expr:
        field.value(Z)  # z is generator 0
        ratio, places = field.value(formula), [from_sympy(pole) for pole, _ in poles]
        if any(field.is_zero(field.value(a - b)) for a, b in combinations(places, 2)):
            raise _no_closed_form("two factors of this PGF share a pole")
        fractions = [
            (weight, place, order)
            for place, (_, multiplicity) in zip(places, poles, strict=True)
            for order in range(1, multiplicity + 1)
            if not field.is_zero(field.value(weight := _weight(formula, place, order)))
        ]
        if (extra := int(ratio.top.degrees()[0] - ratio.bottom.degrees()[0])) > _MOST_EXCEPTIONS:
            raise _no_closed_form(f"the first {extra:,} terms of this law follow no pattern")
        rest = formula - tree.add(w / (1 - Z / pole) ** k for w, pole, k in fractions)

        def written(number: Formula) -> Expr:
            return field.to_sympy(field.value(number))

        first = [tree.coefficient(rest, "z", 0, n) for n in range(extra + 1)]
        return sympy.Add(
            *(written(w) * _rising(count, k) * written(1 / x) ** count for w, x, k in fractions),
            *(
                written(term) * sympy.KroneckerDelta(count, n)
                for n, term in reversed(list(enumerate(first)))
                if not field.is_zero(field.value(term))
            ),
        )

    return in_field(write, *facts)


def _weight(formula: Formula, pole: Formula, order: int) -> Formula:
    """That of the partial fraction ``(1 - z/pole)**-order``."""
    if pole.whole_number == 0:
        return tree.lift(0)  # a PGF has no pole there; the numerator cancels it
    return tree.coefficient(formula, "z", pole, -order) / (-pole) ** order


def _rising(count: Expr, order: int) -> Expr:
    """The coefficient of ``z**count`` in ``(1 - z)**-order``."""
    return sympy.Mul(*(count + k for k in range(1, order))) / math.factorial(order - 1)


def _no_closed_form(reason: str) -> UnsupportedError:
    return UnsupportedError(
        f"{reason}, so there is no formula for a symbolic count; give the counts as numbers"
    )
