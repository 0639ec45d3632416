"""What a formula is checked against: a measure of a model, or a second formula."""

from __future__ import annotations

import random
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import islice
from typing import Any

from qderive.checking.comparison import (
    Budget,
    Case,
    Evaluator,
    Point,
    ball_around,
    formula_evaluator,
    remembered,
)
from qderive.models.distribution import CountDistribution, Distribution, JointDistribution
from qderive.models.errors import ModelError, UnstableError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.calculus import with_functions
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Law, general_laws
from qderive.models.lazy import lazy
from qderive.models.queues.slotted import durations
from qderive.models.sampling import draw_count_law, draw_values, valid_draws
from qderive.models.spec import Spec, instantiate, largest_integer, parameters
from qderive.selection import Steps, parse_measure, select
from qderive.symbolic.implicit import Implicit
from qderive.symbolic.values import Z
from qderive.verbs import derive, solve

_CASES = 6
_COUNTS = 70
_EXACT_UNKNOWNS = 3
_BY_COUNT = ("pmf", "cdf", "sf")


class Reference(ABC):
    name: str
    variables: tuple[str, ...]
    symbols: dict[str, Formula]
    functions: list[str]
    zero_at_origin: frozenset[str] = frozenset()

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._cases: list[Case] = []

    @abstractmethod
    def exact(self) -> Formula | None:
        """The truth with its symbols left open, if there is such a formula."""

    @abstractmethod
    def _case(self, source: random.Random) -> Case: ...

    def cases(self) -> Iterator[Case]:
        """Drawn as they are needed, and kept."""
        yield from list(self._cases)
        for case in self._draws:
            self._cases.append(case)
            yield case

    @lazy
    def _draws(self) -> Iterator[Case]:
        def attempt(source: random.Random) -> Case:
            self.budget.spend()
            return self._case(source)

        if not (self.symbols or self.functions):
            return iter([attempt(random.Random(self.budget.seed))])
        return islice(valid_draws(attempt, self.budget.seed), _CASES)

    def _points(self, source: random.Random) -> list[Point]:
        """One point is close to 1, where the late coefficients of a PGF weigh most."""
        spans = [(300, 700), (940, 985), (60, 300), (700, 940)] if self.variables else [(0, 0)]
        spans += [(-950, -600)] if self.variables[:1] in (("z",), ("z1",)) else []
        return [
            {name: Fraction(source.randint(*span), 991) for name in self.variables}
            for span in spans
        ]


