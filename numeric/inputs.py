"""Phase-type laws and arrival processes, in an arithmetic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qderive.models.arrivals.process import ArrivalProcess
from qderive.models.laws.phases import Phases
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, as_floats, nonzero
from qderive.numeric.chains.elimination import fundamental, stationary
from qderive.numeric.chains.routes import rates_of
from qderive.numeric.masses.core import Masses, add, constant
from qderive.numeric.masses.laws import masses_of


@dataclass(frozen=True)
class Stages:
    """A phase-type time: a row to start from, the moves between phases, a column of exits."""

    arithmetic: Arithmetic
    start: Array
    moves: Array
    exits: Array

    @classmethod
    def of(cls, form: Phases, arithmetic: Arithmetic) -> Stages:
        moves = rates_of(arithmetic, form.moves, is_local=True)
        return cls(
            arithmetic,
            arithmetic.array(form.start[None]),
            moves,
            arithmetic.array(form.exits[:, None]),
        )

    @property
    def size(self) -> int:
        return len(self.moves)

    @property
    def outflow(self) -> Array:
        return np.asarray(self.moves.sum(axis=1) + self.exits[:, 0])

    @lazy
    def mean(self) -> Any:
        visits = fundamental(self.arithmetic, self.moves, self.exits[:, 0])
        return self.arithmetic.matmul(self.start, visits).sum()

    def with_single_start(self) -> Stages:
        """As ``PhaseType.with_extra_phase``, with a rate high enough that nothing cancels."""
        if nonzero(self.start).sum() <= 2:
            return self
        arithmetic, outflow = self.arithmetic, self.outflow
        speed = 2 * outflow[np.argmax(as_floats(outflow))]
        moves = arithmetic.zeros(self.size + 1, self.size + 1)
        moves[0, 1:] = (
            self.start[0] * (speed - outflow) + arithmetic.matmul(self.start, self.moves)[0]
        )
        moves[1:, 1:] = self.moves
        exits = np.concatenate([arithmetic.matmul(self.start, self.exits), self.exits])
        return Stages(arithmetic, arithmetic.eye(self.size + 1)[:1], moves, exits)


class Stream:
    """An arrival process: its hidden moves, and for each mark its rates and batch laws."""

    def __init__(self, process: ArrivalProcess, arithmetic: Arithmetic) -> None:
        self.process, self.arithmetic = process, arithmetic
        self.size, self.classes = process.phases, process.classes
        self.hidden: Array = rates_of(arithmetic, process._hidden, is_local=True)
        self.rates = [arithmetic.array(mark.rates) for mark in process._marks]
        laws = {
            law: masses_of(law, arithmetic)
            for law in {x for m in process._marks for x in m.batches}
        }
        self.batches = [[laws[law] for law in mark.batches] for mark in process._marks]

    @lazy
    def moves(self) -> Array:
        """All moves of the phase; the diagonal holds those that bring a batch and stay."""
        return np.asarray(sum(self.rates, self.hidden))

    @lazy
    def weights(self) -> Array:
        return stationary(self.arithmetic, self.moves)

    def counted(self, index: int) -> Masses:
        """The rates of all moves, by the number of customers of one class that they bring."""
        marks = (
            batches[index] * rates for rates, batches in zip(self.rates, self.batches, strict=True)
        )
        return add([constant(self.arithmetic, self.hidden), *marks])

    def class_rate(self, index: int) -> Any:
        return (self.weights * self.counted(index).moments(1)[1].sum(axis=1)).sum()


def kronecker(left: Masses, right: Array) -> Masses:
    """Matrix masses on a product of phases: each mass, Kronecker times a matrix."""
    arithmetic, (rows, columns) = left.arithmetic, right.shape
    parts = []
    for i, j in np.argwhere(nonzero(right)):
        spread = np.kron(arithmetic.eye(left.shape[0]), arithmetic.eye(rows)[:, [i]])
        gather = np.kron(arithmetic.eye(left.shape[1]), arithmetic.eye(columns)[[j]] * right[i, j])
        parts.append(constant(arithmetic, spread) * left * gather)
    return add(parts)
