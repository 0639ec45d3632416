"""MG1Chain, GM1Chain and QBD."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, ModelError, UnstableError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.chains import Chain, GM1Chain, dense
from qderive.models.results.arguments import floored
from qderive.models.results.distribution import MAX_COUNT
from qderive.models.results.solution import NoSuchLawError, measure, query
from qderive.numeric.arithmetic import Float64, as_floats
from qderive.numeric.chains.gm1 import GeometricLevels
from qderive.numeric.chains.routes import Blocks, rates_of
from qderive.numeric.masses.core import Masses
from qderive.numeric.solver import Solver

_LEAST_OVERLAP = 0.01


class ChainSolver(Solver[Chain]):
    def validate(self) -> None:
        self.arithmetic.record.phases = self.model.phases
        down, up = self.blocks.drifts[:: -1 if self._rises_singly else 1]
        if np.count_nonzero(up < down * 0.999) == len(up):  # all phases drift down
            return
        if (
            self.load == np.inf
            or not self.arithmetic.difference(self.arithmetic.number(1), self.load) > 0
        ):
            raise UnstableError(
                f"the load, the drift up over the drift down, is {float(self.load):.12g}, and the "
                f"chain has a stationary law only below 1 ({self.model._order_advice})"
            )

    def prepare(self) -> object:
        return self.levels.first

    @property
    def _rises_singly(self) -> bool:
        return isinstance(self.model, GM1Chain)

    @lazy
    def blocks(self) -> Blocks:
        arithmetic, model = self.arithmetic, self.model
        repeating = [rates_of(arithmetic, block, k == 1) for k, block in enumerate(model._blocks)]
        known = {id(model._blocks[k]): each for k, each in enumerate(repeating) if k != 1}
        single, *longer = (  # by default they repeat other blocks
            known[id(block)] if id(block) in known else rates_of(arithmetic, block)
            for block in (model._single_step, *model._boundary[1:])
        )
        boundary = [rates_of(arithmetic, model._boundary[0], is_local=True), *longer]
        return Blocks(arithmetic, repeating, boundary, single)

    @lazy
    def levels(self) -> Any:
        blocks = self.blocks
        if not self._rises_singly:
            return blocks.levels(self.methods)
        local, rise = dense(blocks.boundary[0]), dense(blocks.single_step)
        falls = blocks.stack(blocks.boundary[1:] or [rise.T * 0])
        return GeometricLevels(self.arithmetic, blocks.stacked, local, rise, falls, self.methods)

    @measure
    def load(self) -> Any:
        """The mean drift up over the mean drift down."""
        pairs = [flows if self._rises_singly else flows[::-1] for flows in self.blocks.flows()]
        return max(self.arithmetic.infinity() if down == 0 else up / down for up, down in pairs)

    @measure
    def level(self) -> Masses:
        law: Masses = self.levels.level
        return law

    @measure
    def G(self) -> Array:
        if not self._rises_singly:
            return self._passage
        return self.arithmetic.matmul(self._visits, self._other_step("G"))

    @measure
    def R(self) -> Array:
        if self._rises_singly:
            self._note_condition()
            return np.asarray(self.levels.rate)
        return self.arithmetic.matmul(self._other_step("R"), self._visits)

    @property
    def _passage(self) -> Array:
        """An error in G lasts until its rows mix, or else as long as one in the levels does."""
        passage: Array = self.levels.passage
        if (overlap := float(as_floats(passage).min(axis=0).sum())) > _LEAST_OVERLAP:
            self.arithmetic.record.conditioned(1 / overlap)
        else:
            self._note_condition()
        return passage

    @property
    def _visits(self) -> Array:
        self._note_condition()
        return np.asarray(self.levels.visits)

    def _note_condition(self) -> None:
        if isinstance(self.arithmetic, Float64):
            with suppress(ModelError):  # G and R exist even if level 0 has several closed classes
                self.prepare()

    def _other_step(self, name: str) -> Array:
        blocks = self.blocks.repeating
        if len(blocks) > 3:
            raise NoSuchLawError(
                f"this chain can skip levels in the direction that {name} needs single steps in"
            )
        return dense(blocks[2]) if len(blocks) == 3 else dense(blocks[0]) * 0

    @query
    def pi(self, n: Any) -> Array:
        """The stationary probabilities of the phases of level n; for several n, one row each."""
        levels, is_whole = floored(n)
        lowest, highest = levels.flat[[levels.argmin(), levels.argmax()]] if levels.size else (0, 0)
        if lowest < 0 or highest == np.inf or np.count_nonzero(is_whole) < levels.size:
            raise ModelError("a level must be a whole number, at least 0")
        if highest > MAX_COUNT:
            raise AccuracyError(f"levels above {MAX_COUNT:,} are not tabulated; use level.tail()")
        first, indices = self.levels.first, levels.astype(int)
        if highest == 0:
            return np.asarray(first[indices])
        self.arithmetic.record.grew(highest)
        rows = self.levels.upper.head(int(highest))[:, 0]
        if lowest > 0:
            return np.asarray(rows[indices - 1])
        if self.model.boundary_phases != self.model.phases:
            raise ModelError("level 0 has another number of phases; ask for pi(0) by itself")
        return np.asarray(np.concatenate([first, rows]).take(indices, axis=0))
