"""The numbers in service at one time, and which method serves them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from qderive.models.errors import UnstableError, UnsupportedError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.infinite_server import InfiniteServerQueue
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.infinite_server.equation import Equation
from qderive.numeric.infinite_server.kernels import Groups, MassKernel, MomentKernel, PointKernel
from qderive.numeric.infinite_server.phase_type import SubsetChain, is_small
from qderive.numeric.infinite_server.survival import Survival
from qderive.numeric.inputs import Stream
from qderive.numeric.masses.joint import JointMasses


class System:
    """What the counts of all classes and times share."""

    def __init__(self, model: InfiniteServerQueue, arithmetic: Arithmetic) -> None:
        self.model, self.arithmetic = model, arithmetic
        self.stream = Stream(model.arrivals, arithmetic)
        survivals = {law: Survival(law, arithmetic) for law in model.services}
        self.survivals = [survivals[law] for law in model.services]
        arithmetic.record.phases = self.stream.size

    @lazy
    def equation(self) -> Equation:
        return Equation(self.stream, self.survivals)

    @lazy
    def rates(self) -> list[Any]:
        return [self.stream.class_rate(k) for k in range(self.stream.classes)]

    def is_stationary(self, time: Fraction | None) -> bool:
        return time is None or self.model.initial_phase is None or self.stream.size == 1

    def start(self, time: Fraction | None) -> Array:
        if self.is_stationary(time) or self.model.initial_phase is None:
            return self.stream.weights
        return self.arithmetic.array(self.model.initial_phase)

    def arriving(self, classes: Sequence[int], time: Fraction | None) -> tuple[int, ...]:
        """Those of the classes that can be present."""
        if self.is_stationary(time):
            return tuple(k for k in classes if self.rates[k] > 0 and time != 0)
        marks = self.model.arrivals._marks
        return tuple(k for k in classes if any(k in mark.classes for mark in marks) and time != 0)

    def mean(self, classes: Sequence[int], time: Fraction | None) -> Any:
        """By Little's law; None if that does not give it."""
        if not self.is_stationary(time):
            return None
        own = (self.survivals[k] for k in classes)
        stays = [each.mean if time is None else each.mean_until(time) for each in own]
        if any(stay is None for stay in stays):
            return None
        self.arithmetic.record.conditioned(8)
        rates = (self.rates[k] for k in classes)
        return sum((x * y for x, y in zip(rates, stays, strict=True)), self.arithmetic.number(0))

    def require_limit(self, classes: Sequence[int]) -> None:
        for law in (self.model.services[k] for k in classes):
            if law._moment_limit() <= 1:
                raise UnstableError(
                    f"the load is infinite, since {law} has no mean, so the number in service "
                    "grows without bound; at(t) gives it at a finite time"
                )


class Census(JointMasses):
    """The joint law of the numbers in some groups of classes. A time of None is the limit."""

    def __init__(self, system: System, groups: Groups, time: Fraction | None) -> None:
        self.system, self.stream, self.arithmetic = system, system.stream, system.arithmetic
        self.groups = tuple(system.arriving(group, time) for group in groups)
        self.time, self.dimensions = time, len(groups)
        self._tables: dict[str, Array] = {}
        if time is None:
            system.require_limit([k for group in self.groups for k in group])

    def _solved(self, kernel: MassKernel | MomentKernel | PointKernel) -> Array:
        if kernel.classes:
            return self.system.equation.solve(kernel, self.system.start(self.time), self.time)
        found = self.arithmetic.zeros(*kernel.shape)
        found.flat[0] += not kernel.is_tails
        return found

    def _kept(self, kind: str, shape: tuple[int, ...], compute: Any) -> Array:
        known = self._tables.get(kind)
        if known is None or any(n > have for n, have in zip(shape, known.shape, strict=True)):
            found = compute()
            known = self._tables[kind] = np.where(found > 0, found, self.arithmetic.number(0))
        return known[tuple(map(slice, shape))]

    def table(self, shape: tuple[int, ...], is_tails: bool = False) -> Array:
        kernel = MassKernel(self.stream, self.groups, shape, is_tails)
        return self._kept("tails" if is_tails else "masses", shape, lambda: self._solved(kernel))

    def binomial_moments(self, orders: tuple[int, ...]) -> Array:
        shape = tuple(order + 1 for order in orders)
        return self._kept("moments", shape, lambda: self._moments(shape))

    def _moments(self, shape: tuple[int, ...]) -> Array:
        groups = tuple(x if size > 1 else () for x, size in zip(self.groups, shape, strict=True))
        classes = [k for group in groups for k in group]
        if math.prod(shape) == 2 and (mean := self.system.mean(classes, self.time)) is not None:
            return np.array([self.arithmetic.number(1), mean]).reshape(shape)
        if classes and (found := self._by_subsets(groups, shape)) is not None:
            return found
        return self._solved(MomentKernel(self.stream, groups, shape))

    def _by_subsets(self, groups: Groups, shape: tuple[int, ...]) -> Array | None:
        """The moments if all service is phase-type and the matrices are small."""
        services, sizes = self.system.model.services, list(zip(groups, shape, strict=True))
        forms = {k: form for x in groups for k in x if (form := services[k]._phases())}
        count = math.prod(math.comb(size - 1 + len(group), size - 1) for group, size in sizes)
        if len(forms) < sum(map(len, groups)) or count > 2000:
            return None
        splits = list(product(*(_splits(size - 1, len(group)) for group, size in sizes)))
        orders = [tuple(n for part in split for n in part) for split in splits]
        if not is_small(self.stream, list(forms.values()), orders, self.time):
            return None
        chain, found = SubsetChain(self.stream, forms, orders), self.arithmetic.zeros(*shape)
        if self.time is None:
            moments = chain.in_the_limit()
        else:
            moments = chain.at(self.system.start(self.time), self.arithmetic.number(self.time))
        for split, moment in zip(splits, moments, strict=True):
            found[tuple(map(sum, split))] += moment
        return found

    def at(self, points: Sequence[Any]) -> Any:
        if not self.converges([self.arithmetic.settled(abs(point)) for point in points]):
            raise UnsupportedError("this law has no purely geometric tail to offer; use sf()")
        return self._solved(PointKernel(self.stream, self.groups, points)).flat[0]

    def converges(self, points: Sequence[Any]) -> bool:
        """A batch is largest when it has just arrived, less those with no service at all."""
        for group, point in zip(self.groups, points, strict=True):
            for k in group if point > 1 else ():
                place = 1 + (point - 1) * self.system.survivals[k].positive_mass
                if not all(batches[k].converges(place) for batches in self.stream.batches):
                    return False
        return True


def _splits(most: int, parts: int) -> list[tuple[int, ...]]:
    """The tuples of this many orders with a sum of at most ``most``, in dictionary order."""
    if parts == 0:
        return [()]
    return [(n, *rest) for n in range(most + 1) for rest in _splits(most - n, parts - 1)]
