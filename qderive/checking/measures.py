"""A measure of a model as the truth: from the transform road if it serves, else from solve."""

from __future__ import annotations

import random
from collections.abc import Collection
from contextlib import suppress
from fractions import Fraction
from functools import cache
from typing import Any

from qderive.checking.budget import Budget
from qderive.checking.comparison import (
    Case,
    Evaluator,
    Point,
    ball_around,
    formula_evaluator,
    remembered,
)
from qderive.checking.references import Reference
from qderive.models.errors import (
    AccuracyError,
    FormulaError,
    ModelError,
    UnstableError,
    UnsupportedError,
)
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Law, general_laws
from qderive.models.lazy import lazy
from qderive.models.queues.chains import Chain
from qderive.models.queues.slotted import durations
from qderive.models.results.distribution import CountDistribution, Distribution
from qderive.models.results.joint import JointDistribution
from qderive.models.sampling import draw_laws, draw_values, general_times, valid_draws
from qderive.models.spec import Spec, instantiate, largest_integer, parameters
from qderive.selection import parse_measure, select
from qderive.verbs import derive, solve

_COUNTS = 70
_EXACT_UNKNOWNS = 3
_TABLES = ("pmf", "pdf", "cdf", "sf")
_TRANSFORMS = ("pgf", "lst")
_SPARE_DIGITS = 8
_USUAL_VARIABLES = {
    "z": ("a PGF", "queue_length"),
    "s": ("the LST of a time in continuous time", "waiting_time"),
    "n": ("a probability", "queue_length.pmf"),
    "t": ("the law of a time in continuous time", "waiting_time.sf"),
    **dict.fromkeys(["z1", "z_1"], ("a joint PGF", "joint(queue_length)")),
}
_TIMES = (0.07, 0.3, 0.8, 1.7, 4, 9)  # in means


