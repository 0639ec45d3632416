"""Rational transforms: their polynomials, and their inverses by partial fractions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Law
from qderive.models.numbers import is_symbolic
from qderive.models.precision import working_precision
from qderive.symbolic.algebra.field import Field, in_field
from qderive.symbolic.algebra.rational import is_ratio
from qderive.symbolic.constants import Computed, ComputedComplex
from qderive.symbolic.kernel.closed_forms import factor_roots
from qderive.symbolic.kernel.zeros import disk_zeros
from qderive.symbolic.values import Z

Terms = list[Formula]  # of a polynomial, from the constant up

_MOST_POLES = 64
_WRITTEN_NODES = 30


def sides(formula: Formula) -> tuple[Terms, Terms]:
    """The numerator and the denominator of a ratio of polynomials in z."""

    def split(field: Field) -> tuple[Terms, Terms]:
        field.value(Z)  # z is generator 0
        top, bottom = (side.by_powers(0) for side in field.value(formula).split())

        def written(side: dict[int, object]) -> Terms:
            powers = range(max(side, default=0) + 1)
            terms = [from_sympy(field.to_sympy(side.get(k, field.zero))) for k in powers]  # type: ignore[arg-type]
            while len(terms) > 1 and terms[-1].whole_number == 0:
                terms.pop()
            return terms

        return written(dict(top)), written(dict(bottom))

    return in_field(split)


def in_lowest_terms(formula: Formula) -> Formula:
    return from_sympy(in_field(lambda field: field.to_sympy(field.value(formula))))


@lru_cache(maxsize=64)
def lst_of(law: Law) -> Formula:
    """The LST in z. That of a full phase-type matrix is a long elimination, and is cancelled."""
    lst = law._lst(Z)
    is_long = sum(1 for _ in lst.nodes()) > _WRITTEN_NODES
    return in_lowest_terms(lst) if is_long and is_ratio(lst) and lst.symbols == {"z"} else lst


def horner(terms: Sequence[Formula], point: Formula) -> Formula:
    total = tree.lift(0)
    for each in reversed(terms):
        total = each + point * total
    return total


@dataclass(frozen=True)
class Exponentials:
    """The function ``sum(multiple * t**power * exp(pole * t))``."""

    terms: list[tuple[Formula, int, Formula]]

    @classmethod
    def inverse_of(cls, transform: Formula) -> Exponentials:
        """From the Laplace transform, in z, of a function that decays."""
        top, bottom = sides(transform)
        ratio = horner(top, Z) / horner(bottom, Z)
        return cls(
            [
                (tree.coefficient(ratio, "z", pole, -k - 1) / math.factorial(k), k, pole)
                for pole, multiplicity in _poles(transform, bottom)
                for k in range(multiplicity)
            ]
        )

    def at(self, time: Formula) -> Formula:
        return tree.add(c * time**k * tree.exp(pole * time) for c, k, pole in self.terms)


def _poles(transform: Formula, bottom: Terms) -> list[tuple[Formula, int]]:
    """Those in the left half-plane; the numerator cancels the others."""
    if len(bottom) > _MOST_POLES + 1:
        raise UnsupportedError(f"this transform has more than {_MOST_POLES} poles; use solve")
    roots, complete = factor_roots(transform, -1)
    if complete:
        poles = [(from_sympy(root), multiplicity) for root, multiplicity in roots]
        if _are_distinct([pole for pole, _ in poles]):
            return [each for each in poles if is_symbolic(each[0]) or _decays(each[0])]
    if any(map(is_symbolic, bottom)):
        raise UnsupportedError(
            "the poles of this transform have no closed form; give numbers, for derive or solve"
        )
    return _numeric_poles(bottom)


def _are_distinct(poles: list[Formula]) -> bool:
    """Factors that differ as polynomials in a radical may still share a root."""

    def compare(field: Field) -> bool:
        found = [field.value(pole) for pole in poles]
        return not any(field.is_zero(a - b) for k, a in enumerate(found) for b in found[:k])

    return in_field(compare)


def _decays(pole: Formula) -> bool:
    with working_precision(256 + 4 * pole.literal_bits):
        return bool(balls().value(pole).real < 0)


def _numeric_poles(bottom: Terms) -> list[tuple[Formula, int]]:
    """The map s = (z - 1) / (z + 1) takes the unit disk to the left half-plane."""
    degree = len(bottom) - 1
    mapped = tree.add(c * (Z - 1) ** k * (Z + 1) ** (degree - k) for k, c in enumerate(bottom))
    zeros = [(from_sympy(zero), count) for zero, count in disk_zeros(mapped, None).named()]
    poles = [((zero - 1) / (zero + 1), count) for zero, count in zeros if zero.whole_number != -1]
    return [(computed(pole, is_real(pole)), count) for pole, count in poles if _decays(pole)]


def computed(number: Formula, is_real: bool) -> Formula:
    """The number as one constant, which prints as its digits."""
    return from_sympy((Computed if is_real else ComputedComplex)("", number))


def is_real(number: Formula) -> bool:
    with working_precision(256 + 4 * number.literal_bits):
        return bool(balls().value(number).imag.contains(0))
