"""Putting values and laws into a formula, down to the kernels of its named zeros."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import sympy

from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy, to_sympy
from qderive.models.formula.calculus import with_functions
from qderive.models.formula.tree import Formula, Operand
from qderive.symbolic.kernel.zeros import Zero


def replaced(formula: Formula, replacements: Mapping[Formula, Formula]) -> Formula:
    done: dict[Formula, Formula] = {}
    for node in formula.nodes():
        key = tree.symbol(node.label) if node.operation == "symbol" else node
        if key in replacements:
            done[node] = replacements[key]
        else:
            done[node] = tree.rebuilt(node, tuple(done[each] for each in node.operands))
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
    """Whether its value follows from those of its symbols and calls, without filling them in."""
    return not any(_hidden_parts(x) or x.inputs != x.operands for x in formula.nodes())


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
    if isinstance(node.label, Zero) and not node.label.is_number:
        kernel, _, known, *_ = node.label.args
        return [from_sympy(each) for each in (kernel, *known)]
    return []


def _closed(node: Formula, fill: Callable[[Formula], Formula]) -> Formula:
    kernel, *known = (to_sympy(fill(part)) for part in _hidden_parts(node))
    _, count, _, *place = node.label.args
    return Formula("constant", label=Zero(kernel, count, sympy.Tuple(*known), *place))
