"""What is probably wrong with a refuted formula.

Each guess is screened at the witness, and is offered only after it has passed the whole check.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import sympy

from qderive.checking.comparison import Difference
from qderive.checking.formulas.draft import Draft
from qderive.checking.measures import MeasureReference
from qderive.checking.proof import exact_ratio
from qderive.checking.references import Reference
from qderive.checking.repairs import edits
from qderive.checking.trial import Screen, Trial
from qderive.models.errors import QderiveError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy, to_sympy
from qderive.models.formula.names import as_written
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Law
from qderive.models.laws.counts import Geometric
from qderive.models.precision import midpoint_fraction, working_precision
from qderive.models.queues.slotted import SlottedBuffer
from qderive.models.spec import Spec, instantiate, parts
from qderive.symbolic.values import Z, of
from qderive.verbs import solve

Repair: TypeAlias = tuple[str, Formula]

_SHORT_FACTOR = 6  # operations
_MAX_EDITED_NODES = 400
_SCREENING_DIGITS = 8
_ALGEBRA_SECONDS = 2
_LAWS = ("queue_length", "work", "waiting_time", "sojourn_time", "queue_length_at_departures")


@dataclass(frozen=True)
class Hint:
    text: str
    repaired: Formula | None = None


def first_hint(draft: Draft, trial: Trial, difference: Difference) -> Hint | None:
    formula, screen = draft.expanded(), Screen(trial, difference.case)

    def first_passing(repairs: Iterator[Repair]) -> Hint | None:
        for text, repaired in repairs:
            with suppress(QderiveError):
                if not screen.difference(repaired, difference.point) and trial.passes(repaired):
                    return Hint(text, repaired)
        return None

    return (
        first_passing(_factors(formula, trial.reference, difference))
        or _other_reading(formula, trial, difference)
        or first_passing(_single_edits(draft, trial))
        or first_passing(_exact_factor(formula, trial))
    )


def _factors(formula: Formula, reference: Reference, difference: Difference) -> Iterator[Repair]:
    """A constant, a power of a variable, or one of the model's own transforms."""
    with working_precision(256):
        ratio = (difference.expected / difference.value).real
    if ratio.is_finite() and 1e-9 < abs(ratio) < 1e9:
        constant = midpoint_fraction(ratio).limit_denominator(100_000)
        text = "has the wrong sign" if constant == -1 else f"lacks the constant factor {constant}"
        yield f"the formula {text}", formula * constant
    powers = [tree.symbol(name) ** k for name in reference.variables for k in range(1, 9)]
    for factor in [*_transforms(reference), *powers]:
        yield f"the formula lacks the factor {to_sympy(factor)}", formula * factor
        yield f"the formula has an extra factor {to_sympy(factor)}", formula / factor


def _transforms(reference: Reference) -> list[Formula]:
    """Those of the model's laws, and of one law inside another."""
    if not isinstance(reference, MeasureReference) or reference.kind not in ("pgf", "lst"):
        return []
    found = []
    for law in (part for part in parts(reference.model) if isinstance(part, Law)):
        with suppress(QderiveError):
            if reference.kind == "pgf" or (law._is_on_counts() and law._pgf(Z).functions):
                found.append(law._pgf(Z))  # also the LST of an unspecified time
            else:
                found.append(law._lst(Z))
    plain = [each for each in dict.fromkeys(found) if "z" in each.symbols][:6]
    nested = [of(a, b) for a in plain for b in plain if a != b and reference.kind == "pgf"]
    variables = [tree.symbol(name) for name in reference.variables]
    return list(dict.fromkeys(of(each, x) for each in [*plain, *nested] for x in variables))


def _exact_factor(formula: Formula, trial: Trial) -> Iterator[Repair]:
    """Any other short factor, and any constant one."""
    reference, ratio = trial.reference, None
    with suppress(QderiveError), reference.budget.enforced(_ALGEBRA_SECONDS):
        if not trial.unknowns and (truth := reference.exact()) is not None:
            ratio = exact_ratio(truth, formula, reference.zero_at_origin, reference.times)
    if ratio is not None and ratio.is_finite is not False:
        is_constant = not from_sympy(ratio).symbols & set(reference.variables)
        if sympy.count_ops(ratio) <= _SHORT_FACTOR * (2 if is_constant else 1):
            kind = "constant factor" if is_constant and reference.variables else "factor"
            yield f"the formula lacks the {kind} {ratio}", formula * from_sympy(ratio)


def _other_reading(formula: Formula, trial: Trial, difference: Difference) -> Hint | None:
    """The formula may be right for another measure, or for another convention."""
    reference = trial.reference
    if not isinstance(reference, MeasureReference) or difference.is_fitted:
        return None
    case, budget = difference.case, reference.budget
    swaps: dict[Spec, Spec] = {reference.laws[name]: law for name, law in case.laws.items()}

    def holds(candidate: Formula, model: Spec, measure: str, digits: int) -> bool:
        other = MeasureReference(model, measure, replace(budget, digits=digits))
        is_alike = other.variables == reference.variables
        return is_alike and replace(trial, reference=other).passes(candidate)

    for text, model, measure in _readings(reference):
        budget.spend()
        with suppress(QderiveError):
            instance = instantiate(model, case.values, swaps)
            if holds(case.concrete(formula), instance, measure, _SCREENING_DIGITS) and holds(
                formula, model, measure, budget.digits
            ):
                return Hint(f"the formula is right for {text}")
    return None


