"""Zeros and unknowns in closed form, for small kernels and kernels with symbols."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from fractions import Fraction

import sympy

from qderive.models.errors import FormulaError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Formula
from qderive.models.precision import working_precision
from qderive.symbolic.algebra.field import Field, in_field
from qderive.symbolic.algebra.matrices import eliminated
from qderive.symbolic.algebra.ratio import Ratio
from qderive.symbolic.kernel.conditions import KernelProblem, inconsistent, undetermined
from qderive.symbolic.kernel.polynomial_zeros import low_degree_roots
from qderive.symbolic.kernel.zeros import Zero, disk_zeros

Sample = dict[str, Fraction]
Zeros = list[tuple[Expr, int]]


def integer_zeros(kernel: Formula, times: Collection[str] = ()) -> Zeros:
    """The zeros at 1, 0 and -1 that hold for all values of the symbols."""

    def orders(field: Field) -> Zeros:
        return [(sympy.Integer(point), _order(field, kernel, point)) for point in (1, 0, -1)]

    return [(point, order) for point, order in in_field(orders, times=times) if order > 0]


def _order(field: Field, kernel: Formula, point: int) -> int:
    order = 0
    try:
        while field.is_zero(field.expand(kernel, "z", tree.lift(point), order + 1)[order]):
            order += 1
    except FormulaError:  # z**n for a symbolic n has no series at 0
        return 0
    return order


def factor_roots(formula: Formula, side: int = 1) -> tuple[Zeros, bool]:
    """The roots of the linear and quadratic factors of the numerator (side 1) or denominator
    (side -1), and whether these are all of its roots.
    """

    def roots(field: Field) -> tuple[Zeros, bool]:
        field.value(tree.symbol("z"))  # z is generator 0
        value, found, complete = field.value(formula), [], True
        moving = [
            k for k, each in enumerate(field.generators) if k and "z" in from_sympy(each).symbols
        ]
        for factor, count in value.factors()[1]:
            if count * side < 0:
                continue
            terms = Ratio(factor, factor**0).by_powers(0)
            if any(factor.degrees()[k] for k in moving) or max(terms) > 2:
                complete = False
                continue
            written = [field.to_sympy(terms.get(k, field.zero)) for k in range(max(terms) + 1)]
            found += [(root, abs(count)) for root in low_degree_roots(written)]
        return found, complete

    return in_field(roots)


def sampled_zeros(
    kernel: Formula, count: int | None, samples: Sequence[Sample]
) -> tuple[Zeros, int]:
    """The closed-form zeros that lie in the disk at every sample, and the count of all there."""
    numeric = [disk_zeros(kernel.substitute(sample), count) for sample in samples]
    counts = {sum(each.multiplicity for each in zeros.found) for zeros in numeric}
    if len(counts) > 1:
        raise FormulaError(
            "the number of zeros in the unit disk depends on the symbols; give numbers"
        )

    def is_inside(root: Expr) -> bool:
        with working_precision(256):
            places = [balls().value(from_sympy(root).substitute(sample)) for sample in samples]
        return all(
            any(each.ball.overlaps(place) for each in zeros.found)
            for place, zeros in zip(places, numeric, strict=True)
        )

    candidates = factor_roots(kernel)[0]
    return [
        each for each in candidates if not each[0].is_Integer and is_inside(each[0])
    ], counts.pop()


def with_named_zeros(kernel: Formula, known: Zeros, count: int, letter: str) -> Zeros:
    listed = [zero for zero, multiplicity in known for _ in range(multiplicity)]
    return [*known, *((zero, 1) for zero in Zero.of(kernel, count, listed, letter))]


def exact_unknowns(problem: KernelProblem, zeros: Zeros) -> list[Expr]:
    def solve(field: Field) -> list[Expr]:
        rows = []
        for zero, multiplicity in zeros:
            found = problem.rows(field, field.value(from_sympy(zero)), multiplicity)
            found = [row for row in found if not all(map(field.is_zero, row))]
            # The field does not know what makes a named zero a zero, so its further rows
            # would look independent.
            rows += found[:1] if zero.has(Zero) else found
        size = len(problem.unknowns)
        column = eliminated(field, [*rows, problem.normalization(field)])
        if column is None:
            raise undetermined()
        if not all(map(field.is_zero, column[size:])):
            raise inconsistent()
        return [_rationalized(field.to_sympy(-value)) for value in column[:size]]

    return in_field(solve, times=problem.times)


def _rationalized(value: Expr) -> Expr:
    if value.is_number and not value.has(sympy.exp, sympy.E) and sympy.count_ops(value) < 60:
        return sympy.expand(sympy.radsimp(value))
    return value
