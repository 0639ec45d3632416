"""A random walk on 0, 1, 2, ... that falls by at most ``depth`` in a step.

Taking ``depth`` states as one level makes it an M/G/1-type chain. One row of its G is the law
of the first drop below a state, and with that Ramaswami's recursion runs on scalars.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.chains.elimination import stationary
from qderive.numeric.chains.first_passage.equation import Equation
from qderive.numeric.chains.first_passage.passage import first_passage
from qderive.numeric.chains.methods import Methods
from qderive.numeric.masses.core import Masses, Polynomial, add, require_room
from qderive.numeric.masses.operations import dropped
from qderive.numeric.masses.renewal import folded, renewal
from qderive.numeric.series import recursions
from qderive.numeric.series import terms as series


@dataclass(frozen=True)
class Move:
    """From a state x below the depth, the walk goes to ``offsets[x]`` plus one of ``masses``."""

    masses: Masses
    offsets: Array


def stationary_walk(jumps: Masses, depth: int, moves: Sequence[Move], methods: Methods) -> Masses:
    """The stationary law. From x >= depth the walk goes to ``x - depth`` plus one of ``jumps``."""
    arithmetic = jumps.arithmetic
    passage = _passage(jumps, depth, methods)
    ladder = np.concatenate([arithmetic.zeros(1), passage[0, ::-1]]).reshape(-1, 1, 1)
    low = _censored_law(moves, passage)
    inflow = add(move.masses * _placed(move, low) for move in moves)
    rises = folded(dropped(jumps, depth), ladder)
    # The chance of leaving a state for good is that of dropping below it: no subtraction.
    below = series.product(arithmetic, rises.head(depth + 1)[1:], ladder[::-1], depth)
    leaving = jumps.head(depth).sum() + below[: depth - 1].sum()
    source = folded(dropped(inflow, depth), ladder) * (1 / leaving)
    upper = renewal(source, (dropped(rises, 1) * (1 / leaving)).delayed(1), methods.levels)
    arithmetic.record.used("ramaswami")
    return (upper.delayed(depth) + Polynomial(arithmetic, low)).normalized()


def _passage(jumps: Masses, depth: int, methods: Methods) -> Array:
    arithmetic = jumps.arithmetic
    if depth == 1:
        return arithmetic.ones(1, 1)
    count = max(2, -(-(jumps.reach(depth) - 1) // depth) + 1)
    require_room(arithmetic, 8 * count * depth**2)
    rows = _rows(Move(jumps, np.arange(depth)), count * depth)
    equation = Equation(arithmetic, rows.reshape(depth, count, depth).swapaxes(0, 1))
    return equation.solution(first_passage(equation, methods.passage))


def _rows(move: Move, width: int) -> Array:
    """For each low state, the probabilities of the next state."""
    terms = move.masses.head(width)[:, 0, 0]
    extended = np.concatenate([terms, move.masses.arithmetic.zeros(int(move.offsets.max()))])
    return np.asarray(extended[np.arange(width) - move.offsets[:, None]])


def _censored_law(moves: Sequence[Move], passage: Array) -> Array:
    """The stationary vector of the walk watched only below its depth."""
    arithmetic, depth = moves[0].masses.arithmetic, len(passage)
    if depth == 1:
        return arithmetic.ones(1)
    reach = max(move.masses.reach(depth) + int(move.offsets.max()) for move in moves)
    count = -(-reach // depth)
    rows = np.asarray(sum(_rows(move, count * depth) for move in moves))
    blocks = rows.reshape(depth, count, depth).swapaxes(0, 1)
    return stationary(
        arithmetic, recursions.fold(arithmetic, blocks, np.stack([passage * 0, passage]))[0]
    )


def _placed(move: Move, low: Array) -> Masses:
    terms = move.masses.arithmetic.zeros(int(move.offsets.max()) + 1)
    np.add.at(terms, move.offsets, low)
    return Polynomial(move.masses.arithmetic, terms)


def bulk_service(batch: Masses, servers: int, methods: Methods) -> Masses:
    """The stationary law of ``X' = max(X - servers, 0) + batch``."""
    return stationary_walk(batch, servers, [Move(batch, np.zeros(servers, dtype=int))], methods)