class MeasureReference(Reference):
    def __init__(self, model: Spec, measure: str | None, budget: Budget) -> None:
        super().__init__(budget)
        self.model, self.symbols = model, parameters(model)
        self.laws = general_laws(model)
        self.functions = list(self.laws)
        self.zero_at_origin = frozenset(
            name for name, law in self.laws.items() if law in durations(model)
        )
        self.name = measure or ("pgf" if isinstance(model, Law) else _default_measure(model))
        self.steps = parse_measure(self.name)
        if self.steps[-1] in (("pgf", []), ("lst", [])):
            self.steps.pop()

    @lazy
    def variables(self) -> tuple[str, ...]:
        if self.steps and self.steps[-1][0] in _BY_COUNT and not self.steps[-1][1]:
            if not isinstance(
                self._selected(self._any_instance(), self.steps[:-1])[0], CountDistribution
            ):
                raise ModelError(f"{self.name} needs a law on counts")
            return ("n",)
        found = self._selected(self._any_instance(), self.steps)[0]
        if isinstance(found, JointDistribution):
            return tuple(f"z{k + 1}" for k in range(found.dimensions))
        if isinstance(found, Distribution):
            return ("z",)
        if hasattr(found, "__len__") or hasattr(found, "decay"):
            raise ModelError(
                f"{self.name} is not one number or one law, so no formula can match it"
            )
        return ()

    def _any_instance(self) -> Any:
        if not (self.symbols or self.laws):
            return self.model
        for _, _, model in valid_draws(self._instance):
            return model
        raise UnstableError("no values of the symbols were found for which the model is stable")

    def _instance(self, source: random.Random) -> tuple[dict[str, Fraction], dict[str, Law], Any]:
        values = draw_values(self.symbols, source, largest_integer(self.model))
        laws = {
            name: draw_count_law(source, name in self.zero_at_origin) for name in sorted(self.laws)
        }
        model = instantiate(
            self.model, values, {self.laws[name]: law for name, law in laws.items()}
        )
        solve(model)  # raises if it is not stable
        return values, laws, model

    def _selected(self, model: Spec, steps: Steps) -> tuple[Any, bool]:
        """A measure, and whether the transform road gave it."""
        with suppress(UnsupportedError):
            found = select(derive(model), steps)
            if not isinstance(found, Implicit):
                return found, True
        return select(solve(model, self.budget.digits + 8), steps), False

    def exact(self) -> Formula | None:
        if self.variables == ("n",):
            return None
        try:
            derived = derive(self.model)
            is_open = self.symbols or self.laws
            if is_open and hasattr(derived, "_deriver") and derived._deriver.size > _EXACT_UNKNOWNS:
                return None  # determinants in named zeros could outlast any time budget
            return as_truth(select(derived, self.steps), self.variables)
        except UnsupportedError:
            return None

    def _case(self, source: random.Random) -> Case:
        values, laws, model = self._instance(source)
        transforms = {name: law._pgf(Z) for name, law in laws.items()}
        if self.variables == ("n",):
            return Case(values, laws, transforms, *self._table(model), None, model)
        found, is_derived = self._selected(model, self.steps)
        formula = as_truth(found, self.variables) if is_derived else None
        truth = self._computed(found) if formula is None else remembered(formula_evaluator(formula))
        return Case(values, laws, transforms, self._points(source), truth, formula, model)

    def _table(self, model: Spec) -> tuple[list[Point], Evaluator]:
        """The first counts, and those around the median and the far end of the law."""
        *steps, (method, _) = self.steps
        marks = select(solve(model), steps).isf([0.5, 1e-12])
        counts = sorted({*range(_COUNTS), *(max(0, int(n) + k) for n in marks for k in (-1, 0, 1))})
        found = getattr(select(solve(model, self.budget.digits + 8), steps), method)(counts)
        table = dict(zip(counts, found, strict=True))
        points: list[Point] = [{"n": Fraction(count)} for count in counts]
        return points, lambda point: ball_around(table[int(point["n"])], self.budget.digits + 7)

    def _computed(self, found: Any) -> Evaluator:
        value_at = cache(lambda *key: found.pgf(*key) if key else found)
        return lambda point: ball_around(value_at(*point.values()), self.budget.digits + 7)


class FormulaReference(Reference):
    name = "the other formula"

    def __init__(self, truth: Formula, other: Formula | None, budget: Budget) -> None:
        super().__init__(budget)
        both = [truth] if other is None else [truth, other]
        found = {n.label: n for each in both for n in each.nodes() if n.operation == "symbol"}
        self.variables = ("z",) if found.pop("z", None) else ()
        self.symbols, self._truth = found, truth
        self.functions = sorted({name for each in both for name in each.functions})

    def exact(self) -> Formula:
        return self._truth

    def _case(self, source: random.Random) -> Case:
        values = draw_values(self.symbols, source)
        laws = {name: draw_count_law(source, 0) for name in self.functions}
        transforms = {name: law._pgf(Z) for name, law in laws.items()}
        formula = with_functions(self._truth, transforms).substitute(values)
        truth = remembered(formula_evaluator(formula))
        return Case(values, laws, transforms, self._points(source), truth, formula)


def as_truth(found: Any, variables: tuple[str, ...]) -> Formula:
    """A result of the transform road as a formula in these variables."""
    if isinstance(found, JointDistribution):
        formula: Formula = found._in_variables([tree.symbol(name) for name in variables])  # type: ignore[attr-defined]
        return formula
    return found._formula if isinstance(found, Distribution) else from_sympy(found)  # type: ignore[attr-defined]


def _default_measure(model: Spec) -> str:
    return "queue_length"
