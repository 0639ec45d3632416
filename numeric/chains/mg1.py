"""The stationary law of an M/G/1-type chain, by Ramaswami's formula."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.chains.elimination import fundamental, mixing_time, stationary
from qderive.numeric.chains.first_passage.equation import Equation
from qderive.numeric.chains.first_passage.passage import first_passage
from qderive.numeric.chains.methods import Methods
from qderive.numeric.masses.core import Masses, constant
from qderive.numeric.masses.operations import dropped
from qderive.numeric.masses.renewal import folded, renewal

_FIRST_BLOCKS = 256


@dataclass(frozen=True)
class Boundary:
    """Level 0, which may have phases of its own. ``up[k]`` leads to level k + 1."""

    local: Array
    up: Masses
    down: Array

    @classmethod
    def from_row(cls, row: Masses, down: Array) -> Boundary:
        """For a level 0 with the usual phases, whose moves to level k are ``row[k]``."""
        return cls(row.head(1)[0], dropped(row, 1), down)


class Stationary(ABC):
    """The stationary law of a chain with levels."""

    arithmetic: Arithmetic

    @property
    @abstractmethod
    def _parts(self) -> tuple[Array, Masses]: ...

    @property
    def first(self) -> Array:
        """The row of probabilities at level 0."""
        return self._parts[0]

    @property
    def upper(self) -> Masses:
        """The rows of levels 1, 2, ..., numbered from 0."""
        return self._parts[1]

    @lazy
    def by_phase(self) -> Masses:
        """The rows of all levels, where level 0 has the usual phases."""
        return self.upper.delayed(1) + constant(self.arithmetic, self.first)

    @lazy
    def level(self) -> Masses:
        return self.upper.summed().delayed(1) + constant(self.arithmetic, self.first.sum())


class Levels(Stationary):
    """That of a positive recurrent M/G/1-type chain; ``blocks[0]`` goes down a level."""

    def __init__(self, blocks: Masses, boundary: Boundary, methods: Methods) -> None:
        self.arithmetic = blocks.arithmetic
        self.blocks, self.boundary, self.methods = blocks, boundary, methods

    @lazy
    def passage(self) -> Array:
        """The matrix G. Long jumps are lumped where they are negligible, or where G has mixed."""
        is_endless = self.blocks.degree == math.inf
        most = _FIRST_BLOCKS if is_endless else math.inf
        reach = self.blocks.affordable_reach if is_endless else self.blocks.reach
        while True:
            count = max(2, reach(1, most))
            equation = Equation(self.arithmetic, self.blocks.lumped(count))
            passage = equation.solution(first_passage(equation, self.methods.passage))
            if count < most or (needed := mixing_time(self.arithmetic, passage) + 2) <= count:
                return passage
            most = 1.25 * needed // 1 if needed < math.inf else needed

    @lazy
    def _folds(self) -> tuple[Masses, Masses, Array]:
        """Equation (13) of Perez and Van Houdt, and the time in a level before it is left down."""
        ladder = np.stack([self.passage * 0, self.passage])
        repeating = folded(dropped(self.blocks, 1), ladder)
        visits = fundamental(
            self.arithmetic, repeating.head(1)[0], self.blocks.head(1)[0].sum(axis=1)
        )
        return repeating, folded(self.boundary.up, ladder), visits

    @property
    def visits(self) -> Array:
        return self._folds[2]

    def entered(self, first: Array) -> Masses:
        """The rows of levels 1, 2, ... that go with this row of level 0, by (14)."""
        repeating, entering, visits = self._folds
        source = constant(self.arithmetic, first) * entering * visits
        return renewal(source, (dropped(repeating, 1) * visits).delayed(1), self.methods.levels)

    @lazy
    def _parts(self) -> tuple[Array, Masses]:
        arithmetic, boundary, (_, entering, visits) = self.arithmetic, self.boundary, self._folds
        returns = arithmetic.matmul(entering.head(1)[0], arithmetic.matmul(visits, boundary.down))
        first = stationary(arithmetic, boundary.local + returns, "level 0 of the chain")[None]
        upper = self._upper_rows(first)
        arithmetic.record.used("ramaswami")
        scale = 1 / (1 + upper.total.sum())
        return first * scale, upper * scale

    def _upper_rows(self, first: Array) -> Masses:
        return self.entered(first)
