"""The formulas that lie one slip away from a given one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import combinations
from typing import TypeAlias

from qderive.checking.formulas.filling import replaced
from qderive.models.errors import FormulaError
from qderive.models.formula import tree
from qderive.models.formula.tree import Formula

Change: TypeAlias = tuple[Formula, Formula]  # a part, and what it should be
Rule: TypeAlias = Callable[[Formula], Iterator[Formula]]
Editor: TypeAlias = Callable[[Formula, Rule], Iterator[tuple[Change, Formula]]]


def edited(formula: Formula, rule: Rule) -> Iterator[tuple[Change, Formula]]:
    """Each change that the rule offers at one place, with the whole formula after it."""
    return _edited(formula, rule, Counter(_occurrences(formula)))


def _occurrences(formula: Formula) -> Iterator[Formula]:
    yield formula
    for operand in formula.operands:
        yield from _occurrences(operand)


def _edited(
    formula: Formula, rule: Rule, counts: Counter[Formula]
) -> Iterator[tuple[Change, Formula]]:
    for replacement in _safely(rule(formula)):
        if replacement != formula:
            yield (formula, replacement), replacement
    for place, operand in enumerate(formula.inputs):
        for change, new in _edited(operand, rule, counts):
            operands = (*formula.operands[:place], new, *formula.operands[place + 1 :])
            try:
                whole = tree.rebuilt(formula, operands)
            except FormulaError:
                continue
            # A tiny part, or one that occurs twice, does not tell the reader where to look.
            is_clear = change[0].depth > 2 or change[0].operation in ("add", "call")
            yield (change if is_clear and counts[change[0]] == 1 else (formula, whole)), whole


def edited_throughout(formula: Formula, rule: Rule) -> Iterator[tuple[Change, Formula]]:
    """Each change to a name or a call, made wherever it occurs."""
    for node in formula.nodes():
        for new in _safely(rule(node)) if node.operation in ("symbol", "call") else ():
            with suppress(FormulaError):
                yield (node, new), replaced(formula, {node: new})


def _safely(replacements: Iterator[Formula]) -> Iterator[Formula]:
    try:
        yield from replacements
    except FormulaError:  # the change divides by zero
        return


def signs(node: Formula) -> Iterator[Formula]:
    if node.operation == "add":
        terms = node.operands
        yield from (tree.add([*terms[:k], -term, *terms[k + 1 :]]) for k, term in enumerate(terms))
    if node.operation in ("add", "symbol", "number", "call", "exp", "pow"):
        yield -node


def reversed_differences(node: Formula) -> Iterator[Formula]:
    """Two signs in a longer sum: a bracket that was multiplied out the wrong way round."""
    terms = node.operands
    for pair in combinations(range(len(terms)), 2) if node.operation == "add" else ():
        yield tree.add(-term if k in pair else term for k, term in enumerate(terms))


def exponents(node: Formula) -> Iterator[Formula]:
    if node.operation == "pow":
        base, exponent = node.operands
        yield from (base ** (exponent + step) for step in (1, -1))
        yield base**-exponent
    elif node.operation != "number":
        yield from (node**power for power in (2, 3, -1))


def numbers(node: Formula) -> Iterator[Formula]:
    if node.operation == "number":
        value = node.label
        near = [value + 1, value - 1, value * 2, value / 2, 1 - value, Fraction(1)]
        near += [Fraction(value.numerator + step, value.denominator) for step in (1, -1)]
        near += [Fraction(value.numerator, max(1, value.denominator + step)) for step in (1, -1)]
        yield from map(tree.lift, dict.fromkeys(near))


def omissions(node: Formula) -> Iterator[Formula]:
    """One term or factor too many."""
    if node.operation in ("add", "mul"):
        parts = node.operands
        yield from (tree.rebuilt(node, (*parts[:k], *parts[k + 1 :])) for k in range(len(parts)))
    if node.operation == "call":
        name, order = node.label
        orders = (each for each in (order + 1, order - 1) if each >= 0)
        yield from (tree.call(name, node.operands[0], each) for each in orders)


def swaps(symbols: Sequence[str], functions: Sequence[str]) -> Rule:
    def rule(node: Formula) -> Iterator[Formula]:
        if node.operation == "symbol":
            yield from map(tree.symbol, symbols)
            yield from (1 - node, tree.lift(1))
        if node.whole_number == 1:
            yield from map(tree.symbol, symbols)
        if node.operation == "call":
            yield from (tree.call(x, node.operands[0], node.label[1]) for x in functions)
            yield from map(tree.symbol, symbols)

    return rule


def insertions(parts: Sequence[Formula]) -> Rule:
    """A factor is missing from a term, or a term from a sum."""

    def rule(node: Formula) -> Iterator[Formula]:
        if node.operation in ("add", "call", "exp"):
            terms = node.operands
            for part in parts:
                for k, term in enumerate(terms):
                    for new in (term * part, term / part):
                        yield tree.rebuilt(node, (*terms[:k], new, *terms[k + 1 :]))
                if node.operation == "add":
                    yield from (node + part, node - part)
        if node.operation == "add":
            yield from (node + 1, node - 1)

    return rule
