"""What is probably wrong with a refuted formula.

Each guess is screened at the witness, and is offered only after it has passed the whole check.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import sympy

from qderive.checking import edits
from qderive.checking.comparison import Difference, OutOfTimeError, difference_at
from qderive.checking.proof import exact_ratio
from qderive.checking.references import MeasureReference
from qderive.models.errors import QderiveError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy, to_sympy
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Law
from qderive.models.laws.counts import Geometric
from qderive.models.precision import midpoint_fraction, working_precision
from qderive.models.spec import Spec, instantiate, parts
from qderive.symbolic.values import Z, of
from qderive.verbs import solve

if TYPE_CHECKING:
    from qderive.checking.judge import Trial

Repair = tuple[str, Formula]

_SHORT_FACTOR = 6  # operations
_MAX_EDITED_NODES = 400
_SCREENING_BITS = 60


def first_hint(formula: Formula, trial: Trial, difference: Difference) -> str | None:
    def first_passing(repairs: Iterator[Repair]) -> str | None:
        passing = (
            text
            for text, repaired in repairs
            if _matches_witness(repaired, trial, difference) and trial.passes(repaired)
        )
        return next(passing, None)

    with suppress(OutOfTimeError):
        return (
            first_passing(_factors(formula, trial, difference))
            or _other_reading(formula, trial, difference)
            or first_passing(_single_edits(formula, trial))
            or first_passing(_exact_factor(formula, trial))
        )
    return None


def _matches_witness(formula: Formula, trial: Trial, difference: Difference) -> bool:
    trial.reference.budget.spend()
    case = difference.case
    try:
        return (
            difference_at(trial.evaluator(formula, case), case, difference.point, _SCREENING_BITS)
            is None
        )
    except QderiveError:
        return False


def _factors(formula: Formula, trial: Trial, difference: Difference) -> Iterator[Repair]:
    """A constant, a power of a variable, or one of the model's own transforms."""
    with working_precision(256):
        ratio = (difference.expected / difference.value).real
    if ratio.is_finite() and 1e-9 < abs(ratio) < 1e9:
        constant = midpoint_fraction(ratio).limit_denominator(100_000)
        text = "has the wrong sign" if constant == -1 else f"lacks the constant factor {constant}"
        yield f"the formula {text}", formula * constant
    variables = [tree.symbol(name) for name in trial.reference.variables]
    powers = [each**k for each in variables for k in range(1, 9)]
    for factor in [*_transforms(trial.reference), *powers]:
        yield f"the formula lacks the factor {to_sympy(factor)}", formula * factor
        yield f"the formula has an extra factor {to_sympy(factor)}", formula / factor


def _transforms(reference: Any) -> list[Formula]:
    if reference.variables != ("z",) or not isinstance(reference, MeasureReference):
        return []
    laws = [part._pgf(Z) for part in parts(reference.model) if isinstance(part, Law)]
    plain = [each for each in dict.fromkeys(laws) if "z" in each.symbols][:6]
    return list(dict.fromkeys([*plain, *(of(a, b) for a in plain for b in plain if a != b)]))


def _exact_factor(formula: Formula, trial: Trial) -> Iterator[Repair]:
    """Any other short factor, and any constant one."""
    reference = trial.reference
    with suppress(QderiveError):
        truth = None if trial.unknowns else reference.exact()
        ratio = None if truth is None else exact_ratio(truth, formula, reference.zero_at_origin)
        if ratio is not None:
            is_constant = not from_sympy(ratio).symbols & set(reference.variables)
            if sympy.count_ops(ratio) <= _SHORT_FACTOR * (2 if is_constant else 1):
                kind = "constant factor" if is_constant and reference.variables else "factor"
                yield f"the formula lacks the {kind} {ratio}", formula * from_sympy(ratio)


def _other_reading(formula: Formula, trial: Trial, difference: Difference) -> str | None:
    """The formula may be right for another measure, or for another convention."""
    reference = trial.reference
    if not isinstance(reference, MeasureReference):
        return None
    for text, model, measure in _readings(reference, difference.case.model):
        reference.budget.spend()
        with suppress(QderiveError):
            other = MeasureReference(model, measure, reference.budget)
            if other.variables == reference.variables and replace(trial, reference=other).passes(
                formula
            ):
                return text
    return None


def _readings(reference: MeasureReference, instance: Spec) -> Iterator[tuple[str, Spec, str]]:
    model, name = reference.model, reference.name
    if not isinstance(model, Law):
        measures = solve(instance).measures
        for own in (step for step, _ in reference.steps if step in measures):
            for other in (name.replace(own, each, 1) for each in measures if each != own):
                yield f"the formula is right for {other}", model, other
    for law in dict.fromkeys(part for part in parts(model) if isinstance(part, Geometric)):
        with suppress(QderiveError):
            flipped = Geometric(**{**law._arguments, "start": 1 - law.start})
            text = f"the formula is right for the geometric law from {flipped.start}"
            yield text, instantiate(model, {}, {law: flipped}), name


def _single_edits(formula: Formula, trial: Trial) -> Iterator[Repair]:
    reference, nodes = trial.reference, list(formula.nodes())
    if len(nodes) > _MAX_EDITED_NODES:
        return
    symbols = [*reference.variables, *reference.symbols, *trial.unknowns]
    calls = [node for node in nodes if node.operation == "call"]
    missing = [tree.lift(Fraction(2)), *map(tree.symbol, symbols), *calls, *_transforms(reference)]
    rules = [edits.signs, edits.swaps(symbols, reference.functions), edits.numbers]
    rules += [edits.exponents, edits.omissions, edits.insertions(list(dict.fromkeys(missing)))]
    tried = {formula}
    for rule in rules:
        for (old, new), repaired in edits.edited(formula, rule):
            if repaired not in tried:
                tried.add(repaired)
                yield f"change {old} to {new}", repaired