def _readings(reference: MeasureReference) -> Iterator[tuple[str, Spec, str]]:
    model, name = reference.model, reference.name
    yield from ((other, model, other) for other in _other_measures(reference))
    if isinstance(model, SlottedBuffer):
        timing = "late" if model.timing == "early" else "early"
        with suppress(QderiveError):
            buffer = SlottedBuffer(**{**model._arguments, "timing": timing})
            yield f"the other point in the slot, timing={timing!r}", buffer, name
    for law in dict.fromkeys(part for part in parts(model) if isinstance(part, Geometric)):
        with suppress(QderiveError):
            flipped = Geometric(**{**law._arguments, "start": 1 - law.start})
            text = f"the geometric law from {flipped.start}"
            yield text, instantiate(model, {}, {law: flipped}), name


def _other_measures(reference: MeasureReference) -> list[str]:
    name, steps = reference.name, reference.steps
    swaps = [("cdf", "sf"), ("sf", "cdf"), ("var", "moment(2)"), ("moment(2)", "var")]
    found = [name.removesuffix(old) + new for old, new in swaps if name.endswith(f".{old}")]
    if isinstance(reference.model, Law):
        return found
    with suppress(QderiveError):
        solution = solve(reference.instance)
        words = [word for step, arguments in steps for word in (step, *arguments)]
        for own in (word for word in words if word in solution.measures):
            alike = (x for x in solution.measures if x != own and (x in _LAWS) >= (own in _LAWS))
            found += [name.replace(own, each, 1) for each in alike]
        if steps[0][0] != "joint":
            rest = name.partition(".")[2] if steps[0][0] == "parts" else name
            found += [rest, *(f"parts[{k}].{rest}" for k in range(len(solution.parts)))]
    return [each for each in found if each != name]


def _single_edits(draft: Draft, trial: Trial) -> Iterator[Repair]:
    own = {k: each for k, each in enumerate(draft.definitions) if each.is_users}
    pieces = {None: draft.main} | {k: each.body for k, each in own.items()}
    if sum(1 for piece in pieces.values() for _ in piece.nodes()) > _MAX_EDITED_NODES:
        return
    rules = {k: _rules(piece, draft, trial) for k, piece in pieces.items()}
    tried = set[tuple[int | None, Formula]](pieces.items())
    # Every piece gets the likelier slips before any gets the far-fetched ones.
    for rank in range(len(rules[None])):
        for k, piece in pieces.items():
            apply, rule = rules[k][rank]
            for (old, new), changed in apply(piece, rule):
                if (k, changed) not in tried:
                    tried.add((k, changed))
                    place = " throughout" * (apply is edits.edited_throughout)
                    place += "" if k is None else f" in the definition of {as_written(own[k].name)}"
                    with suppress(QderiveError):
                        repaired = _with_piece(draft, k, changed).expanded()
                        yield f"change {_shown(old)} to {_shown(new)}{place}", repaired


def _shown(part: Formula) -> str:
    """As people write it: with z - 1 for -1 + z, and B^* for Bstar."""
    done: dict[Formula, Formula] = {}
    for node in part.nodes():
        operands = tuple(done[each] for each in node.operands)
        if node.operation == "add" and operands[0].operation == "number" and operands[0].label < 0:
            operands = (*operands[1:], operands[0])
        done[node] = Formula(node.operation, operands, _written_label(node))
    return str(done[part]).replace("^**", "^* * ")


def _written_label(node: Formula) -> Any:
    if node.operation == "call":
        return as_written(node.label[0]), node.label[1]
    return as_written(node.label) if node.operation == "symbol" else node.label


def _with_piece(draft: Draft, index: int | None, piece: Formula) -> Draft:
    if index is None:
        return replace(draft, main=piece)
    definitions = list(draft.definitions)
    definitions[index] = replace(definitions[index], body=piece)
    return replace(draft, definitions=tuple(definitions))


def _rules(piece: Formula, draft: Draft, trial: Trial) -> list[tuple[edits.Editor, edits.Rule]]:
    reference, defined = trial.reference, draft.definitions
    variables = {name: own for own, name in draft.renaming.items()}
    variables |= {name: own for own, name in draft.renaming.items() if own in piece.symbols}
    symbols = [*sorted(piece.symbols), *variables.values(), *reference.symbols, *trial.unknowns]
    symbols += [each.name for each in defined if not each.head]
    symbols += [x.label for each in defined if each.body == piece for x in each.head if x.symbols]
    symbols = list(dict.fromkeys(symbols))
    functions = [*reference.functions, *(each.name for each in defined if len(each.head) == 1)]
    calls = [node for node in piece.nodes() if node.operation == "call"]
    missing = [tree.lift(2), *map(tree.symbol, symbols), *calls, *_transforms(reference)]
    swaps = edits.swaps(symbols, functions)
    rules = [edits.signs, swaps, edits.numbers, edits.exponents, edits.omissions]
    rules.append(edits.reversed_differences)
    rules.append(edits.insertions(list(dict.fromkeys(missing))))
    return [*((edits.edited, rule) for rule in rules), (edits.edited_throughout, swaps)]
