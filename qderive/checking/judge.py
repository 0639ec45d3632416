"""Reaching a verdict: numbers refute, algebra proves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy

from qderive.checking.budget import Budget, OutOfTimeError
from qderive.checking.comparison import Case, Difference
from qderive.checking.formulas.draft import Draft
from qderive.checking.formulas.filling import open_symbols
from qderive.checking.formulas.reading import Wording, names_of, require_known
from qderive.checking.measures import MeasureReference
from qderive.checking.pgf_test import judge_alone
from qderive.checking.proof import is_identity
from qderive.checking.references import FormulaReference, Reference
from qderive.checking.repairs.hints import first_hint
from qderive.checking.trial import Trial
from qderive.checking.verdict import Verdict, Witness
from qderive.models.errors import (
    AccuracyError,
    FormulaError,
    ModelError,
    QderiveError,
    UnsupportedError,
)
from qderive.models.formula.bridge import ball_float, to_sympy
from qderive.models.formula.calculus import linear_parts
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Formula, lift
from qderive.models.laws.base import as_law
from qderive.models.precision import bits_for, working_precision
from qderive.models.results.distribution import TimeDistribution
from qderive.models.results.solution import Solution
from qderive.models.spec import Spec

_COMPARED_TERMS = 100
_PROOF_SECONDS = 3  # of processor time; without a proof the formula still agrees


def judge(
    source: Any, model: Any, measure: str | None, wording: Wording, budget: Budget
) -> Verdict:
    model = model.model if isinstance(model, Solution) and not model._path else model
    model = as_law(model, "the law") if hasattr(model, "rvs") else model
    if source is None:
        raise ModelError("the formula must be text, a sympy expression or a function, not None")
    is_function = callable(source) and not isinstance(source, sympy.Basic)
    _require_sensible(is_function, model, measure, wording)
    parsed = getattr(source, "__name__", source) if is_function else source
    try:
        with budget.enforced():
            if model is None:
                formula = wording.read_pgf(source)
                parsed = to_sympy(formula)
                return judge_alone(formula, names_of(wording.unknowns), budget)
            reference, draft = _read(
                None if is_function else source, model, measure, wording, budget
            )
            trial = Trial(reference, names_of(wording.unknowns))
            candidate = source if draft is None else _candidate(draft, trial)
            parsed = parsed if draft is None else to_sympy(candidate, reference.times)
            difference = trial.first_difference(candidate)
    except OutOfTimeError:
        return Verdict("undecided", parsed, "the time ran out; raise timeout, or give numbers")
    except AccuracyError as error:
        return Verdict("undecided", parsed, str(error))
    if difference is not None:
        return _refutation(draft, parsed, trial, difference)
    if draft is not None and _is_proved(candidate, trial):
        return Verdict("proved", parsed, f"the formula is identical to {reference.subject}")
    return Verdict("agrees", parsed, _agreement(reference))


def _require_sensible(is_function: bool, model: Any, measure: Any, wording: Wording) -> None:
    if measure is not None and not isinstance(model, Spec):
        raise ModelError("a measure needs a model")
    if is_function and model is None:
        raise ModelError("a function can be compared with a model or a formula; give one")
    if is_function and names_of(wording.unknowns):
        raise ModelError("unknowns can be fixed in a formula, but not in a function")


def _read(
    source: Any, model: Any, measure: str | None, wording: Wording, budget: Budget
) -> tuple[Reference, Draft | None]:
    if not isinstance(model, Spec):
        return _read_two(source, model, wording, budget)
    known = MeasureReference(model, measure, budget)
    if source is None:
        return known, None
    if clash := sorted(known.symbols.keys() & names_of(wording.unknowns)):
        raise FormulaError(f"{clash[0]} is a symbol of the model, so it cannot be an unknown")
    vocabulary = known.variables, known.symbols, known.functions, known.times
    return known, wording.read(source, *vocabulary, known.named_functions())


def _read_two(
    source: Any, other: Any, wording: Wording, budget: Budget
) -> tuple[Reference, Draft | None]:
    """A result of ``derive`` brings along what its model says about the unspecified laws."""
    zero_at_origin, times = (
        frozenset(name for each in (source, other) for name in getattr(each, fact, ()))
        for fact in ("_zero_at_origin", "_times")
    )
    times |= wording.transforms
    variable = "s" if isinstance(other, TimeDistribution) else "z"
    if isinstance(other, TimeDistribution) or hasattr(other, "_formula"):
        truth = replace(wording, variable=None).read(other, [variable], times=times).expanded()
    else:
        truth = wording.read(other, [variable], times=times).expanded()
    draft, others = None, []
    if source is not None:
        draft = wording.read(source, [variable], open_symbols(truth), truth.functions, times)
        others = [draft.expanded().substitute(dict.fromkeys(names_of(wording.unknowns), 7))]
    return FormulaReference(truth, others, variable, budget, (zero_at_origin, times)), draft


def _candidate(draft: Draft, trial: Trial) -> Formula:
    reference, formula = trial.reference, draft.expanded()
    known = [*reference.symbols, *reference.variables, *trial.unknowns]
    if isinstance(reference, MeasureReference) and not formula.symbols & set(reference.variables):
        reference.require_right_kind(formula.symbols - set(known))
    require_known(formula, known, reference.functions)
    if trial.unknowns and reference.kind not in ("pgf", "lst"):
        raise FormulaError("unknowns can be fixed only in a PGF or an LST")
    if missing := [name for name in trial.unknowns if name not in formula.symbols]:
        raise FormulaError(f"the unknown {missing[0]} does not occur in the formula")
    linear_parts(formula, trial.unknowns)
    return formula


def _refutation(draft: Draft | None, parsed: Any, trial: Trial, difference: Difference) -> Verdict:
    reference, case = trial.reference, difference.case
    reason = f"the formula is not {reference.subject}"
    if difference.is_fitted:
        reason += " for any values of its unknowns (the witness has them fitted at other points)"
    witness = _witness(difference, draft.renaming if draft else {})
    verdict = Verdict("refuted", parsed, reason, witness)
    if draft is None:
        return verdict
    with suppress(OutOfTimeError, QderiveError), reference.budget.enforced():
        if not difference.is_fitted:
            reason += _first_wrong_term(
                trial.fixed(case.concrete(draft.expanded())), case, reference
            )
            verdict = replace(verdict, reason=reason)
        if hint := first_hint(draft, trial, difference):
            repaired = None if hint.repaired is None else to_sympy(hint.repaired, reference.times)
            verdict = replace(verdict, hint=hint.text, repaired=repaired)
    return verdict


def _is_proved(candidate: Formula, trial: Trial) -> bool:
    reference, budget = trial.reference, trial.reference.budget
    with suppress(OutOfTimeError, QderiveError), budget.enforced(_PROOF_SECONDS):
        if (truth := reference.exact()) is not None:
            formula = trial.fixed(candidate, reference.times)
            return is_identity(formula, truth, reference.zero_at_origin, reference.times)
    return False


def _agreement(reference: Reference) -> str:
    cases = list(reference.cases())
    reason = f"the formula matches {reference.subject} to {reference.budget.digits} digits"
    reason += f" at {len(cases[0].points)} points" if reference.variables else ""
    if reference.symbols or reference.functions:
        reason += f" for each of {len(cases)} choices of the parameters and laws"
    return reason


def _first_wrong_term(formula: Formula, case: Case, reference: Reference) -> str:
    is_pgf = reference.variables == ("z",) and isinstance(reference, MeasureReference)
    if not is_pgf or case.formula is None:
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
    except UnsupportedError:
        pass
    return ""


def _witness(difference: Difference, renaming: Mapping[str, str]) -> Witness:
    """With enough digits to show where the two values part."""
    value, expected, case = difference.value, difference.expected, difference.case
    with working_precision(64):
        closeness = ((abs(value) + abs(expected)) / abs(value - expected).mid()).log()
    digits = 8 + max(0, math.ceil(float(closeness) / math.log(10)))
    own = {name: written for written, name in renaming.items()}
    point = {own.get(name, name): each for name, each in difference.point.items()}
    at = ", ".join(f"{name} = {each}" for name, each in point.items())
    parameters = {**case.values, **case.laws}
    return Witness(
        at,
        ball_float(value, bits_for(digits)),
        ball_float(expected, bits_for(digits)),
        parameters,
        point,
    )
