"""Putting values and laws into a formula, down to the kernels of its named zeros."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import sympy

from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy, to_sympy
from qderive.models.formula.calculus import with_functions
from qderive.models.formula.products import OrbitProduct
from qderive.models.formula.tree import Formula, Operand
from qderive.symbolic.kernel.zeros import Zero


def with_operands(node: Formula, operands: tuple[Formula, ...]) -> Formula:
    """Like ``tree.rebuilt``, but K(1) stays: K may be an LST, or the user's own function."""
    if node.operation == "call":
        return Formula("call", operands, node.label)
    return tree.rebuilt(node, operands)


def replaced(formula: Formula, replacements: Mapping[Formula, Formula]) -> Formula:
    done: dict[Formula, Formula] = {}
    for node in formula.nodes():
        key = tree.symbol(node.label) if node.operation == "symbol" else node
        if key in replacements:
            done[node] = replacements[key]
        else:
            done[node] = with_operands(node, tuple(done[each] for each in node.operands))
    return done[formula]


def filled(
    formula: Formula, values: Mapping[str, Operand], transforms: Mapping[str, Formula]
) -> Formula:
    def fill(part: Formula) -> Formula:
        return filled(part, values, transforms)

    closed = {node: _closed(node, fill) for node in formula.nodes() if _hidden_parts(node)}
    formula = replaced(formula, closed) if closed else formula
    return with_functions(formula, transforms).substitute(values)


def is_self_contained(formula: Formula) -> bool:
    """Whether every symbol and function of the formula is a node of its own."""
    return not any(_hidden_parts(node) for node in formula.nodes())


def open_symbols(formula: Formula) -> dict[str, Formula]:
    symbols = (node for node in _all_nodes(formula) if node.operation == "symbol")
    return {node.label: node for node in symbols if not node.label.startswith("__")}


def open_functions(formula: Formula) -> set[str]:
    return {node.label[0] for node in _all_nodes(formula) if node.operation == "call"}


def _all_nodes(formula: Formula) -> Iterator[Formula]:
    for node in formula.nodes():
        yield node
        for part in _hidden_parts(node):
            yield from (each for each in _all_nodes(part) if each.label != "z")


def _hidden_parts(node: Formula) -> list[Formula]:
    if isinstance(node.label, OrbitProduct):
        parts = [node.label.factor, node.label.step, node.label.fixed]
        return parts if any(each.symbols - {"z"} or each.functions for each in parts) else []
    if isinstance(node.label, Zero) and not node.label.is_number:
        kernel, _, known, *_ = node.label.args
        return [from_sympy(each) for each in (kernel, *known)]
    return []


def _closed(node: Formula, fill: Callable[[Formula], Formula]) -> Formula:
    parts = list(map(fill, _hidden_parts(node)))
    if isinstance(node.label, OrbitProduct):
        product = replace(node.label, factor=parts[0], step=parts[1], fixed=parts[2])
        return product(fill(node.operands[0]))
    kernel, *known = map(to_sympy, parts)
    _, count, _, *place = node.label.args
    return Formula("constant", label=Zero(kernel, count, sympy.Tuple(*known), *place))
