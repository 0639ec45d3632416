"""The value of a formula as the sympy expression that serves a reader best."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress

import sympy

from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy, to_sympy
from qderive.models.formula.certify import rational
from qderive.models.formula.rings import Program
from qderive.models.formula.tree import Formula, Operand
from qderive.models.numbers import is_symbolic
from qderive.models.precision import working_precision
from qderive.symbolic.algebra.field import Field, TooLongError, in_field
from qderive.symbolic.algebra.ratio import Ratio
from qderive.symbolic.constants import Computed

Z = tree.symbol("z")

_WRITTEN_CONSTANTS = 6
_WRITTEN_NODES = 150
_WRITTEN_ORDER = 60
_WRITTEN_TERMS = 64
_WORKING_TERMS = 160  # a number that needs more on its way is left to be computed
_SAFE_CANCELLATION = 256  # bits; sympy's own evaluation gives up beyond about 330


def values(
    formulas: Sequence[Formula], zero_at_origin: Collection[str] = (), times: Collection[str] = ()
) -> list[Expr]:
    """Exact expressions where they are short or have symbols, and ``Computed`` numbers otherwise.

    Put the highest series terms first: the others then reuse their expansion.
    """
    found: dict[Formula, Expr] = {}
    for formula in formulas:
        if not is_symbolic(formula) and (number := rational(formula)) is not None:
            found[formula] = to_sympy(number)
    written = [each for each in formulas if each not in found and _is_worth_writing(each)]

    def write(field: Field) -> dict[Formula, Expr]:
        results: Iterable[tuple[Formula, Ratio]]
        if any(map(is_symbolic, written)):
            results = zip(written, Program(written).run(field, {}), strict=True)
        else:
            results = _while_short(field, written[::-1])
        return {
            formula: field.to_sympy(ratio)
            for formula, ratio in results
            if is_symbolic(formula) or _evaluates_safely(field, ratio)
        }

    found |= in_field(write, zero_at_origin, times) if written else {}
    return [found[each] if each in found else Computed("", each) for each in formulas]


def _while_short(field: Field, formulas: Sequence[Formula]) -> Iterator[tuple[Formula, Ratio]]:
    field.most_terms = _WORKING_TERMS
    with suppress(TooLongError):  # doubling up to the last one expands a series no further
        for shift in (3, 2, 1, 0):
            field.value(formulas[(len(formulas) - 1) >> shift])
    with suppress(TooLongError):
        for formula in formulas:
            yield formula, field.value(formula)


def value(
    formula: Operand, zero_at_origin: Collection[str] = (), times: Collection[str] = ()
) -> Expr:
    return values([tree.lift(formula)], zero_at_origin, times)[0]


def settled(formula: Operand) -> Formula:
    """The same value with its series terms worked out."""
    return from_sympy(value(formula))


def at_one(formula: Formula, order: int = 0) -> Formula:
    """A Taylor coefficient at z = 1."""
    return tree.coefficient(formula, "z", 1, order)


def term(formula: Formula, index: int) -> Formula:
    """A Taylor coefficient at z = 0."""
    return tree.coefficient(formula, "z", 0, index)


def of(formula: Formula, argument: Operand) -> Formula:
    """A formula in z, at another argument."""
    return formula.substitute({"z": argument})


def _is_worth_writing(formula: Formula) -> bool:
    if is_symbolic(formula):
        return True
    nodes = list(formula.nodes())
    constants = [node.label for node in nodes if node.operation == "constant"]
    terms = [node for node in nodes if node.operation == "coefficient"]
    return (
        len(nodes) <= _WRITTEN_NODES
        and all(node.operation != "apply" for node in nodes)
        and len(constants) <= _WRITTEN_CONSTANTS
        and all(constant.is_extended_real for constant in constants)
        and all(each.label[1] <= (4 if constants else _WRITTEN_ORDER) for each in terms)
        and not (constants and any(each.operands[1].whole_number != 1 for each in terms))
    )


def _evaluates_safely(field: Field, ratio: Ratio) -> bool:
    if len(ratio.top) + len(ratio.bottom) > _WRITTEN_TERMS:
        return False
    with working_precision(_SAFE_CANCELLATION):
        return ratio == 0 or bool(field.at_random_point(ratio).rel_accuracy_bits() > 8)


def tidy(formula: Formula, times: Collection[str] = ()) -> Expr:
    """A formula for display: cancelled and factored if it is short and rational in its parts."""
    nodes = list(formula.nodes())
    plain = to_sympy(formula, times)
    if len(nodes) > _WRITTEN_NODES or any(_is_awkward(node) for node in nodes):
        return plain
    factored = in_field(lambda field: field.to_sympy(field.value(formula)), times=times)
    return factored if sympy.count_ops(factored) <= sympy.count_ops(plain) + 2 else plain


def _is_awkward(node: Formula) -> bool:
    """Whether multiplying the node out would lengthen the formula or split an exponential."""
    if node.operation == "pow":
        exponent = node.operands[1].whole_number
        return exponent is None or abs(exponent) > 8
    if node.operation == "apply":
        return not is_symbolic(tree.coefficient(node, "z", 0, 0))
    return node.operation in ("exp", "constant")
