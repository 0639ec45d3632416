"""A rational PGF as two polynomials, which can be made homogeneous."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.tree import Formula, Operand
from qderive.models.laws.base import Law
from qderive.symbolic.algebra.field import Field, in_field
from qderive.symbolic.kernel.engine import require_few_unknowns
from qderive.symbolic.values import Z


def is_ratio(formula: Formula) -> bool:
    """Whether z enters through sums, products and whole powers alone."""
    return all(
        node.operation in ("symbol", "add", "mul")
        or (node.operation == "pow" and node.operands[1].whole_number is not None)
        for node in formula.nodes()
        if "z" in node.symbols
    )


def growth_order(formula: Formula) -> int:
    """The degree of a polynomial in z, unless its terms cancel, without multiplying it out."""
    orders: dict[Formula, int] = {}
    for node in formula.nodes():
        inner = [orders[each] for each in node.operands]
        if node.operation in ("add", "mul"):
            orders[node] = max(inner) if node.operation == "add" else sum(inner)
        elif node.operation == "pow":
            orders[node] = inner[0] * (node.operands[1].whole_number or 0)
        else:
            orders[node] = int(node == Z)
    return orders[formula]


@dataclass(frozen=True)
class RationalPGF:
    """``top(z) / bottom(z)``; both lists have ``degree + 1`` terms, and ``bottom[0]`` is 1."""

    top: list[Formula]
    bottom: list[Formula]

    @property
    def degree(self) -> int:
        return len(self.top) - 1

    @classmethod
    def of(cls, law: Law, name: str) -> RationalPGF:
        def split(field: Field) -> RationalPGF:
            field.value(Z)  # z is generator 0
            sides = [side.by_powers(0) for side in field.value(law._pgf(Z)).split()]
            if any("z" in from_sympy(each).symbols for each in field.generators[1:]):
                raise UnsupportedError(
                    f"{name} needs a rational PGF, and {law} has none; "
                    "give it as Finite or DiscretePhaseType"
                )
            require_few_unknowns(degree := max(max(side) for side in sides))
            powers = range(degree + 1)
            return cls(
                *(
                    [
                        from_sympy(field.to_sympy(side.get(k, field.zero) / sides[1][0]))
                        for k in powers
                    ]
                    for side in sides
                )
            )

        return in_field(split)

    def __call__(self, point: Formula) -> Formula:
        return polynomial(self.top, point) / polynomial(self.bottom, point)


def polynomial(terms: Sequence[Operand], above: Operand, below: Operand = 1) -> Formula:
    """The polynomial at ``above / below``, times ``below`` to its degree."""
    degree = len(terms) - 1
    return tree.add(
        each * tree.power(above, k) * tree.power(below, degree - k) for k, each in enumerate(terms)
    )
