"""The stationary law of an M/G/1-type chain, by Ramaswami's formula."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.chains.elimination import fundamental, stationary
from qderive.numeric.chains.equation import Equation
from qderive.numeric.chains.methods import Methods
from qderive.numeric.chains.passage import first_passage
from qderive.numeric.masses.core import Masses, constant
from qderive.numeric.masses.operations import dropped
from qderive.numeric.masses.renewal import folded, renewal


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


class Levels:
    """The stationary law of a positive recurrent chain; ``blocks[0]`` goes down a level."""

    def __init__(self, blocks: Masses, boundary: Boundary, methods: Methods) -> None:
        self.arithmetic = blocks.arithmetic
        self.blocks, self.boundary, self.methods = blocks, boundary, methods

    @lazy
    def passage(self) -> Array:
        """The matrix G."""
        equation = Equation(self.arithmetic, self.blocks.head(max(2, self.blocks.reach(1))))
        return equation.full(first_passage(equation, self.methods.passage))

    @lazy
    def _parts(self) -> tuple[Array, Masses]:
        """Equations (13)-(15) of Perez and Van Houdt."""
        arithmetic, boundary = self.arithmetic, self.boundary
        ladder = np.stack([self.passage * 0, self.passage])
        repeating, entering = folded(dropped(self.blocks, 1), ladder), folded(boundary.up, ladder)
        visits = fundamental(arithmetic, repeating.head(1)[0], boundary.down.sum(axis=1))
        returns = arithmetic.matmul(entering.head(1)[0], arithmetic.matmul(visits, boundary.down))
        first = stationary(arithmetic, boundary.local + returns, "level 0 of the chain")[None]
        source = constant(arithmetic, first) * entering * visits
        upper = renewal(source, (dropped(repeating, 1) * visits).delayed(1), self.methods.levels)
        arithmetic.record.used("ramaswami")
        scale = 1 / (1 + upper.total.sum())
        return first * scale, upper * scale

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
