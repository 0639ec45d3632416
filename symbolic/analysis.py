"""The kernel engine, applied to the user's own formula."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import sympy

from qderive.models.errors import FormulaError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr
from qderive.models.formula.calculus import linear_parts
from qderive.models.formula.tree import Formula
from qderive.models.numbers import as_formula
from qderive.models.plots import plot_zeros
from qderive.models.sampling import draw_values, valid_draws
from qderive.symbolic.distribution import Transform
from qderive.symbolic.kernel.closed_forms import Sample
from qderive.symbolic.kernel.conditions import KernelProblem, UndeterminedError
from qderive.symbolic.kernel.engine import Resolution, resolve
from qderive.symbolic.validity import coefficient_fault, first_fault, numerator_and_denominator
from qderive.symbolic.values import Z, at_one, value

_SAMPLES = 4


class Analysis(Transform):
    """The Distribution of a formula, with the values of its unknowns."""

    def __init__(self, formula: Formula, resolution: Resolution) -> None:
        super().__init__(resolution.apply(formula))
        self.unknowns: dict[str, Expr] = resolution.unknowns
        self.zeros: dict[Expr, int] = dict(resolution.zeros)

    def plot_zeros(self, ax: Any = None) -> Any:
        """Plot the zeros that fixed the unknowns, and return the axes."""
        return plot_zeros(self.zeros, ax)


def analyze(formula: Formula, unknowns: Sequence[str]) -> Analysis:
    formula = in_z(formula, unknowns)
    analysis = Analysis(formula, resolved(formula, unknowns))
    pgf = analysis._formula
    if pgf.symbols - {"z"} or pgf.functions:
        if not unknowns and (total := value(at_one(pgf))) != 1:
            raise FormulaError(f"the formula is no PGF: its value at z = 1 is {total}")
    elif fault := coefficient_fault(pgf, 16) if unknowns else first_fault(pgf):
        raise FormulaError(
            f"the formula is no PGF: {fault.reason} ({fault.place}: {sympy.N(fault.value, 8)})"
        )
    return analysis


def unknown_names(unknowns: Any) -> list[str]:
    """Names from a list of names or sympy symbols, or from one text like "p0, p1"."""
    if isinstance(unknowns, str):
        unknowns = unknowns.replace(",", " ").split()
    symbols = [
        as_formula(each) for each in (unknowns if hasattr(unknowns, "__iter__") else [unknowns])
    ]
    if any(each.operation != "symbol" or each.label == "z" for each in symbols):
        raise FormulaError("unknowns must be names other than z, such as ['p0', 'p1']")
    return list(dict.fromkeys(each.label for each in symbols))


def in_z(formula: Formula, unknowns: Sequence[str]) -> Formula:
    """The formula with the plain symbol z, whatever assumptions the user's z had."""
    if missing := [name for name in unknowns if name not in formula.symbols]:
        raise FormulaError(f"the unknown {missing[0]} does not occur in the formula")
    if "z" not in formula.symbols and formula.symbols - set(unknowns):
        raise FormulaError(f"a PGF is written in z, and {formula} is not")
    return formula.substitute({"z": Z})


def resolved(formula: Formula, unknowns: Sequence[str]) -> Resolution:
    """The unknowns that make the formula analytic in the closed disk and 1 at z = 1."""
    if not unknowns:
        return Resolution([], "", {})
    linear_parts(formula, unknowns)
    numerator, kernel = numerator_and_denominator(formula)
    count = len(unknowns) if kernel.functions else None
    problem = KernelProblem(formula, kernel, (numerator,), tuple(unknowns), count)
    try:
        return resolve(problem, lambda: _samples(problem))
    except UndeterminedError:
        if (bare := _without_pgf_factors(numerator, unknowns)) is None:
            raise
        problem = replace(problem, numerators=(bare,))
        return resolve(problem, lambda: _samples(problem))


def _without_pgf_factors(numerator: Formula, unknowns: Sequence[str]) -> Formula | None:
    """The numerator without its known factors that do not vanish at 1, if it has any.

    In ``A(z) N(z) / K(z)`` a zero shared by A and K hides a condition. The product stands for
    a sum of independent counts, so ``N / K`` has to be analytic by itself.
    """
    factors = numerator.operands if numerator.operation == "mul" else ()
    kept = [each for each in factors if each.symbols & set(unknowns) or value(at_one(each)) == 0]
    return tree.multiply(kept) if len(kept) < len(factors) else None


def _samples(problem: KernelProblem) -> list[Sample]:
    """Values of the symbols at which the formula resolves to a PGF."""
    symbols = {node.label: node for node in problem.pgf.nodes() if node.operation == "symbol"}
    free = {name: node for name, node in symbols.items() if name not in ("z", *problem.unknowns)}
    undetermined: list[UndeterminedError] = []

    def attempt(source: random.Random) -> Sample | None:
        sample = draw_values(free, source)
        concrete = problem.substitute(sample)
        try:
            pgf = resolve(concrete, list).apply(concrete.pgf)
        except UndeterminedError as error:
            undetermined.append(error)
            return None
        return None if coefficient_fault(pgf, 16) else sample

    if found := list(islice(filter(None, islice(valid_draws(attempt), 60)), _SAMPLES)):
        return found
    raise (
        undetermined[0]
        if undetermined
        else FormulaError(
            "no values of the symbols were found for which the formula is a PGF; give numbers"
        )
    )
