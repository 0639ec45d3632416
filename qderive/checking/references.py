"""What a formula is checked against, and the cases in which the two are compared."""

from __future__ import annotations

import random
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice

from qderive.checking.budget import Budget
from qderive.checking.comparison import Case, Point, formula_evaluator, remembered
from qderive.checking.formulas.filling import filled, open_functions, open_symbols
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Formula
from qderive.models.lazy import lazy
from qderive.models.precision import working_precision
from qderive.models.sampling import draw_laws, draw_values, valid_draws

_CASES = 6
_PRIME = 991
# In 991ths. The last point lies next to z = 1 or s = 0, where the far tail of a law weighs most.
_SPANS: dict[str, list[tuple[float, float]]] = {
    "pgf": [(300, 700), (940, 985), (60, 300), (700, 940), (-950, -600), (990.99, 990.999)],
    "lst": [(300, 900), (20, 200), (1100, 4000), (9000, 40000), (0.001, 0.01)],
    "number": [(0, 0)],
}


class Reference(ABC):
    name: str
    kind: str  # "pgf", "lst", "number", or "table" for a formula in a count or a time
    variables: tuple[str, ...]
    symbols: dict[str, Formula]
    functions: list[str]
    zero_at_origin: frozenset[str] = frozenset()
    times: frozenset[str] = frozenset()  # the functions that are LSTs

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._cases: list[Case] = []

    @property
    def subject(self) -> str:
        return self.name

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
        def draw(low: float, high: float) -> Fraction:
            grid = 1 if high - low > 1 else 100_000
            return Fraction(source.randint(int(low * grid), int(high * grid)), _PRIME * grid)

        return [{name: draw(*span) for name in self.variables} for span in _SPANS[self.kind]]


class FormulaReference(Reference):
    name = "the other formula"

    def __init__(
        self,
        truth: Formula,
        others: Sequence[Formula],
        variable: str,
        budget: Budget,
        facts: tuple[frozenset[str], frozenset[str]],
    ) -> None:
        super().__init__(budget)
        self._truth, self._both = truth, [truth, *others]
        self.zero_at_origin, self.times = facts
        self.symbols = {x: node for each in self._both for x, node in open_symbols(each).items()}
        self.variables = (variable,) if self.symbols.pop(variable, None) else ()
        self.kind = {"z": "pgf", "s": "lst"}[variable] if self.variables else "number"
        self.functions = sorted({name for each in self._both for name in open_functions(each)})

    def exact(self) -> Formula:
        return self._truth

    def _case(self, source: random.Random) -> Case:
        values = draw_values(self.symbols, source)
        laws, transforms = draw_laws(self.functions, source, self.times, self.zero_at_origin)
        both = [filled(each, values, transforms) for each in self._both]
        with working_precision(64):  # a named zero or function raises here if the draw is invalid
            for node in (x for each in both for x in each.nodes()):
                if node.operation == "constant":
                    balls().value(node)
                elif node.operation == "apply" and (parts := node.operands[1:]):
                    node.label.evaluate(balls(), balls().zero, *parts)
        truth = remembered(formula_evaluator(both[0]))
        return Case(values, laws, transforms, self._points(source), truth, both[0])
