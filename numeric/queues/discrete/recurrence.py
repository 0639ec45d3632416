"""Recurrence: the chain that the rule describes.

A slot is taken in small steps: add what comes before the max, subtract one unit at a time,
add the rest. That chain falls by at most one level, and X is its level between slots.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.laws.steps import step_phases
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.recurrence import Recurrence
from qderive.models.queues.rules import Terms, Update
from qderive.models.results.solution import measure
from qderive.numeric.chains.elimination import stationary
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.chains.walk import bulk_service
from qderive.numeric.masses.core import Masses, Polynomial, add, constant, monomial, require_room
from qderive.numeric.masses.laws import arrival_blocks, masses_of
from qderive.numeric.masses.operations import capped, dropped, random_sum, reduced
from qderive.numeric.masses.renewal import folded
from qderive.numeric.solver import Solver


class RecurrenceSolver(Solver[Recurrence]):
    def validate(self) -> None:
        if self.model._parsed.high.cap is None:
            self.require_stable(self.load)

    def prepare(self) -> object:
        return self.queue_length

    @lazy
    def source(self) -> Masses:
        given = self.model.source
        return (
            monomial(self.arithmetic, 0)
            if given is None
            else arrival_blocks(given[1], self.arithmetic)
        )

    def _added(self, terms: Terms, number: int) -> Masses:
        total = monomial(self.arithmetic, number) * self.arithmetic.eye(self.source.shape[0])
        for name, factor in terms:
            law = (
                masses_of(self.model.laws[name], self.arithmetic)
                if name in self.model.laws
                else self.source
            )
            total *= random_sum(law, monomial(self.arithmetic, factor))
        return total

    def _inputs(self, update: Update) -> tuple[Masses, Masses]:
        """What is added before and after the max. An input that is not used still moves on."""
        after = self._added(update.after, update.constant)
        if self.model.source and self.model.source[0] not in update.names:
            after *= self.source.total
        return self._added(update.before, max(update.shift, 0)), after

    def _next(self, update: Update, state: int) -> Masses:
        """The law of the next X from one state."""
        (before, after), taken = self._inputs(update), self.model._taken(update)
        held = before.delayed(state * update.has_state)
        if (atoms := taken._atoms()) is not None:
            left = add(
                reduced(held, int(str(count))) * self.arithmetic.number(p)
                for count, p in atoms.items()
            )
        else:
            left = self._less_unbounded(held, update)
        return left * after if update.cap is None else capped(left * after, update.cap)

    def _less_unbounded(self, held: Masses, update: Update) -> Masses:
        if held.shape != (1, 1):
            raise UnsupportedError(
                "with a DBMAP, a cap or a low state needs what is subtracted to be bounded"
            )
        form, array = (
            step_phases(self.model._taken(update), "what is subtracted"),
            self.arithmetic.array,
        )
        moves = array(form.moves)
        serving = folded(
            dropped(held, 1) * array(form.start[None]), np.stack([moves * 0, moves]), math.inf
        )
        positive = dropped(
            serving * array(form.exits[:, None]) + held * self.arithmetic.number(form.zero_mass), 1
        )
        return positive.delayed(1) + constant(
            self.arithmetic, held.head(1).sum() + serving.head(1).sum()
        )

    @measure
    def load(self) -> Any:
        """For large X: the mean that is added over the mean that is subtracted."""
        high = self.model._parsed.high
        before, after = self._inputs(high)
        weights = stationary(self.arithmetic, self.source.total)
        added = (weights * (before * after).moments(1)[1].sum(axis=1)).sum()
        taken = masses_of(self.model._taken(high), self.arithmetic).mean
        return self.arithmetic.infinity() if taken == 0 else added / taken

    @measure
    def queue_length(self) -> Masses:
        rule = self.model._parsed
        if rule.high.cap is not None:
            return self._finite(rule.high.cap)
        (before, after), atoms = self._inputs(rule.high), self.model._taken(rule.high)._atoms()
        if rule.low or self.model.source or atoms is None or len(atoms) > 1:
            return self._by_small_steps(before, after)
        servers = int(str(next(iter(atoms))))
        return reduced(bulk_service(before * after, servers, self.methods), servers) * after

    def _finite(self, cap: int) -> Masses:
        rule, size = self.model._parsed, self.source.shape[0]
        require_room(self.arithmetic, 8 * ((cap + 1) * size) ** 2)
        updates = [*rule.low, *[rule.high] * (cap + 1)][: cap + 1]
        rows = np.array(
            [self._next(update, state).head(cap + 1) for state, update in enumerate(updates)]
        )
        self.arithmetic.record.used("gth")
        weights = stationary(
            self.arithmetic, rows.swapaxes(1, 2).reshape((cap + 1) * size, -1), "the rule's chain"
        )
        return Polynomial(self.arithmetic, weights.reshape(-1, size).sum(axis=1))

    def _by_small_steps(self, before: Masses, after: Masses) -> Masses:
        """The modes are: between slots, each phase of the subtraction, and after it."""
        arithmetic, rule = self.arithmetic, self.model._parsed
        form = step_phases(self.model._taken(rule.high), "what is subtracted")
        modes, same = arithmetic.eye(len(form.start) + 2), arithmetic.eye(self.source.shape[0])
        first = arithmetic.array(np.array([[0, *form.start, form.zero_mass]], dtype=object))
        serving = arithmetic.zeros(*modes.shape)
        serving[1:-1, 1:] = arithmetic.array(np.column_stack([form.moves, form.exits]))

        def placed(masses: Masses, mode: int, onward: Array) -> Masses:
            return (
                constant(arithmetic, np.kron(modes[:, [mode]], same))
                * masses
                * np.kron(onward, same)
            )

        starting, ending = placed(before, 0, first), placed(after, -1, modes[:1])
        down, giving_up = (
            np.kron(serving, same),
            np.kron(serving.sum(axis=1)[:, None] * modes[-1:], same),
        )
        rows = []
        for state in range(len(rule.low) + 1):
            is_special = state < len(rule.low)
            own = (
                placed(self._next(rule.low[state], state), 0, modes[:1])
                if is_special
                else starting.delayed(state)
            )
            falling = constant(arithmetic, down if state else giving_up).delayed(max(state - 1, 0))
            rows.append(own + ending.delayed(state) + falling)
        blocks = constant(arithmetic, down) + (starting + ending).delayed(1)
        return self._between_slots(blocks, rows, np.kron(modes[:, :1], same.sum(axis=1)[:, None]))

    def _between_slots(self, blocks: Masses, rows: list[Masses], observed: Array) -> Masses:
        """The lowest levels, whose moves are ``rows``, together make up level 0."""
        arithmetic, count, size = self.arithmetic, len(rows), blocks.shape[0]
        places = arithmetic.eye(count * size).reshape(count * size, count, size)
        local = np.concatenate([np.hstack(list(row.head(count))) for row in rows])
        up = add(
            constant(arithmetic, places[:, k]) * dropped(row, count) for k, row in enumerate(rows)
        )
        levels = Levels(
            blocks,
            Boundary(local, up, arithmetic.matmul(blocks.head(1)[0], places[:, -1].T)),
            self.methods,
        )
        low = Polynomial(
            arithmetic, arithmetic.matmul(levels.first.reshape(count, size), observed)[:, 0]
        )
        return (low + (levels.upper * observed).delayed(count)).normalized()
