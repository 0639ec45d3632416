"""From what the user wrote to a formula in the names that the model knows."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qderive.models.errors import FormulaError
from qderive.models.formula import tree
from qderive.models.formula.calculus import with_functions
from qderive.models.formula.grammar import canonical_name
from qderive.models.formula.tree import Formula
from qderive.models.numbers import as_formula
from qderive.models.solution import suggestion

_FUNCTION_HEAD = re.compile(r"\s*(.+?)\s*\((.+)\)\s*")


@dataclass(frozen=True)
class Wording:
    """The arguments of ``check`` that say how to read the formula."""

    where: Mapping[Any, Any]
    variable: Any
    unknowns: Any
    functions: Sequence[str]

    def declared(self, known: Collection[str] = ()) -> list[str]:
        own = [self.functions] if isinstance(self.functions, str) else self.functions
        return [*known, *(canonical_name(str(name)) for name in own)]

    def read(self, source: Any, functions: Collection[str] = ()) -> Formula:
        """The formula with the definitions of ``where`` filled in."""
        heads = {key: _FUNCTION_HEAD.fullmatch(str(key)) for key in self.where}
        callables = [
            *self.declared(functions),
            *(_name(head[1]) for head in heads.values() if head),
        ]
        values, bodies = {}, {}
        for key, head in heads.items():
            body = as_formula(self.where[key], callables)
            if head:
                bodies[_name(head[1])] = body.substitute({_name(head[2]): tree.symbol("z")})
            else:
                values[_name(key)] = body
        formula = as_formula(source, callables)
        for _ in range(len(heads) + 1):
            if not (formula.symbols & values.keys() or formula.functions & bodies.keys()):
                return formula
            formula = with_functions(formula, bodies).substitute(values)
        raise FormulaError("the definitions in where refer to each other in a circle")

    def in_variables(self, formula: Formula, variables: Sequence[str]) -> Formula:
        """The formula with the user's variables renamed to the standard ones."""
        if self.variable is None:
            aliases = {name.replace("z", "z_"): name for name in variables if name[1:]}
            names = aliases | {name: name for name in variables}
        else:
            own = names_of(self.variable)
            if len(own) != len(variables):
                raise FormulaError(f"this measure has {len(variables)} variables, not {len(own)}")
            if clash := sorted(formula.symbols & set(variables) - set(own)):
                raise FormulaError(f"{clash[0]} is not the variable here, so it cannot be used")
            names = dict(zip(own, variables, strict=True))
        return formula.substitute({own: tree.symbol(name) for own, name in names.items()})


def _name(text: Any) -> str:
    formula = as_formula(text)
    if formula.operation != "symbol":
        raise FormulaError(f"{text} is not a name")
    return str(formula.label)


def names_of(names: Any) -> list[str]:
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    return [_name(each) for each in (names if hasattr(names, "__iter__") else [names])]


def require_known(formula: Formula, symbols: Collection[str], functions: Collection[str]) -> None:
    strangers = sorted(formula.symbols - set(symbols)) + sorted(formula.functions - set(functions))
    if strangers:
        known = [*sorted(symbols), *(f"{name}()" for name in sorted(functions))]
        raise FormulaError(
            f"the model does not know {strangers[0]}{suggestion(strangers[0], known)}; it knows "
            f"{', '.join(known) or 'no symbols'}. Define it with where={{'{strangers[0]}': ...}}"
        )
