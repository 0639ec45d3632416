"""Bounded laws as tables from each value to its exact probability."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

from flint import fmpq, fmpq_poly

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.tree import Formula, Number
from qderive.models.limits import MAX_WHOLE, require_at_most
from qderive.models.numbers import sign

MAX_LISTED = 10_000  # probabilities whose digits grow with their number


def require_listable(count: int, law: object) -> None:
    """Some measures go through every value of a bounded law, with its exact probability."""
    remedy = "use simulate, or a law with fewer values"
    what = f"this needs the {{}} exact probabilities of {law}"
    require_at_most(count, MAX_LISTED, what, remedy, UnsupportedError)


def merged_atoms(pairs: Any) -> dict[Number, Number]:
    masses = defaultdict(list)
    for value, mass in pairs:
        masses[tree.plain(value)].append(mass)
    totals = ((value, tree.plain(tree.add(each))) for value, each in masses.items())
    return {value: mass for value, mass in totals if sign(mass) != 0}


def convolved_atoms(
    left: Mapping[Number, Number], right: Mapping[Number, Number]
) -> dict[Number, Number]:
    pairs, what = len(left) * len(right), "a sum of two laws has {} pairs of values"
    require_at_most(pairs, 4 * MAX_WHOLE, what, "use simulate", UnsupportedError)
    return merged_atoms((a + b, p * q) for a, p in left.items() for b, q in right.items())


def polynomial_terms(node: Formula) -> dict[Number, Number] | None:
    """The powers of z and their coefficients, if the formula is written as a polynomial."""
    if "z" not in node.symbols:
        return {Fraction(0): tree.plain(node)}
    if node.operation == "symbol":
        return {Fraction(1): Fraction(1)}
    operands = node.operands
    if node.operation == "pow" and (exponent := operands[1].whole_number or 0) > 0:
        base = polynomial_terms(operands[0])
        return None if base is None else _power(base, exponent)
    if node.operation not in ("add", "mul"):
        return None
    parts = [terms for operand in operands if (terms := polynomial_terms(operand)) is not None]
    if len(parts) < len(operands):
        return None
    if node.operation == "add":
        return merged_atoms(pair for part in parts for pair in part.items())
    return reduce(convolved_atoms, parts)


def _power(terms: dict[Number, Number], exponent: int) -> dict[Number, Number]:
    if len(terms) <= 1:
        return {degree * exponent: mass**exponent for degree, mass in terms.items()}
    require_listable(exponent * (len(terms) - 1), "a power of a polynomial")
    exact: Any = terms
    is_rational = all(isinstance(mass, Fraction) for mass in terms.values())
    if not is_rational or max(exact) * exponent > MAX_WHOLE:
        return reduce(convolved_atoms, [terms] * exponent)
    polynomial = fmpq_poly()
    for place, mass in exact.items():
        polynomial[int(place)] = fmpq(mass.numerator, mass.denominator)
    found = enumerate((polynomial**exponent).coeffs())
    return {Fraction(k): Fraction(int(mass.p), int(mass.q)) for k, mass in found if mass}
