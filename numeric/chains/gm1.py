"""The matrix-geometric stationary law of a GI/M/1-type chain."""

from __future__ import annotations

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64
from qderive.numeric.chains.elimination import fundamental, stationary
from qderive.numeric.chains.first_passage.equation import RateEquation
from qderive.numeric.chains.first_passage.passage import first_passage
from qderive.numeric.chains.geometric import matrix_geometric
from qderive.numeric.chains.methods import Methods
from qderive.numeric.chains.mg1 import Stationary
from qderive.numeric.masses.core import Masses
from qderive.numeric.series import terms as series


class GeometricLevels(Stationary):
    """``blocks[0]`` goes up; ``falls[k]`` leads from level k + 1 to level 0, ``rise`` back to 1."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        blocks: Array,
        local: Array,
        rise: Array,
        falls: Array,
        methods: Methods,
    ) -> None:
        self.arithmetic, self.blocks, self.methods = arithmetic, blocks, methods
        self.local, self.rise, self.falls = local, rise, falls
        self._sensitivity = 1.0  # of R; the sum over the levels magnifies its error further

    @lazy
    def rate(self) -> Array:
        """The matrix R."""
        equation = RateEquation(self.arithmetic, self.blocks)
        iterate = first_passage(equation, self.methods.passage)
        if isinstance(self.arithmetic, Float64) and iterate.size:
            self._sensitivity = equation.sensitivity(iterate)
            self.arithmetic.record.conditioned(self._sensitivity)
        return equation.solution(iterate)

    def _unwound(self, terms: Array) -> Array:
        """The sum of ``R**k terms[k]``."""
        total = terms[-1]
        for term in terms[-2::-1]:
            total = term + self.arithmetic.matmul(self.rate, total)
        return np.asarray(total)

    @lazy
    def visits(self) -> Array:
        """The time in level 1 before level 0 is reached."""
        exits = self._unwound(self.falls.sum(axis=2, keepdims=True))[:, 0]
        return fundamental(self.arithmetic, self._unwound(self.blocks[1:]), exits)

    @lazy
    def _parts(self) -> tuple[Array, Masses]:
        arithmetic = self.arithmetic
        entered = arithmetic.matmul(self.rise, self.visits)
        returns = arithmetic.matmul(entered, self._unwound(series.trimmed(self.falls)))
        first = stationary(arithmetic, self.local + returns, "level 0 of the chain")[None]
        parts = matrix_geometric(arithmetic, first, arithmetic.matmul(first, entered), self.rate)
        arithmetic.record.conditioned(arithmetic.record.condition * self._sensitivity)
        return parts
