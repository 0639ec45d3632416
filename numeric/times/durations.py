"""A law on times in an arithmetic: its transform, and the Poisson events that fall within it."""

from __future__ import annotations

import math
import operator
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.rings import Program
from qderive.models.formula.tree import Number
from qderive.models.laws import base, counts, times, transforms
from qderive.models.laws.density import Density
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import as_number, sign, to_float
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.arrays import ArrayRing, solve_rows
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.inputs import Stages
from qderive.numeric.masses.core import Masses, add, constant
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.masses.operations import random_sum
from qderive.numeric.masses.renewal import renewal
from qderive.numeric.times.quadrature import DensityTicks, Quadrature

_WRITTEN_PHASES = 3  # a larger phase-type law is evaluated by linear solves


class Duration:
    """``speed`` is the rate of the Poisson events, which are called ticks."""

    def __init__(self, law: base.Law, arithmetic: Arithmetic, speed: Fraction) -> None:
        self.law, self.arithmetic, self.speed = law, arithmetic, speed

    @lazy
    def parts(self) -> list[tuple[Any, Duration]]:
        """The components of a mixture with their weights, or the terms of a sum."""
        law = self.law
        pairs = (
            law.components
            if isinstance(law, base.Mixture)
            else [(1, x) for x in getattr(law, "terms", ())]
        )
        return [
            (self.arithmetic.number(p), Duration(x, self.arithmetic, self.speed))
            for p, x in pairs
            if sign(p)
        ]

    @lazy
    def _quadrature(self) -> Quadrature:
        assert isinstance(self.law, Density)
        return Quadrature(self.law, self.arithmetic)

    @lazy
    def _stages(self) -> Stages:
        assert isinstance(self.law, times.PhaseType)
        return Stages.of(self.law._form, self.arithmetic)

    def _poisson(self, time: Number) -> Masses:
        return masses_of(counts.Poisson(time * self.speed), self.arithmetic)

    @lazy
    def ticks(self) -> Masses:
        law, arithmetic, speed = self.law, self.arithmetic, self.speed
        match law:
            case base.Mixture():
                return add(part.ticks * weight for weight, part in self.parts)
            case base.Sum():
                return reduce(operator.mul, (part.ticks for _, part in self.parts))
            case times.Exponential():
                return masses_of(counts.Geometric(speed * law._moment(1), start=0), arithmetic)
            case times.Erlang() | times.Gamma():
                shape = law.stages if isinstance(law, times.Erlang) else law.shape
                return masses_of(
                    counts.NegativeBinomial(shape, mean=speed * law._moment(1)), arithmetic
                )
            case times.PhaseType():
                return self._phase_ticks()
            case times.Uniform():
                return self._poisson(law.low) * self._poisson(law.high - law.low).tails.normalized()
            case Density():
                return DensityTicks(self._quadrature, arithmetic.number(speed))
            case transforms.FromLST():
                return masses_of(
                    transforms.FromPGF(law._lst(speed * (1 - tree.symbol("z")))), arithmetic
                )
        if (atoms := law._atoms()) is not None:
            return add(
                self._poisson(value) * arithmetic.number(mass) for value, mass in atoms.items()
            )
        return random_sum(masses_of(law, arithmetic), self._poisson(Fraction(1)))

    def _phase_ticks(self) -> Masses:
        arithmetic, stages, speed = (
            self.arithmetic,
            self._stages,
            self.arithmetic.number(self.speed),
        )
        visits = fundamental(arithmetic, stages.moves, stages.exits[:, 0] + speed)
        source = constant(arithmetic, arithmetic.matmul(stages.start, visits))
        inside = renewal(source, constant(arithmetic, visits * speed).delayed(1), "recursion")
        return inside * stages.exits + constant(arithmetic, self.zero_mass)

    @lazy
    def zero_mass(self) -> Any:
        """The probability of a zero time."""
        law, arithmetic = self.law, self.arithmetic
        match law:
            case base.Mixture():
                return sum(part.zero_mass * weight for weight, part in self.parts)
            case base.Sum():
                return math.prod(part.zero_mass for _, part in self.parts)
            case times.PhaseType():
                return arithmetic.number(law._form.zero_mass)
            case transforms.FromLST():  # the limit at infinity; a value that still falls is 0
                near, far = (
                    arithmetic.number(law._lst(tree.exp(tree.lift(k)))) for k in (14_000, 28_000)
                )
                return far if far > near / 2 else far * 0
            case times.TimeLaw():
                return arithmetic.number(0)
        if (atoms := law._atoms()) is not None:
            return arithmetic.number(atoms.get(Fraction(0), 0))
        return masses_of(law, arithmetic).head(1)[0, 0, 0]

    @lazy
    def breaks(self) -> set[Number]:
        """Times whose sums hold every point at which the law is not smooth, other than 0."""
        law = self.law
        if self.parts and law._atoms() is None:
            return set[Number]().union(*(part.breaks for _, part in self.parts))
        if isinstance(law, transforms.FromLST) and any(
            n.operation == "exp" for n in law.formula.nodes()
        ):
            raise UnsupportedError(
                f"{law} may hide a constant time, which inversion must know of; write it with "
                "Deterministic, Mixture and +"
            )
        if isinstance(law, times.TimeLaw):
            points = [law.low, law.high] if isinstance(law, times.Uniform) else []
        else:
            points = list(law._atoms() or [Fraction(1)])
        return {point for point in points if sign(point)}

    @lazy
    def least(self) -> Any:
        """The start of the support."""
        law = self.law
        if self.parts:
            starts = [part.least for _, part in self.parts]
            return min(starts) if isinstance(law, base.Mixture) else sum(starts)
        if isinstance(law, times.TimeLaw):
            return self.arithmetic.number(law.low if isinstance(law, times.Uniform) else 0)
        return min(map(self.arithmetic.number, law._atoms() or [getattr(law, "start", 0)]))

    @lazy
    def least_mass(self) -> Any:
        """The probability of that start."""
        law = self.law
        if isinstance(law, times.TimeLaw):
            return self.zero_mass
        if atoms := law._atoms():
            return self.arithmetic.number(atoms[min(atoms, key=to_float)])
        if isinstance(law, base.Sum):
            return math.prod(part.least_mass for _, part in self.parts)
        if self.parts:
            start = self.least * (1 + 8 * self.arithmetic.eps)
            return sum(p * part.least_mass for p, part in self.parts if not part.least > start)
        return masses_of(law, self.arithmetic).head(int(float(self.least)) + 1)[-1, 0, 0]

    @lazy
    def most(self) -> Any:
        """The end of the support, exactly; None if it has none."""
        law = self.law
        if isinstance(law, Density) and math.isfinite(end := float(law.standard.support()[1])):
            return as_number(end, "the support") * law.scale
        own = [law.high] if isinstance(law, times.Uniform) else list(law._atoms() or [None])
        ends: list[Any] = [part.most for _, part in self.parts] or own
        if any(end is None for end in ends):
            return None
        return sum(ends) if self.parts and isinstance(law, base.Sum) else max(ends, key=to_float)

    @lazy
    def _program(self) -> Program:
        return Program([self.law._lst(tree.symbol("s"))])

    def transform(self, points: Array) -> Array:
        """The LST at each point."""
        law, arithmetic = self.law, self.arithmetic
        if isinstance(law, base.Mixture):
            return np.asarray(sum(part.transform(points) * weight for weight, part in self.parts))
        if isinstance(law, base.Sum):
            return np.asarray(math.prod(part.transform(points) for _, part in self.parts))
        if isinstance(law, Density):
            return self._quadrature.transform(points)
        if type(law) is times.PhaseType and self._stages.size > _WRITTEN_PHASES:
            return self._phase_transform(points)
        return np.asarray(self._program.run(ArrayRing(arithmetic), {"s": points})[0] + points * 0)

    def _phase_transform(self, points: Array) -> Array:
        stages, identity = self._stages, self.arithmetic.eye(self._stages.size)
        parts = []
        for chunk in np.array_split(points, 1 + len(points) * identity.size // 2_000_000):
            systems = identity * (chunk[:, None] + stages.outflow)[:, None] - stages.moves
            starts = np.broadcast_to(stages.start, (len(chunk), stages.size))
            parts.append(solve_rows(self.arithmetic, starts, systems) @ stages.exits[:, 0])
        return np.asarray(np.concatenate(parts) + self.zero_mass)

    def converges(self, point: Any) -> bool:
        """Whether the LST is finite at a negative point."""
        return self.ticks.converges(1 - point / self.arithmetic.number(self.speed))
