"""From what the user wrote to a formula in the names that the model knows."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from qderive.checking.formulas.draft import Definition, Draft
from qderive.checking.formulas.filling import open_functions, open_symbols
from qderive.models.errors import FormulaError, ModelError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy, to_sympy
from qderive.models.formula.factorials import factorial
from qderive.models.formula.grammar import parse, require_modest
from qderive.models.formula.names import LST_MARKS, canonical_name, moment_name, names_at, unmarked
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import General
from qderive.models.numbers import as_formula
from qderive.models.results.distribution import Distribution
from qderive.models.results.solution import suggestion
from qderive.symbolic.kernel.engine import require_few_unknowns
from qderive.symbolic.values import Z

_ARGUMENTS = re.compile(r"\s*(?:\\left)?\((.+?)(?:\\right)?\)\s*")
_MOMENTS = range(1, 5)


@dataclass(frozen=True)
class Wording:
    """The arguments of ``check`` that say how to read the formula."""

    where: Mapping[Any, Any]
    variable: Any
    unknowns: Any
    functions: Sequence[str]

    def __post_init__(self) -> None:
        if not isinstance(self.where, Mapping):
            raise ModelError("where must be a dict, such as {'rho': \"A'(1)\"}")
        require_few_unknowns(len(names_of(self.unknowns)))

    @property
    def transforms(self) -> frozenset[str]:
        """The declared functions that are written as LSTs: B^*, or with a tilde or a hat."""
        names = names_of(self.functions)
        return frozenset(name for name in names if unmarked(name) != name)

    def read_pgf(self, source: Any) -> Formula:
        """A formula that stands by itself, so that all its functions are PGFs."""
        if self.transforms:
            raise FormulaError(
                f"{min(self.transforms)} is written as an LST, which needs a model or a second "
                "formula; give a PGF a plain name"
            )
        return self.read(source).expanded()

    def read(
        self,
        source: Any,
        variables: Sequence[str] = ("z",),
        symbols: Collection[str] = (),
        functions: Collection[str] = (),
        times: frozenset[str] = frozenset(),
        derived: Mapping[str, Formula] | None = None,
    ) -> Draft:
        """Read a formula, given the names that its model knows.

        ``times`` are the LSTs, and ``derived`` the functions of z that its derivation names.
        """
        renaming, heads = self._renaming(variables), {key: _head(key) for key in self.where}
        laws = [*functions, *names_of(self.functions)]
        taken = {*laws, *symbols, *(name for name, _ in heads.values())}
        implied = [Definition(name, (Z,), body, False) for name, body in (derived or {}).items()]
        implied = [each for each in (*implied, *_implied(laws, times)) if each.name not in taken]
        named = [*heads.values(), *((each.name, each.head) for each in implied)]
        callables = {*laws, *(name for name, head in named if head)}
        several = {name for name, head in named if len(head) > 1}
        known = {*symbols, *renaming, *names_of(self.unknowns)}
        known |= {name for name, head in named if not head}

        def read(text: Any, head: Sequence[Formula] = ()) -> Formula:
            local = [name for each in head for name in each.symbols]
            return as_formula(_plain(text), callables - known, {*known, *local}, several)

        own = [Definition(*head, read(self.where[key], head[1])) for key, head in heads.items()]
        main = read(source)
        draft = Draft(main, _needed(main, [*own, *implied]), renaming, times)
        written = Draft(main, draft.definitions, times=times).expanded()
        if clash := sorted(written.symbols & set(variables) - set(renaming)):
            raise FormulaError(f"{clash[0]} is not the variable here, so it cannot be used")
        return draft

    def _renaming(self, variables: Sequence[str]) -> dict[str, str]:
        if self.variable is None:
            aliases = {f"{name[0]}_{name[1:]}": name for name in variables if name[1:]}
            return aliases | {name: name for name in variables}
        own = names_of(self.variable)
        if len(set(own)) != len(variables):
            raise FormulaError(f"this measure has {len(variables)} variables, not {len(set(own))}")
        return dict(zip(own, variables, strict=False))


def _needed(main: Formula, definitions: Sequence[Definition]) -> tuple[Definition, ...]:
    """The definitions that the formula leads to, the nearest first."""
    found: list[Definition] = []
    pieces = [main]
    for piece in pieces:
        for each in definitions:
            if each.name in piece.symbols | piece.functions and each not in found:
                found.append(each)
                pieces.append(each.body)
    return tuple(found)


def _plain(source: Any) -> Any:
    """A result of ``derive`` stands for its transform, and sympy's factorial for ours."""
    if isinstance(source, Distribution):
        if not hasattr(source, "_formula"):
            raise ModelError("a result of solve is no formula; give the model and the measure")
        return source._formula
    if isinstance(source, sympy.Expr):
        ours = source.replace(sympy.factorial, lambda x: to_sympy(factorial(from_sympy(x))))
        return require_modest(from_sympy(ours))
    return source


def _implied(laws: Collection[str], times: Collection[str]) -> list[Definition]:
    """The usual notation for an unspecified law: E[B^2], and B^*(s) for an LST."""
    found, s = [], tree.symbol("s")
    for name in set(laws) - {"z"}:
        for k in _MOMENTS:
            moment = (
                (-1) ** k * tree.call(name, 0, k) if name in times else General(name)._moment(k)
            )
            found.append(Definition(moment_name(name, k), (), tree.lift(moment), False))
        stem, mark, index = name.partition("_")
        for each in LST_MARKS if name in times else ():
            found.append(Definition(stem + each + mark + index, (s,), tree.call(name, s), False))
    return found


def _head(key: Any) -> tuple[str, tuple[Formula, ...]]:
    """The name that a key of ``where`` defines, and its arguments."""
    text = str(key).strip("$ ")
    names = names_at(text, 0, by_letter=False)
    if not names or not (arguments := _ARGUMENTS.fullmatch(text, names[0].end)):
        return _name(key), ()
    head = tuple(parse(each) for each in arguments[1].split(","))
    parameters = [each.label for each in head if each.operation != "number"]
    is_plain = all(each.operation in ("symbol", "number") for each in head)
    if names[0].primes or not is_plain or len(set(parameters)) < len(parameters):
        raise FormulaError(f"where cannot define {key}; a key is like rho, K(z) or L(0, z)")
    return names[0].stem, head


def _name(text: Any) -> str:
    if isinstance(text, sympy.FunctionClass):
        return canonical_name(str(text))
    formula = as_formula(text)
    if formula.operation != "symbol":
        raise FormulaError(f"{text} is not a name")
    return str(formula.label)


def names_of(names: Any) -> list[str]:
    if isinstance(names, str):
        names = re.split(r"[,\s]+(?![^{]*\})", names.strip()) if names.strip() else []
    found = (_name(each) for each in (names if hasattr(names, "__iter__") else [names]))
    return list(dict.fromkeys(found))


def require_known(formula: Formula, symbols: Collection[str], functions: Collection[str]) -> None:
    strangers = sorted(open_symbols(formula).keys() - set(symbols))
    strangers += sorted(open_functions(formula) - set(functions))
    if strangers:
        known = [*sorted(symbols), *(f"{name}()" for name in sorted(functions))]
        raise FormulaError(
            f"the model does not know {strangers[0]}{suggestion(strangers[0], known)}; it knows "
            f"{', '.join(known) or 'no symbols'}. Define it with where={{'{strangers[0]}': ...}}"
        )
