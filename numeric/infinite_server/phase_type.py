"""Binomial moments for phase-type service: Theorems 4.4 and 4.5 of Masuyama.

A binomial moment counts the subsets of customers that are all still in service. The theorems
follow a subset through Kronecker sums of the service generators. The order within a subset does
not matter, so here a state only says how many of its members are in each service phase, and the
blocks grow polynomially with the order of the moment.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement, product
from typing import Any, TypeAlias

import numpy as np

from qderive.models.laws.phases import Phases
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64, nonzero
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.infinite_server.exponential import Exponent
from qderive.numeric.inputs import Stages, Stream

Orders: TypeAlias = tuple[int, ...]  # one for each class that is counted
Subset: TypeAlias = tuple[int, ...]  # the service phases of the members of one class, sorted

_MOST_STATES = {"limit": (1200, 400), "time": (300, 80)}  # in float64, and in multiprecision


def is_small(stream: Stream, forms: Sequence[Phases], orders: Sequence[Orders], time: Any) -> bool:
    """Whether the matrices are small enough to beat the differential equation."""
    sizes = [len(form.start) for form in forms]
    subsets = sum(
        math.prod(math.comb(max(n + size - 1, 0), n) for n, size in zip(each, sizes, strict=True))
        for each in orders
    )
    most = _MOST_STATES["limit" if time is None else "time"]
    return all(sizes) and subsets * stream.size <= most[not isinstance(stream.arithmetic, Float64)]


class _Class:
    """The subsets of the customers of one class."""

    def __init__(self, stages: Stages) -> None:
        self.stages, self.arithmetic = stages, stages.arithmetic

    def subsets(self, size: int) -> dict[Subset, int]:
        found = combinations_with_replacement(range(self.stages.size), size)
        return {subset: index for index, subset in enumerate(found)}

    def moves(self, size: int) -> tuple[Array, Array]:
        """The rates at which a member changes its phase, and at which one leaves."""
        subsets, stages = self.subsets(size), self.stages
        moves, exits = (self.arithmetic.zeros(*[len(subsets)] * rank) for rank in (2, 1))
        for subset, row in subsets.items():
            for place, phase in enumerate(subset):
                exits[row] += stages.exits[phase, 0]
                for target in np.flatnonzero(nonzero(stages.moves[phase])).tolist():
                    moved = sorted((*subset[:place], target, *subset[place + 1 :]))
                    moves[row, subsets[tuple(moved)]] += stages.moves[phase, target]
        return moves, exits

    def joining(self, size: int, more: int) -> Array:
        """The chances with which new members turn each subset into each larger one."""
        smaller, larger = self.subsets(size), self.subsets(size + more)
        chances = self.arithmetic.zeros(len(smaller), len(larger))
        for new in self.subsets(more):
            ways = math.factorial(more) // math.prod(map(math.factorial, Counter(new).values()))
            chance = self.arithmetic.number(ways) * math.prod(self.stages.start[0, k] for k in new)
            for subset, row in smaller.items():
                chances[row, larger[tuple(sorted(subset + new))]] = chance
        return chances


class SubsetChain:
    """``orders`` lists the wanted moments of these classes, each after all those below it."""

    def __init__(self, stream: Stream, forms: dict[int, Phases], orders: Sequence[Orders]) -> None:
        self.stream, self.arithmetic, self.orders = stream, stream.arithmetic, orders
        self.classes = [_Class(Stages.of(form, self.arithmetic)) for form in forms.values()]
        highest = np.max(orders, axis=0).tolist()
        self._batch_moments = [
            [batches[k].moments(n)[:, 0, 0] for k, n in zip(forms, highest, strict=True)]
            for batches in stream.batches
        ]

    def _within(self, orders: Orders) -> tuple[Array, Array]:
        """The moves and the exits of the block for these orders."""
        eye, moves = self.arithmetic.eye, self.stream.moves.copy()
        np.fill_diagonal(moves, self.arithmetic.number(0))
        exits = self.arithmetic.zeros(len(moves))
        for each, size in zip(self.classes, orders, strict=True):
            own, leaving = each.moves(size)
            moves = np.kron(moves, eye(len(own))) + np.kron(eye(len(moves)), own)
            exits = np.add.outer(exits, leaving).ravel()
        return moves, exits

    def _feeds(self, orders: Orders) -> dict[Orders, Array]:
        """The rates at which a batch completes a subset of these orders, by the orders before."""
        feeds = {}
        for before in list(product(*(range(n + 1) for n in orders)))[:-1]:
            more = [n - m for n, m in zip(orders, before, strict=True)]
            rates = self.arithmetic.zeros(self.stream.size, self.stream.size)
            for mark, moments in zip(self.stream.rates, self._batch_moments, strict=True):
                rates += mark * math.prod(each[n] for each, n in zip(moments, more, strict=True))
            if nonzero(rates).any():
                chances = map(_Class.joining, self.classes, before, more)
                feeds[before] = reduce(np.kron, chances, rates)
        return feeds

    def in_the_limit(self) -> list[Any]:
        """Theorem 4.5, by substitution from block to block."""
        arithmetic, rows = self.arithmetic, {self.orders[0]: self.stream.weights[None]}
        for orders in self.orders[1:]:
            moves, exits = self._within(orders)
            source = arithmetic.zeros(1, len(exits))
            for before, feed in self._feeds(orders).items():
                source += arithmetic.matmul(rows[before], feed)
            rows[orders] = arithmetic.matmul(source, fundamental(arithmetic, moves, exits))
        arithmetic.record.used("Theorem 4.5")
        arithmetic.record.conditioned(8 * sum(self.orders[-1]))
        return [row.sum() for row in rows.values()]

    def at(self, start: Array, time: Any) -> list[Any]:
        """Theorem 4.4: the blocks of one matrix exponential."""
        arithmetic, blocks = self.arithmetic, [self._within(each) for each in self.orders]
        ends = np.cumsum([0, *(len(exits) for _, exits in blocks)])
        places = dict(zip(self.orders, map(slice, ends, ends[1:]), strict=False))
        whole, row = arithmetic.zeros(ends[-1], ends[-1]), arithmetic.zeros(ends[-1])
        for (orders, place), (moves, _) in zip(places.items(), blocks, strict=True):
            whole[place, place] = moves
            for before, feed in self._feeds(orders).items():
                whole[places[before], place] = feed
        row[: len(start)] = start
        outflow = np.concatenate([moves.sum(axis=1) + exits for moves, exits in blocks])
        exponent = Exponent(arithmetic, row, whole, outflow)
        row = exponent.at(np.array([time]))[0]
        arithmetic.record.used("Theorem 4.4")
        arithmetic.record.conditioned(2 * exponent.speed * time + 8 * sum(self.orders[-1]))
        return [row[place].sum() for place in places.values()]
