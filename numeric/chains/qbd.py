"""The stationary law of a QBD, in few operations: on small blocks they cost more than flops."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, PrecisionError, nonzero
from qderive.numeric.chains.elimination import TrappedError, fundamental, product_of, stationary
from qderive.numeric.chains.first_passage.equation import Equation
from qderive.numeric.chains.first_passage.passage import (
    first_passage,
    relative_change,
    suits_reduction,
)
from qderive.numeric.chains.geometric import matrix_geometric
from qderive.numeric.chains.mg1 import Stationary
from qderive.numeric.masses.core import Masses

_UNTESTED_STEPS = 3  # the reduction hardly ever ends sooner, and a test costs half a step


class QBDLevels(Stationary):
    """``blocks`` and ``boundary`` each hold the moves down, within a level and up."""

    def __init__(
        self, arithmetic: Arithmetic, blocks: Sequence[Array], boundary: Sequence[Array]
    ) -> None:
        self.arithmetic, self.blocks, self.boundary = arithmetic, blocks, boundary
        self._multiply, self._falls = product_of(arithmetic), blocks[0].sum(axis=1)
        arithmetic.record.phases = max(arithmetic.record.phases, len(self._falls))

    @property
    def passage(self) -> Array:
        """The matrix G."""
        return self._solved[0]

    @property
    def visits(self) -> Array:
        """The time in a level before it is left downward."""
        return self._solved[1]

    @lazy
    def _solved(self) -> tuple[Array, Array]:
        """``first_passage`` takes over if G has few columns, or if the reduction fails."""
        arithmetic, (down, local, up) = self.arithmetic, self.blocks
        if suits_reduction(int(np.count_nonzero(nonzero(down.sum(axis=0)))), len(down)):
            with suppress(TrappedError, PrecisionError):
                return self._by_reduction()
        equation = Equation(arithmetic, np.array(self.blocks))
        passage = equation.solution(first_passage(equation))
        return passage, fundamental(arithmetic, local + self._multiply(up, passage), self._falls)

    def _by_reduction(self) -> tuple[Array, Array]:
        """A step of the functional iteration confirms each entry."""
        arithmetic, (down, local, up), returns = self.arithmetic, self.blocks, self._returns()
        visits = fundamental(arithmetic, returns, self._falls)
        passage = self._multiply(visits, down)
        change = relative_change(returns, local + self._multiply(up, passage))
        if not change <= 64 * arithmetic.eps:
            raise PrecisionError("the smallest entries of G have not settled")
        arithmetic.record.used("cyclic-reduction")
        arithmetic.record.residual = max(arithmetic.record.residual, float(change))
        return passage, visits

    def _returns(self) -> Array:
        """``local + up G``, by Bini and Meini's cyclic reduction without subtraction.

        Each step watches the chain at every other level. It ends when the chain no longer
        climbs to the next level watched, or forgets on the way back from where it came.
        """
        arithmetic, multiply = self.arithmetic, self._multiply
        down, local, up = self.blocks
        lowest, ones = local, arithmetic.ones(len(local), 1)
        for step in range(arithmetic.bits + 16):
            arithmetic.record.iterations += 1
            visits = fundamental(arithmetic, local, multiply(down + up, ones)[:, 0])
            falling, rising = multiply(visits, down), multiply(visits, up)
            if step >= _UNTESTED_STEPS:
                if _rows_agree(arithmetic, landing := falling / multiply(falling, ones)):
                    return np.asarray(lowest + multiply(up, landing))
                if not np.count_nonzero(rising > arithmetic.eps / 1024):
                    return np.asarray(lowest + multiply(up, falling))
            back = multiply(up, falling)
            lowest, local = lowest + back, local + back + multiply(down, rising)
            down, up = multiply(down, falling), multiply(up, rising)
        raise PrecisionError("cyclic reduction does not converge")

    @lazy
    def _parts(self) -> tuple[Array, Masses]:
        multiply, (down, local, up) = self._multiply, self.boundary
        entered = multiply(up, self.visits)
        moves = local + multiply(entered, down)
        first = stationary(self.arithmetic, moves, "level 0 of the chain")[None]
        rate = multiply(self.blocks[2], self.visits)
        return matrix_geometric(self.arithmetic, first, multiply(first, entered), rate)


def _rows_agree(arithmetic: Arithmetic, rows: Array) -> bool:
    agreeing = abs(rows - rows[0]) <= rows * (16 * arithmetic.eps)
    return int(np.count_nonzero(agreeing)) == len(rows) ** 2
