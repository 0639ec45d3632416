"""The kernel engine, applied to the user's own formula."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy

from qderive.models.errors import FormulaError, QderiveError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr
from qderive.models.formula.calculus import linear_parts
from qderive.models.formula.tree import Formula
from qderive.models.results.plots import plot_zeros
from qderive.models.sampling import draw_instance
from qderive.symbolic.kernel.closed_forms import Sample
from qderive.symbolic.kernel.conditions import KernelProblem, UndeterminedError
from qderive.symbolic.kernel.engine import Resolution, resolve
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.validity import first_fault, numerator_and_denominator
from qderive.symbolic.values import Z, at_one, value

_SAMPLES = 3
_FAILURES = 20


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
    if not (pgf.symbols - {"z"} or pgf.functions):
        _require_pgf(pgf)
    elif not unknowns:
        if (total := value(at_one(pgf))) != 1:
            raise FormulaError(f"the formula is no PGF: its value at z = 1 is {total}")
        _samples(formula, unknowns, 1)
    return analysis


def _require_pgf(pgf: Formula) -> None:
    if fault := first_fault(pgf):
        has_value = fault.value not in (sympy.zoo, sympy.nan)
        number = f": {sympy.N(fault.value, 8)}" if has_value else ""
        raise FormulaError(f"the formula is no PGF: {fault.reason} ({fault.place}{number})")


def in_z(formula: Formula, unknowns: Sequence[str]) -> Formula:
    """The formula with the plain symbol z, whatever assumptions the user's z had."""
    if "z" in unknowns:
        raise FormulaError("unknowns must be names other than z, such as ['p0', 'p1']")
    if missing := [name for name in unknowns if name not in formula.symbols]:
        raise FormulaError(f"the unknown {missing[0]} does not occur in the formula")
    if "z" not in formula.symbols and formula.symbols - set(unknowns):
        raise FormulaError(
            f"a PGF is written in z, and {formula} is not; name another letter with variable=. "
            "An LST or a mean can be checked against a model and its measure"
        )
    return formula.substitute({"z": Z})


def resolved(formula: Formula, unknowns: Sequence[str]) -> Resolution:
    """The unknowns that make the formula analytic in the closed disk and 1 at z = 1."""
    if not unknowns:
        return Resolution([], "", {})
    linear_parts(formula, unknowns)
    numerator, kernel = numerator_and_denominator(formula)
    samples = (
        _samples(formula, unknowns, _SAMPLES)
        if formula.symbols - {"z", *unknowns} or formula.functions
        else []
    )
    if len(counts := {count for _, count in samples}) > 1:
        raise FormulaError(
            "the number of zeros in the unit disk depends on the symbols; give numbers"
        )
    count = counts.pop() if kernel.functions else None
    problem, values = (
        KernelProblem(formula, kernel, (numerator,), tuple(unknowns), count),
        [x for x, _ in samples],
    )
    try:
        return resolve(problem, lambda: values)
    except UndeterminedError:
        if (bare := _without_pgf_factors(numerator, unknowns)) is None:
            raise
        return resolve(replace(problem, numerators=(bare,)), lambda: values)


def _without_pgf_factors(numerator: Formula, unknowns: Sequence[str]) -> Formula | None:
    """The numerator without its known factors that do not vanish at 1, if it has any.

    In ``A(z) N(z) / K(z)`` a zero shared by A and K hides a condition. The product stands for
    a sum of independent counts, so ``N / K`` has to be analytic by itself.
    """
    factors = numerator.operands if numerator.operation == "mul" else ()
    kept = [each for each in factors if each.symbols & set(unknowns) or value(at_one(each)) == 0]
    return tree.multiply(kept) if len(kept) < len(factors) else None


def _samples(formula: Formula, unknowns: Sequence[str], wanted: int) -> list[tuple[Sample, int]]:
    """Values of the symbols at which the formula is a PGF, with the count of zeros there."""
    failures: list[QderiveError] = []
    found: list[tuple[Sample, int]] = []
    source = random.Random(0)
    while len(found) < wanted and len(failures) < _FAILURES:
        values, _, concrete = draw_instance(formula, ["z", tree.BOUND, *unknowns], source)
        try:
            resolution = resolved(concrete, unknowns)
            _require_pgf(resolution.apply(concrete))
            found.append((values, sum(multiplicity for _, multiplicity in resolution.zeros)))
        except QderiveError as error:
            failures.append(error)
    if not found:
        reason = Counter(str(error).partition(" (")[0] for error in failures).most_common(1)[0][0]
        raise FormulaError(
            f"for each of {_FAILURES} choices of the symbols it fails; mostly, {reason}"
        )
    return found
