"""The comparison of candidates with one reference."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from qderive.checking import comparison
from qderive.checking.comparison import Case, Difference, Evaluator, Point
from qderive.checking.formulas.filling import is_self_contained
from qderive.checking.references import Reference
from qderive.checking.unknowns import fitted, with_unknowns_fixed
from qderive.models.errors import AccuracyError, FormulaError, QderiveError, UnsupportedError
from qderive.models.formula.calculus import derivative
from qderive.models.formula.rings import Balls, Program
from qderive.models.formula.tree import Formula
from qderive.models.precision import Ball, current_bits

Candidate: TypeAlias = "Formula | Callable[..., Any]"

_SCREENING_BITS = 60


@dataclass(frozen=True)
class Trial:
    reference: Reference
    unknowns: list[str]

    def first_difference(self, candidate: Candidate) -> Difference | None:
        """A place that cannot be evaluated raises, but only if no other place refutes."""
        failure: QderiveError | None = None
        compared = False
        for case in self.reference.cases():
            compared = True
            try:
                evaluate = self._evaluator(candidate, case)
            except (FormulaError, AccuracyError, UnsupportedError) as error:
                if not self.unknowns:
                    raise
                if found := self._difference_when_fitted(candidate, case):
                    return found
                failure = error
                continue
            for point in case.points:
                self.reference.budget.spend()
                try:
                    bits = self._bits(candidate, case)
                    if found := comparison.difference_at(evaluate, case, point, bits):
                        return found
                except AccuracyError as error:
                    failure = error
        if failure or not compared:
            raise failure or AccuracyError("no values of the symbols were found to compare at")
        return None

    def passes(self, candidate: Formula) -> bool:
        try:
            return self.first_difference(candidate) is None
        except QderiveError:
            return False

    def fixed(self, formula: Formula, times: Collection[str] = ()) -> Formula:
        variables, is_lst = self.reference.variables, self.reference.kind == "lst"
        return with_unknowns_fixed(formula, self.unknowns, variables, is_lst, times)

    def _evaluator(self, candidate: Candidate, case: Case) -> Evaluator:
        if isinstance(candidate, Formula):
            return comparison.formula_evaluator(self.fixed(case.concrete(candidate)))
        return comparison.function_evaluator(candidate, case, self.reference.budget.digits)

    def _bits(self, candidate: Candidate, case: Case) -> int:
        literal = candidate.literal_bits if isinstance(candidate, Formula) and case.formula else 0
        return comparison.bits_to_match(self.reference.budget, literal)

    def _difference_when_fitted(self, candidate: Candidate, case: Case) -> Difference | None:
        screen = Screen(self, case)
        for point in case.points if isinstance(candidate, Formula) else ():
            with suppress(QderiveError):
                if found := screen.difference(candidate, point):  # type: ignore[arg-type]
                    return replace(found, is_fitted=True)
        return None


class Screen:
    """A quick and rough comparison in one case, for the many guesses at a repair."""

    def __init__(self, trial: Trial, case: Case) -> None:
        self._trial, self._case = trial, case
        self._rings: dict[int, _WithLaws] = {}

    def difference(self, formula: Formula, point: Point) -> Difference | None:
        self._trial.reference.budget.spend()
        case, unknowns = self._case, self._trial.unknowns
        program = Program([formula if is_self_contained(formula) else case.concrete(formula)])

        def evaluate(point: Point, constants: Sequence[Ball] = ()) -> Ball:
            if (bits := current_bits()) not in self._rings:
                self._rings[bits] = _WithLaws(case.transforms)
            ring = self._rings[bits]
            values = {name: ring.number(each) for name, each in {**case.values, **point}.items()}
            return program.run(ring, values | dict(zip(unknowns, constants, strict=True)))[0]

        candidate = fitted(evaluate, len(unknowns), case) if unknowns else evaluate
        return comparison.difference_at(candidate, case, point, _SCREENING_BITS)


class _WithLaws(Balls):
    """Balls in which the unspecified functions are these transforms."""

    def __init__(self, transforms: dict[str, Formula]) -> None:
        super().__init__()
        self._transforms = transforms
        self._programs: dict[tuple[str, int], Program] = {}

    def call(self, name: str, order: int, argument: Ball) -> Ball:
        if (name, order) not in self._programs:
            formula = self._transforms[name]
            for _ in range(order):
                formula = derivative(formula, "z")
            self._programs[name, order] = Program([formula])
        return self._programs[name, order].run(self, {"z": argument})[0]
