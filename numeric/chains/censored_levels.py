"""The stationary law from the censored process (Perez and Van Houdt, sections 3.2 and 3.3)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.matrices import Array
from qderive.numeric.chains.censoring import Censored
from qderive.numeric.chains.first_passage.equation import Equation
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.masses.core import Masses, Polynomial, constant
from qderive.numeric.masses.operations import dropped
from qderive.numeric.masses.renewal import renewal


class CensoredLevels(Levels):
    """Finds the rows in S+ from the small censored chain, and those in S- from them."""

    def _upper_rows(self, first: Array) -> Masses:
        arithmetic = self.arithmetic
        if not isinstance(self.blocks, Polynomial):
            raise UnsupportedError(f"method {self.methods.levels!r} needs finitely many blocks")
        equation = Equation(arithmetic, self.blocks.terms)
        if len(equation.columns) == equation.size:  # nothing to censor
            self.methods = replace(self.methods, levels="recursion")
            return self.entered(first)
        censored, identity = Censored(equation), arithmetic.eye(equation.size)
        entering = constant(arithmetic, first) * self.boundary.up
        into_plus, into_minus = (
            entering * identity[:, each] for each in (censored.plus, censored.minus)
        )
        plus = self._censored_rows(
            censored, into_plus + dropped(censored.through_minus(into_minus), 1)
        )
        minus = self._other_rows(censored, into_minus, plus)
        arithmetic.record.used(self.methods.levels)
        # The equation counts jumps, and the time in a state is its jumps over their rate.
        times = identity / equation.outflow
        return plus * times[censored.plus] + minus * times[censored.minus]

    def _censored_rows(self, censored: Censored, entering: Masses) -> Masses:
        """Ramaswami's formula on the blocks (5) and (16)."""
        one = self.arithmetic.ones(1, 1)
        small = Levels(
            censored.blocks(), Boundary(one, entering, one), replace(self.methods, levels="auto")
        )
        small.__dict__["passage"] = self.passage[np.ix_(censored.plus, censored.plus)]
        return small.entered(one)

    def _other_rows(self, censored: Censored, entering: Masses, plus: Masses) -> Masses:
        """(17), or (20) for the method "block-sylvester"."""
        source = entering + plus * dropped(censored.part(censored.plus, censored.minus), 1)
        kernel = dropped(censored.part(censored.minus, censored.minus), 2) * censored.visits
        return renewal(source * censored.visits, kernel.delayed(1), self.methods.levels)
