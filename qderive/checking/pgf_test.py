"""The verdict on a formula without a model: is it a PGF at all?"""

from __future__ import annotations

import random
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import sympy

from qderive.checking.budget import Budget
from qderive.checking.formulas.filling import filled, open_functions, open_symbols
from qderive.checking.verdict import Verdict, Witness
from qderive.models.errors import AccuracyError, FormulaError, UnsupportedError
from qderive.models.formula.bridge import to_sympy
from qderive.models.formula.tree import Formula
from qderive.models.sampling import draw_laws, draw_values, valid_draws
from qderive.symbolic.algebra.field import TooLongError
from qderive.symbolic.analysis import in_z, resolved
from qderive.symbolic.kernel.polynomial_zeros import is_rational, polynomials
from qderive.symbolic.validity import EXAMINED_TERMS, Fault, NotAnalyticError, first_fault

_DRAWS = 24
_ENOUGH = 3
_PASSED = (
    "it is 1 at z = 1 and has no pole in the closed unit disk; only its first "
    f"{EXAMINED_TERMS} coefficients were examined, and none is negative"
)


def judge_alone(formula: Formula, unknowns: Sequence[str], budget: Budget) -> Verdict:
    formula, parsed = in_z(formula, unknowns), to_sympy(formula)
    try:
        if formula.symbols - {"z", *unknowns} or formula.functions:
            return _over_samples(formula, unknowns, budget)
        pgf = resolved(formula, unknowns).apply(formula)
        if fault := first_fault(pgf):
            return Verdict("refuted", parsed, f"it is no PGF: {fault.reason}", _witness(fault, {}))
        with suppress(TooLongError):
            if is_rational(pgf):
                return _rational_verdict(pgf, parsed)
    except (NotAnalyticError, AccuracyError, UnsupportedError) as error:
        return Verdict("undecided", parsed, str(error))
    return Verdict("agrees", parsed, _PASSED)


def _rational_verdict(pgf: Formula, parsed: Any) -> Verdict:
    top, bottom = polynomials(pgf)
    top, bottom = top / bottom[0], bottom / bottom[0]
    negative = [n for n, term in enumerate(top.coeffs()) if term < 0]
    if not negative and all(term <= 0 for term in bottom.coeffs()[1:]):
        reason = "it is 1 at z = 1 with no pole in the disk, and its form allows no negative term"
        return Verdict("proved", parsed, reason)
    if bottom.degree() == 0:
        place = f"the coefficient of z^{negative[0]}"
        witness = Witness(place, sympy.Rational(str(top[negative[0]])))
        return Verdict("refuted", parsed, f"it is no PGF: {place} is negative", witness)
    return Verdict("agrees", parsed, _PASSED)


def _over_samples(formula: Formula, unknowns: Sequence[str], budget: Budget) -> Verdict:
    """Nothing says which values the symbols may take, so only the value at 1 can refute."""

    def attempt(source: random.Random) -> tuple[dict[str, Any], Fault | None]:
        budget.spend()
        symbols = open_symbols(formula)
        values = draw_values({x: symbols[x] for x in symbols.keys() - {"z", *unknowns}}, source)
        laws, transforms = draw_laws(open_functions(formula), source)
        pgf = filled(formula, values, transforms)
        return {**values, **laws}, first_fault(resolved(pgf, unknowns).apply(pgf))

    passed, failed, parsed = [], [], to_sympy(formula)
    for values, fault in islice(valid_draws(attempt, budget.seed), _DRAWS):
        if fault is None:
            passed.append(", ".join(f"{name} = {value}" for name, value in values.items()))
        else:
            failed.append((fault, values))
        if len(passed) == _ENOUGH:
            break
    if passed:
        return Verdict("agrees", parsed, f"for {'; for '.join(passed)}: {_PASSED}")
    if not failed:
        raise FormulaError("the formula could not be evaluated for any values of its symbols")
    fault, values = failed[0]
    if all(each.expected is not None for each, _ in failed):
        reason = (
            f"it is no PGF for free values of its symbols: {fault.reason}. If the symbols are tied "
            "to each other, say how with where=, or name the constants in unknowns="
        )
        return Verdict("refuted", parsed, reason, _witness(fault, values))
    reason = f"it is no PGF for any of {len(failed)} choices of its symbols, but may be for others"
    return Verdict("undecided", parsed, reason, _witness(fault, values))


def _witness(fault: Fault, parameters: dict[str, Any]) -> Witness:
    return Witness(fault.place, sympy.N(fault.value, 30), fault.expected, parameters)
