"""Exact linear algebra: determinants, adjugates and elimination."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.tree import Formula
from qderive.models.matrices import Array
from qderive.symbolic.algebra.field import Field, in_field
from qderive.symbolic.algebra.ratio import Ratio

MAX_ORDER = 16


def in_ratios(field: Field, matrix: Array) -> Array:
    entries = [field.value(tree.lift(entry)) for entry in matrix.flat]
    return np.array(entries, dtype=object).reshape(matrix.shape)


def minor_sums(field: Field, matrix: Array) -> tuple[list[Ratio], Array]:
    """The sums of the principal minors, from the trace to the determinant, and the adjugate.

    The method of Faddeev and LeVerrier never divides by an entry.
    """
    cofactors = identity = in_ratios(field, np.eye(len(matrix), dtype=object))
    sums = []
    for step in range(1, len(matrix) + 1):
        product = matrix @ cofactors
        sums.append(product.trace() * field.number(Fraction(1, step)))
        if step < len(matrix):
            cofactors = identity * sums[-1] - product
    return sums, cofactors


def eliminated(field: Field, rows: list[list[Ratio]]) -> list[Ratio] | None:
    """The last column after Gauss-Jordan: the solution, and then what the spare rows leave.

    None if the other columns are dependent.
    """
    for column in range(len(rows[0]) - 1):
        usable = (k for k in range(column, len(rows)) if not field.is_zero(rows[k][column]))
        if (chosen := next(usable, None)) is None:
            return None
        rows[column], rows[chosen] = rows[chosen], rows[column]
        pivot = rows[column]
        pivot[:] = [field.reduced(entry / pivot[column]) for entry in pivot]
        for row in rows:
            if row is not pivot and (factor := row[column]) != 0:
                pairs = zip(row, pivot, strict=True)
                row[:] = [field.reduced(x - factor * y) if y != 0 else x for x, y in pairs]
    return [row[-1] for row in rows]


def adjugate(matrix: Array) -> tuple[Formula, Array]:
    """The determinant and the adjugate of a matrix of formulas."""
    size = len(matrix)
    if size > MAX_ORDER:
        raise UnsupportedError(f"derive serves up to {MAX_ORDER} phases, not {size}; use solve")
    hidden: dict[Formula, Formula] = {}

    def hide(node: Formula) -> Formula:
        """A quotient or an exponential stays whole, as a symbol, so the result stays short."""
        is_quotient = node.operation == "pow" and (node.operands[1].whole_number or -1) < 0
        if is_quotient or node.operation in ("exp", "log", "call", "apply"):
            return hidden.setdefault(reveal(node), tree.symbol(f"__{len(hidden)}"))
        return node

    def reveal(formula: Formula) -> Formula:
        return formula.substitute({name.label: node for node, name in hidden.items()})

    entries = np.array([tree.lift(entry).rewrite(hide) for entry in matrix.flat], dtype=object)

    def compute(field: Field) -> list[Formula]:
        sums, cofactors = minor_sums(field, in_ratios(field, entries.reshape(size, size)))
        return [from_sympy(field.to_sympy(each)) for each in (sums[-1], *cofactors.flat)]

    determinant, *cofactors = map(reveal, in_field(compute))
    return determinant, np.array(cofactors, dtype=object).reshape(size, size)
