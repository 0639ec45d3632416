"""A law by itself, for its probabilities."""

from __future__ import annotations

from fractions import Fraction

from qderive.models.laws.base import Law
from qderive.models.numbers import to_float
from qderive.models.results.solution import measure
from qderive.numeric.masses.core import Masses
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.solver import Solver
from qderive.numeric.times.durations import Duration
from qderive.numeric.times.plain import PlainTimes, plain_times


class LawSolver(Solver[Law]):
    def validate(self) -> None:
        pass

    def prepare(self) -> object:
        return self.law

    @measure
    def law(self) -> Masses | PlainTimes:
        if self.model._is_on_counts():
            return masses_of(self.model, self.arithmetic)
        mean = to_float(self.model._moment(1)) if self.model._moment_limit() > 1 else 1
        speed = Fraction(f"{1 / (mean or 1):.2e}")
        return plain_times(Duration(self.model, self.arithmetic, speed))
