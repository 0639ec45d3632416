"""Reaching a verdict: numbers refute, algebra proves."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from qderive.checking import comparison
from qderive.checking.comparison import Budget, Case, Difference, Evaluator, OutOfTimeError
from qderive.checking.hints import first_hint
from qderive.checking.pgf_test import judge_alone
from qderive.checking.proof import is_identity
from qderive.checking.reading import Wording, names_of, require_known
from qderive.checking.references import FormulaReference, MeasureReference, Reference
from qderive.checking.verdict import Verdict, Witness
from qderive.models.errors import AccuracyError, FormulaError, ModelError, QderiveError
from qderive.models.formula.bridge import ball_float, to_sympy
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Formula, lift
from qderive.models.precision import bits_for, working_precision
from qderive.models.spec import Spec
from qderive.symbolic.analysis import resolved

_COMPARED_TERMS = 100


@dataclass(frozen=True)
class Trial:
    """The comparison of candidates with one reference."""

    reference: Reference
    unknowns: list[str]

    def first_difference(self, candidate: Formula | Callable[..., Any]) -> Difference | None:
        budget, compared = self.reference.budget, 0
        for case in self.reference.cases():
            evaluate, bits = self.evaluator(candidate, case), self.bits(candidate, case)
            for point in case.points:
                budget.spend()
                if found := comparison.difference_at(evaluate, case, point, bits):
                    return found
            compared += 1
        if not compared:
            raise AccuracyError("no values of the symbols were found to compare at")
        return None

    def concrete(self, candidate: Formula, case: Case) -> Formula:
        formula = case.concrete(candidate)
        return resolved(formula, self.unknowns).apply(formula)

    def evaluator(self, candidate: Formula | Callable[..., Any], case: Case) -> Evaluator:
        if isinstance(candidate, Formula):
            return comparison.formula_evaluator(self.concrete(candidate, case))
        return comparison.function_evaluator(candidate, case, self.reference.budget.digits)

    def bits(self, candidate: Formula | Callable[..., Any], case: Case) -> int:
        literal = candidate.literal_bits if isinstance(candidate, Formula) and case.formula else 0
        return comparison.bits_to_match(self.reference.budget, literal)

    def passes(self, candidate: Formula) -> bool:
        try:
            return self.first_difference(candidate) is None
        except QderiveError:
            return False


def judge(
    source: Any, model: Any, measure: str | None, wording: Wording, budget: Budget
) -> Verdict:
    is_function = callable(source) and not isinstance(source, sympy.Basic)
    if measure is not None and not isinstance(model, Spec):
        raise ModelError("a measure needs a model")
    if model is None:
        if is_function:
            raise ModelError("a function can be compared with a model or a formula; give one")
        formula = wording.in_variables(wording.read(source), ["z"])
        return judge_alone(formula, names_of(wording.unknowns), budget)
    parsed = source
    try:
        reference = _reference(None if is_function else source, model, measure, wording, budget)
        trial = Trial(reference, names_of(wording.unknowns))
        candidate = source if is_function else _candidate(source, trial, wording)
        parsed = getattr(source, "__name__", source) if is_function else to_sympy(candidate)
        return _verdict(candidate, parsed, trial)
    except OutOfTimeError:
        return Verdict("undecided", parsed, "the time ran out; raise timeout, or give numbers")
    except AccuracyError as error:
        return Verdict("undecided", parsed, str(error))


def _reference(
    source: Any, model: Any, measure: str | None, wording: Wording, budget: Budget
) -> Reference:
    if isinstance(model, Spec):
        return MeasureReference(model, measure, budget)
    truth = wording.in_variables(wording.read(model), ["z"])
    if source is None:
        return FormulaReference(truth, None, budget)
    other = wording.in_variables(wording.read(source), ["z"])
    return FormulaReference(
        truth, other.substitute(dict.fromkeys(names_of(wording.unknowns), 7)), budget
    )


def _candidate(source: Any, trial: Trial, wording: Wording) -> Formula:
    reference = trial.reference
    formula = wording.read(source, reference.functions)
    formula = wording.in_variables(formula, reference.variables)
    require_known(
        formula, [*reference.symbols, *reference.variables, *trial.unknowns], reference.functions
    )
    if trial.unknowns and reference.variables != ("z",):
        raise FormulaError("unknowns can be fixed only in a PGF of one variable")
    if missing := [name for name in trial.unknowns if name not in formula.symbols]:
        raise FormulaError(f"the unknown {missing[0]} does not occur in the formula")
    return formula


def _verdict(candidate: Any, parsed: Any, trial: Trial) -> Verdict:
    reference = trial.reference
    if (difference := trial.first_difference(candidate)) is not None:
        reason, hint = f"the formula is not {_subject(reference)}", None
        if isinstance(candidate, Formula):
            reason += _first_wrong_term(
                trial.concrete(candidate, difference.case), difference.case, reference
            )
            hint = first_hint(candidate, trial, difference)
        return Verdict("refuted", parsed, reason, _witness(difference), hint)
    if isinstance(candidate, Formula) and _is_proved(candidate, trial):
        return Verdict("proved", parsed, f"the formula is identical to {_subject(reference)}")
    cases = list(reference.cases())
    reason = f"the formula matches {_subject(reference)} to {reference.budget.digits} digits"
    reason += f" at {len(cases[0].points)} points" if reference.variables else ""
    reason += (
        f" for each of {len(cases)} choices of the parameters and laws" if len(cases) > 1 else ""
    )
    return Verdict("agrees", parsed, reason)


def _is_proved(candidate: Formula, trial: Trial) -> bool:
    try:
        truth = trial.reference.exact()
        candidate = resolved(candidate, trial.unknowns).apply(candidate)
    except QderiveError:
        return False
    return truth is not None and is_identity(candidate, truth, trial.reference.zero_at_origin)


def _subject(reference: Reference) -> str:
    is_transform = isinstance(reference, MeasureReference) and reference.variables[:1] not in (
        (),
        ("n",),
    )
    return (
        f"the transform of {reference.name}"
        if is_transform and reference.name != "pgf"
        else reference.name
    )


def _first_wrong_term(formula: Formula, case: Case, reference: Reference) -> str:
    if (
        reference.variables != ("z",)
        or case.formula is None
        or not isinstance(reference, MeasureReference)
    ):
        return ""
    try:
        with working_precision(1024):
            for count in (4, _COMPARED_TERMS):
                gap = balls().expand(formula - case.formula, "z", lift(0), count)
                for n in range(gap.start, count):
                    if not gap[n].contains(0):
                        return f"; the first wrong coefficient is that of z^{n}"
    except FormulaError:
        return "; it has no power series at z = 0"
    return ""


def _witness(difference: Difference) -> Witness:
    """With enough digits to show where the two values part."""
    value, expected, case = difference.value, difference.expected, difference.case
    with working_precision(64):
        closeness = ((abs(value) + abs(expected)) / abs(value - expected).mid()).log()
    digits = 8 + max(0, math.ceil(float(closeness) / math.log(10)))
    at = ", ".join(f"{name} = {each}" for name, each in difference.point.items())
    parameters = {**case.values, **case.laws}
    return Witness(
        at,
        ball_float(value, bits_for(digits)),
        ball_float(expected, bits_for(digits)),
        parameters,
        dict(difference.point),
    )
