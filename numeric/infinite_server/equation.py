"""Masuyama's (4.6), ``dG/du = (C + D*(u, z)) G``, for any service laws.

The column ``g = G e`` is a power series in z, and each term is driven by the lower ones. So a
panel of time takes one implicit Radau step for each term, all with one matrix. The whole run is
repeated with a longer rule, and on finer panels until every entry of the result agrees.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64, PrecisionError, as_floats, log2
from qderive.numeric.infinite_server.kernels import Chances, Kernel
from qderive.numeric.infinite_server.mesh import Mesh, Panel, Rule, halves, require_few_panels
from qderive.numeric.infinite_server.survival import Survival
from qderive.numeric.inputs import Stream
from qderive.numeric.masses.core import require_room

_HALVINGS = 7
_STIFF = 256  # moves of the phase within a panel
_UNDERFLOW = 1e-295  # float64 entries are accurate relative to this at best
_MOST_WORK = (3e11, 2e9)  # products in one run: in float64, and of balls of up to 256 bits


class Equation:
    """The equation for one arrival process and its service laws."""

    def __init__(self, stream: Stream, survivals: Sequence[Survival]) -> None:
        self.stream, self.survivals, self.arithmetic = stream, survivals, stream.arithmetic
        self._meshes: dict[Any, Mesh] = {}
        moves = stream.moves.copy()
        np.fill_diagonal(moves, self.arithmetic.number(0))
        self.generator = moves - self.arithmetic.eye(stream.size) * moves.sum(axis=1)
        self.speed = 2 * float(as_floats(moves.sum(axis=1)).max())

    @lazy
    def _rules(self) -> list[Rule]:
        size = self.arithmetic.bits // 5 + 4
        self.require_affordable((size * max(self.stream.size, 4)) ** 3 * 4)
        return [Rule(self.arithmetic, each) for each in (size, size + 3 + size // 8)]

    def require_affordable(self, products: float) -> None:
        arithmetic = self.arithmetic
        if products * max(arithmetic.bits / 256, 1) ** 2 > _MOST_WORK[arithmetic.bits > 53]:
            raise AccuracyError(
                f"the differential equation would take too long at {arithmetic.bits} bits; ask "
                "for fewer values or digits, or use phase-type service for moments"
            )

    @lazy
    def basis(self) -> tuple[Array, Array, Array]:
        """A basis that starts with the column of ones, its inverse, and the generator in it.

        There the generator's first row and column are exactly 0, so that a long panel conserves
        probability however many moves it holds.
        """
        arithmetic, weights = self.arithmetic, self.stream.weights
        identity, anchor = arithmetic.eye(len(weights)), int(np.argmax(as_floats(weights)))
        others = np.arange(len(weights)) != anchor
        basis = np.hstack([arithmetic.ones(len(weights), 1), (identity - weights)[:, others]])
        inverse = np.vstack([weights, identity[others] - identity[anchor]])
        generator = identity * 0
        generator[1:, 1:] = (self.generator[others] - self.generator[anchor])[:, others]
        return basis, inverse, generator

    @lazy
    def _mixing_time(self) -> float:
        """How long the phase remembers a rounding error: the norm of the deviation matrix."""
        decaying = self.basis[2][1:, 1:]
        try:
            times = self.arithmetic.solve(decaying, self.arithmetic.eye(len(decaying)))
        except PrecisionError:
            return math.inf
        return float(abs(as_floats(times)).sum(axis=1).max())

    def solve(self, kernel: Kernel, start: Array, time: Fraction | None) -> Array:
        """The series ``start @ g(time)``. For the limit, start from the stationary phase."""
        record, panels = self.arithmetic.record, self._panels(kernel, time)
        terms, gap = _Terms(self, kernel), math.inf
        record.used("Radau collocation of (4.6)")
        if panels and self.speed:
            record.conditioned(self.speed * min(float(panels[-1][1]), self._mixing_time))
        for _ in range(_HALVINGS):
            self.require_affordable(len(panels) * terms.cost(self._rules[1].size))
            rough, fine = (terms.after(panels, rule) @ start for rule in self._rules)
            earlier, gap = gap, self._gap(rough, fine)
            # A small gap that finer panels do not shrink is rounding error.
            is_noise = earlier - 2 < gap < self.arithmetic.bits / 2
            if gap < (13 if isinstance(self.arithmetic, Float64) else 28) or is_noise:
                record.conditioned(2 ** min(max(gap, 0), 1000) + 8 * len(panels))
                record.iterations = max(record.iterations, len(panels))
                return np.asarray(fine.reshape(kernel.shape))
            panels = [half for panel in panels for half in halves(panel)]
            require_few_panels(len(panels))
        raise PrecisionError("the solution of the differential equation does not settle")

    def _panels(self, kernel: Kernel, time: Fraction | None) -> list[Panel]:
        survivals = [self.survivals[k] for k in kernel.classes]
        end = max(each.horizon for each in survivals) if time is None else time
        if end == 0:
            return []
        if (key := (end, *kernel.classes)) not in self._meshes:
            self._meshes[key] = Mesh(survivals, self._rules[0], end, self.speed)
        sizes = zip(kernel.groups, kernel.shape, strict=True)
        counts = [size // len(group) for group, size in sizes for _ in group]
        return self._meshes[key].split([kernel.pace(k) for k in kernel.classes], counts)

    def _gap(self, rough: Array, fine: Array) -> float:
        """The bits of the working precision in which two results differ."""
        if isinstance(self.arithmetic, Float64):
            if not (np.isfinite(rough).all() and np.isfinite(fine).all()):
                raise PrecisionError("the solution overflows in float64")
            return log2((abs(rough - fine) / (abs(fine) + _UNDERFLOW)).max()) + 53
        pairs = zip(self.arithmetic.settled(rough - fine), fine, strict=True)
        gaps = (log2(gap) - log2(size) for gap, size in pairs if log2(gap) > -math.inf)
        return max(gaps, default=-math.inf) + self.arithmetic.bits


class _Terms:
    """The terms of g for one kernel. Those of one total degree are found together."""

    def __init__(self, equation: Equation, kernel: Kernel) -> None:
        self.equation, self.kernel, self.stream = equation, kernel, equation.stream
        self.arithmetic, self.count = equation.arithmetic, math.prod(kernel.shape)
        require_room(self.arithmetic, self.count * self.stream.size * self.arithmetic.bits)
        self.extents = [kernel.extents(batches) for batches in self.stream.batches]
        reached = np.zeros(kernel.shape, dtype=bool)
        for extents in self.extents:
            reached[tuple(map(slice, extents))] = True
        self.jumps = np.argwhere(reached)[1:]
        self.jumps = self.jumps[np.argsort(self.jumps.sum(axis=1), kind="stable")]
        require_room(self.arithmetic, self.count * len(self.jumps))

    def cost(self, nodes: int) -> float:
        """Of one panel, in products. The constant stands for the interpreter."""
        size = nodes * self.stream.size
        each = size * size + 16 * len(self.jumps) * size * self.stream.size
        return size**3 + self.count * each + 20_000 * sum(self.kernel.shape) * (nodes < 20)

    @lazy
    def _levels(self) -> list[tuple[Array, Array]]:
        """The terms of each degree, and for each jump the term that it comes from, or -1."""
        shape, levels = self.kernel.shape, []
        cells = np.argwhere(np.ones(shape, dtype=bool))
        degrees, lengths = cells.sum(axis=1), self.jumps.sum(axis=1)
        for degree in range(degrees.max() + 1):
            own = np.flatnonzero(degrees == degree)
            before = np.moveaxis(cells[own, None] - self.jumps[lengths <= degree], -1, 0)
            places = np.ravel_multi_index(tuple(before), shape, mode="clip")
            levels.append((own, np.where((before >= 0).all(axis=0), places, -1)))
        return levels

    def after(self, panels: Sequence[Panel], rule: Rule) -> Array:
        """One row of phases for each term."""
        rows = self.arithmetic.zeros(self.count, self.stream.size)
        rows[0] += not self.kernel.is_tails
        for panel in panels:
            rows = self._step(rows, panel, rule)
        return rows

    def _step(self, rows: Array, panel: Panel, rule: Rule) -> Array:
        arithmetic, kernel, phases = self.arithmetic, self.kernel, self.stream.size
        chances = {k: self.equation.survivals[k].within(*panel, rule.nodes) for k in kernel.classes}
        lost, source = self._losses(chances, rule.size)
        from_start, from_inflow = self._responses(lost, panel[1] - panel[0], rule)
        free, respond = arithmetic.matmul(rows, from_start), arithmetic.multiplier(from_inflow)
        jumping = self._jumping(chances, rule.size)
        stages = np.zeros_like(free, shape=(rule.size, self.count + 1, phases))
        for own, before in self._levels:
            width = before.shape[1] * phases
            inflow = stages[:, before].reshape(rule.size, len(own), width) @ jumping[:, :width]
            if kernel.is_tails:
                inflow = inflow + source[:, own]
            found = free[own] + respond(inflow.swapaxes(0, 1).reshape(len(own), -1))
            stages[:, own] = found.reshape(len(own), rule.size, phases).swapaxes(0, 1)
        return np.asarray(arithmetic.settled(stages[-1, :-1]))

    def _losses(self, chances: Chances, nodes: int) -> tuple[Array, Array]:
        """What the constant term lacks of the generator, and what drives the tail sums."""
        lost = self.arithmetic.zeros(nodes, self.stream.size, self.stream.size)
        source = self.arithmetic.zeros(nodes, 1, 1)
        for rates, batches in zip(self.stream.rates, self.stream.batches, strict=True):
            tails = self.kernel.shortfall(batches, chances)[:, :, None]
            lost, source = lost + tails[:, :1] * rates, source + tails * rates.sum(axis=1)
        return lost, source

    def _jumping(self, chances: Chances, nodes: int) -> Array:
        """At each node, the transposed matrices of all jumps, one below the other."""
        found = self.arithmetic.zeros(nodes, len(self.jumps), self.stream.size, self.stream.size)
        marks = zip(self.stream.rates, self.stream.batches, self.extents, strict=True)
        for rates, batches, extents in marks:
            if (inside := (self.jumps < extents).all(axis=1)).any():
                terms = self.kernel.series(batches, chances)[:, *self.jumps[inside].T]
                found[:, inside] += terms[:, :, None, None] * rates.T
        return found.reshape(nodes, -1, self.stream.size)

    def _responses(self, lost: Array, width: Fraction, rule: Rule) -> tuple[Array, Array]:
        """The values at the nodes as linear maps of the start and of the inflow, for rows."""
        arithmetic, equation, phases = self.arithmetic, self.equation, self.stream.size
        partial, identity = rule.partial * arithmetic.number(width), arithmetic.eye(phases)
        is_stiff = equation.speed * width > _STIFF
        basis, inverse, generator = equation.basis if is_stiff else (identity, identity, None)
        local = generator - inverse @ lost @ basis if is_stiff else equation.generator - lost
        size = rule.size * phases
        system = (partial[:, None, :, None] * local.swapaxes(0, 1)[None]).reshape(size, size)
        sides = np.kron(np.hstack([arithmetic.ones(rule.size, 1), partial]), inverse)
        maps = arithmetic.solve(arithmetic.eye(size) - system, sides)
        if is_stiff:
            maps = (basis @ maps.reshape(rule.size, phases, -1)).reshape(size, -1)
        return maps.T[:phases], maps.T[phases:]
