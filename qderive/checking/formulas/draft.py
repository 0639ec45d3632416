"""A formula as it was written, and the filling in of its definitions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from qderive.checking.formulas.filling import replaced
from qderive.models.errors import FormulaError, QderiveError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.calculus import derivative, singular_bases
from qderive.models.formula.grammar import require_modest
from qderive.models.formula.tree import Formula
from qderive.models.numbers import vanishes
from qderive.symbolic.algebra.field import Field, in_field


@dataclass(frozen=True)
class Definition:
    """``name = body``, or ``name(head) = body``. A number in the head must match, as in L(0, z)."""

    name: str
    head: tuple[Formula, ...]
    body: Formula
    is_users: bool = True


@dataclass(frozen=True)
class Draft:
    """A formula as it was written: with its definitions apart, and in the user's variables."""

    main: Formula
    definitions: tuple[Definition, ...] = ()
    renaming: Mapping[str, str] = field(default_factory=dict)
    times: frozenset[str] = frozenset()

    def expanded(self) -> Formula:
        formula = _Expansion(self).of(self.main) if self.definitions else self.main
        names = {tree.symbol(own): tree.symbol(name) for own, name in self.renaming.items()}
        return replaced(formula, names)


class _Expansion:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._bodies: dict[Definition, Formula | None] = {}

    def of(self, formula: Formula, bound: Mapping[str, Formula] | None = None) -> Formula:
        done: dict[Formula, Formula] = {}
        for node in formula.nodes():
            new = tree.rebuilt(node, tuple(done[each] for each in node.operands))
            if node.operation == "symbol":
                new = (bound or {}).get(node.label) or self._symbol(node)
            done[node] = require_modest(self._call(new) if node.operation == "call" else new)
        return done[formula]

    def _named(self, name: str, is_function: bool) -> list[Definition]:
        found = self._draft.definitions
        return [each for each in found if each.name == name and bool(each.head) == is_function]

    def _symbol(self, node: Formula) -> Formula:
        return next(map(self._body, self._named(node.label, False)), node)

    def _body(self, definition: Definition) -> Formula:
        """In the parameters __0, __1, ..., which no other definition can capture."""
        if definition not in self._bodies:
            self._bodies[definition] = None
            head = enumerate(definition.head)
            bound = {each.label: tree.symbol(f"__{k}") for k, each in head if each.symbols}
            self._bodies[definition] = self.of(definition.body, bound)
        if (body := self._bodies[definition]) is None:
            raise FormulaError("the definitions in where refer to each other in a circle")
        return body

    def _call(self, node: Formula) -> Formula:
        (name, order), (argument,) = node.label, node.operands
        if not (named := self._named(name, True)):
            return node
        given = argument.operands if argument.operation == "arguments" else (argument,)
        fitting = [each for each in named if _fits(each.head, given)]
        if not fitting or (order and len(given) > 1):
            heads = ", ".join(f"{name}({', '.join(map(str, each.head))})" for each in named)
            raise FormulaError(f"{node} is not defined; where defines {heads}")
        body = self._body(min(fitting, key=lambda each: sum(len(x.symbols) for x in each.head)))
        try:
            return _applied(body, order, given, self._draft.times)
        except FormulaError as error:
            raise FormulaError(f"{node} has no value: {error}") from None


@lru_cache(maxsize=4096)
def _applied(
    body: Formula, order: int, given: tuple[Formula, ...], times: frozenset[str]
) -> Formula:
    """A definition, or a derivative of it, at these arguments."""
    for place, point in enumerate(given):
        name = f"__{place}"
        bases = singular_bases(body, name) if point.whole_number in (0, 1) else []
        if any(_may_vanish(base, name, point) for base, _ in bases):
            body, order = _limit(body, name, point, order, times), 0
    for _ in range(order):
        body = derivative(body, "__0")
    return replaced(body, {tree.symbol(f"__{k}"): each for k, each in enumerate(given)})


def _may_vanish(base: Formula, name: str, point: Formula) -> bool:
    try:
        there = base.substitute({name: point})
        return bool(there.functions) or vanishes(there)
    except QderiveError:
        return True


@lru_cache(maxsize=1024)
def _limit(body: Formula, name: str, point: Formula, order: int, times: frozenset[str]) -> Formula:
    """At 0 and 1 a transform is often 0/0, so its series gives the value."""

    def term(field: Field) -> Any:
        series = field.expand(body, name, point, order + 1)
        if series.has_pole():
            raise FormulaError("it has a pole there")
        return field.to_sympy(series[order])

    return math.factorial(order) * from_sympy(in_field(term, (), times))


def _fits(head: Sequence[Formula], given: Sequence[Formula]) -> bool:
    return len(head) == len(given) and all(
        due.symbols or due == each for due, each in zip(head, given, strict=True)
    )
