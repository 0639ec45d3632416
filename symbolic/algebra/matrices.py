"""Determinants and adjugates of matrices of formulas."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.tree import Formula
from qderive.models.matrices import Array
from qderive.symbolic.algebra.field import Field, in_field

MAX_ORDER = 16


def adjugate(matrix: Array) -> tuple[Formula, Array]:
    """The determinant and the adjugate, without dividing by an entry (Faddeev and LeVerrier)."""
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

    entries = [tree.lift(entry).rewrite(hide) for entry in matrix.flat]

    def compute(field: Field) -> list[Formula]:
        values = np.array([field.value(entry) for entry in entries]).reshape(size, size)
        cofactors = identity = np.array(
            [[field.zero, field.one][k] for k in np.eye(size, dtype=int).flat]
        ).reshape(size, size)
        for step in range(1, size + 1):
            product = values @ cofactors
            trace = product.trace() * field.number(Fraction(1, step))
            if step < size:
                cofactors = identity * trace - product
        return [from_sympy(field.to_sympy(each)) for each in (trace, *cofactors.flat)]

    determinant, *cofactors = map(reveal, in_field(compute))
    return determinant, np.array(cofactors, dtype=object).reshape(size, size)