class MeasureReference(Reference):
    def __init__(self, model: Spec, measure: str | None, budget: Budget) -> None:
        super().__init__(budget)
        self.model, self.symbols = model, parameters(model)
        self.laws = general_laws(model)
        self.functions, self.times = list(self.laws), general_times(model)
        slots = frozenset(name for name, law in self.laws.items() if law in durations(model))
        self.zero_at_origin = slots - self.times
        self._is_default = measure is None
        self.name = _default_measure(model) if measure is None else measure
        self.steps, self._method = parse_measure(self.name), ""
        if self.steps[-1][0] in (*_TABLES, *_TRANSFORMS) and not self.steps[-1][1]:
            self._method = self.steps.pop()[0]
        self.kind, self.variables = self._shape(self._selected(self.instance)[0])

    @property
    def subject(self) -> str:
        if self.kind not in _TRANSFORMS:
            return self.name
        return f"the transform of {self.name if self.steps else 'the law'}"

    def named_functions(self) -> dict[str, Formula]:
        """The functions, such as Psi, in which derive writes the results of this model."""
        with suppress(UnsupportedError):
            if deriver := getattr(derive(self.model), "_deriver", None):
                return dict(deriver.named_functions())
        return {}

    def require_right_kind(self, strangers: Collection[str]) -> None:
        """A formula in the usual variable of another kind of measure was hardly meant for this."""
        for name, (kind, example) in _USUAL_VARIABLES.items():
            if name in strangers:
                own = f"takes a formula in {', '.join(self.variables)}"
                raise FormulaError(
                    f"the formula is in {name}, but the {'default ' * self._is_default}measure "
                    f"{self.name!r} {own if self.variables else 'is one number'}; for {kind}, "
                    f"give a measure such as {example!r}. If {name} is something else, say so with "
                    "variable= or where="
                )

    def _shape(self, found: Any) -> tuple[str, tuple[str, ...]]:
        """The kind of formula that the measure takes, and its variables."""
        if self._method and not hasattr(found, self._method):
            select(found, [(self._method, [])])  # raises, and lists what there is
        if isinstance(found, JointDistribution):
            if self._method in _TABLES:
                raise ModelError("a joint law is checked by its PGF, or one value as in pmf(1, 2)")
            return "pgf", tuple(self._free(f"z{k + 1}") for k in range(found.dimensions))
        if isinstance(found, Distribution):
            on_counts = isinstance(found, CountDistribution)
            if self._method in _TABLES:
                return "table", (self._free(*("nkj" if on_counts else "txy")),)
            return ("pgf", (self._free("z"),)) if on_counts else ("lst", (self._free(*"suv"),))
        if hasattr(found, "__len__") or hasattr(found, "decay"):
            raise ModelError(
                f"{self.name} is not one number or one law, so no formula can match it"
            )
        return "number", ()

    def _free(self, *names: str) -> str:
        """The first of these names that is no symbol of the model."""
        for name in names:
            if name not in self.symbols:
                return name
        raise ModelError(f"{names[0]} is the variable here; give the parameter another name")

    @lazy
    def instance(self) -> Any:
        """The model with some valid values."""
        if not (self.symbols or self.laws):
            return self.model
        for *_, model in valid_draws(self._instance):
            return model
        with suppress(UnsupportedError):
            derive(self.model)  # it may know why
        raise UnstableError("no values of the symbols were found for which the model is stable")

    def _instance(self, source: random.Random) -> tuple[Any, ...]:
        values = draw_values(self.symbols, source, largest_integer(self.model))
        laws, transforms = draw_laws(self.laws, source, self.times, self.zero_at_origin)
        swaps: dict[Spec, Spec] = {self.laws[name]: law for name, law in laws.items()}
        model = instantiate(self.model, values, swaps)
        if isinstance(model, Law) and model._is_on_counts() != self.model._is_on_counts():  # type: ignore[attr-defined]
            raise ModelError("these values turn a count into a time")
        try:
            solve(model)  # raises if it is not stable
        except UnsupportedError:
            derive(model)
        return values, laws, transforms, model

    def _selected(self, model: Spec) -> tuple[Any, bool]:
        """The measure, and whether the transform road has a formula for it."""
        with suppress(UnsupportedError, AccuracyError):
            found = select(derive(model), self.steps)
            if isinstance(found, Distribution):
                found._formula  # type: ignore[attr-defined]  # noqa: B018
            return found, True
        return self._solved(model), False

    def _solved(self, model: Spec) -> Any:
        return select(solve(model, self.budget.digits + _SPARE_DIGITS), self.steps)

    def exact(self) -> Formula | None:
        if self.kind == "table":
            return None
        try:
            derived = derive(self.model)
            is_open = self.symbols or self.laws
            if is_open and hasattr(derived, "_deriver") and derived._deriver.size > _EXACT_UNKNOWNS:
                return None  # determinants in named zeros could outlast any time budget
            return self._as_formula(select(derived, self.steps))
        except UnsupportedError:
            return None

    def _as_formula(self, found: Any) -> Formula:
        variables = [tree.symbol(name) for name in self.variables]
        formula: Formula
        if isinstance(found, JointDistribution):
            formula = found._in_variables(variables)  # type: ignore[attr-defined]
        elif self.kind == "lst":
            formula = found._in_z.substitute({"z": variables[0]})
        else:
            formula = found._formula if variables else from_sympy(found)
        return formula

    def _case(self, source: random.Random) -> Case:
        values, laws, transforms, model = self._instance(source)
        if self.kind == "table":
            return Case(values, laws, transforms, *self._table(model, source), None, model)
        found, is_derived = self._selected(model)
        formula = self._as_formula(found) if is_derived else None
        truth = self._computed(found) if formula is None else remembered(formula_evaluator(formula))
        return Case(values, laws, transforms, self._points(source), truth, formula, model)

    def _table(self, model: Spec, source: random.Random) -> tuple[list[Point], Evaluator]:
        rough, (name,) = select(solve(model), self.steps), self.variables
        places = _places(rough, source)
        points: list[Point] = [{name: each} for each in places]
        if not isinstance(rough, CountDistribution):
            with suppress(UnsupportedError, AccuracyError):  # far quicker than an inversion
                written = getattr(select(derive(model), self.steps), self._method)(places)
                exact = dict(zip(places, map(from_sympy, written), strict=True))
                return points, remembered(lambda point: balls().value(exact[point[name]]))
        found = getattr(self._solved(model), self._method)(places)
        table = dict(zip(places, found, strict=True))
        return points, lambda point: self._ball(table[point[name]])

    def _computed(self, found: Any) -> Evaluator:
        value_at = cache(lambda *key: getattr(found, self.kind)(*key) if key else found)
        return lambda point: self._ball(value_at(*point.values()))

    def _ball(self, number: Any) -> Any:
        return ball_around(number, self.budget.digits + _SPARE_DIGITS - 1)


def _places(law: Any, source: random.Random) -> list[Fraction]:
    """The first counts and those at the median and the far end; or times around the mean."""
    if isinstance(law, CountDistribution):
        marks = (int(n) + k for n in law.isf([0.5, 1e-12]) for k in (-1, 0, 1))
        return list(map(Fraction, sorted({*range(_COUNTS), *marks} - {-1})))
    unit = law.mean() if 0 < law.mean() < float("inf") else 1
    return [Fraction(f"{unit * each * source.uniform(0.9, 1.1):.3e}") for each in _TIMES]


def _default_measure(model: Spec) -> str:
    if isinstance(model, Law):
        return "pgf" if model._is_on_counts() else "lst"
    return "level" if isinstance(model, Chain) else "queue_length"
