"""The unknown constants of a formula: fixed as in a derivation, or fitted to the truth."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from fractions import Fraction

from flint import acb, acb_mat

from qderive.checking.comparison import Case, Point
from qderive.models.errors import AccuracyError, FormulaError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.calculus import linear_parts
from qderive.models.formula.tree import Formula
from qderive.models.precision import Ball
from qderive.symbolic.analysis import resolved
from qderive.symbolic.values import Z, values


def with_unknowns_fixed(
    formula: Formula,
    unknowns: Sequence[str],
    variables: Sequence[str],
    is_lst: bool,
    times: Collection[str] = (),
) -> Formula:
    """The formula as a transform: 1 at z = 1 or s = 0, and without a pole where it converges."""
    if not unknowns:
        return formula
    if is_lst and len(unknowns) == 1:
        parts = linear_parts(formula, unknowns)
        slope, rest = values([tree.coefficient(x, variables[0], 0, 0) for x in parts], (), times)
        if slope == 0:
            raise FormulaError(f"no value of {unknowns[0]} makes the formula 1 at 0")
        return formula.substitute({unknowns[0]: (1 - from_sympy(rest)) / from_sympy(slope)})
    # A joint PGF gives that of the total, and this map takes the disk to the right half-plane.
    in_disk = formula.substitute(dict.fromkeys(variables, (1 - Z) / (1 + Z) if is_lst else Z))
    return resolved(in_disk, unknowns).apply(formula)


def fitted(
    evaluate: Callable[[Point, Sequence[Ball]], Ball], count: int, case: Case
) -> Callable[[Point], Ball]:
    """A formula that is linear in its unknowns, with those that make it right at other points.

    If it then misses the truth, no values of the unknowns can make it right.
    """

    def at(point: Point) -> Ball:
        zeros = [acb(0)] * count
        units = [[*zeros[:k], acb(1), *zeros[k + 1 :]] for k in range(count)]
        others = [
            {name: Fraction(41 + 17 * j + 900 * k // count, 1009) for j, name in enumerate(point)}
            for k in range(count)
        ]
        rests = [evaluate(each, zeros) for each in others]
        pairs = list(zip(others, rests, strict=True))
        rows = [[evaluate(each, unit) - rest for unit in units] for each, rest in pairs]
        gaps = [[case.truth(each) - rest] for each, rest in pairs]
        try:
            return evaluate(point, acb_mat(rows).solve(acb_mat(gaps)).entries())
        except ZeroDivisionError:
            raise AccuracyError("the unknowns are not independent") from None

    return at
