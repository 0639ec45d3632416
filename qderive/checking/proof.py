"""Exact identities, attempted only where their size is bounded beforehand."""

from __future__ import annotations

import math
from collections.abc import Collection

from qderive.models.errors import QderiveError
from qderive.models.formula.bridge import Expr
from qderive.models.formula.tree import Formula
from qderive.symbolic.algebra.field import in_field

_MAX_DEGREE = 3000
_MAX_TERMS = 300_000
_MAX_NODES = 3000


def is_identity(left: Formula, right: Formula, *facts: Collection[str]) -> bool:
    """True only if the difference is the zero polynomial; False says nothing.

    The facts about the unspecified laws are those that ``in_field`` takes.
    """
    if not is_affordable(left - right):
        return False
    try:
        return in_field(lambda field: field.reduced(field.value(left - right)) == 0, *facts)
    except (QderiveError, ArithmeticError):
        return False


def exact_ratio(top: Formula, bottom: Formula, *facts: Collection[str]) -> Expr | None:
    if not is_affordable(top / bottom):
        return None
    try:
        return in_field(lambda field: field.to_sympy(field.value(top / bottom)), *facts)
    except (QderiveError, ArithmeticError):
        return None


def is_affordable(formula: Formula) -> bool:
    """Whether multiplying out stays small, by a bound on the degree in each generator."""
    degrees: dict[Formula, dict[Formula, float]] = {}
    sizes: dict[Formula, float] = {}
    for count, node in enumerate(formula.nodes()):
        degrees[node], sizes[node] = _degrees(node, degrees), _terms(node, sizes)
        dense = math.prod(degree + 1 for degree in degrees[node].values())
        highest = max(degrees[node].values(), default=0)
        if count > _MAX_NODES or highest > _MAX_DEGREE or min(dense, sizes[node]) > _MAX_TERMS:
            return False
    return True


def _exponent(node: Formula) -> int:
    """How often a power multiplies its base; 0 if the power is a generator itself."""
    exponent = node.operands[1]
    return math.ceil(abs(exponent.label)) if exponent.operation == "number" else 0


def _degrees(node: Formula, known: dict[Formula, dict[Formula, float]]) -> dict[Formula, float]:
    if node.operation == "pow" and (exponent := _exponent(node)):
        return {each: degree * exponent for each, degree in known[node.operands[0]].items()}
    if node.operation not in ("add", "mul"):
        return {} if node.operation == "number" else {node: 1}
    parts = [known[operand] for operand in node.operands]
    combine = max if node.operation == "add" else sum
    return {each: combine(part.get(each, 0) for part in parts) for part in parts for each in part}


def _terms(node: Formula, known: dict[Formula, float]) -> float:
    sizes = [known[operand] for operand in node.operands]
    if node.operation == "pow" and (exponent := _exponent(node)):
        size = int(min(sizes[0], _MAX_TERMS))
        return min(math.comb(size + min(exponent, 200) - 1, size - 1), 10**30)
    return min({"add": sum(sizes), "mul": math.prod(sizes)}.get(node.operation, 1), 1e30)
