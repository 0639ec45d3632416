"""The time until a customer is drawn from among its rivals, as a law."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, UnsupportedError
from qderive.models.formula.tree import Number
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64, PrecisionError, log2
from qderive.numeric.masses.core import Masses, require_room
from qderive.numeric.progress import watched
from qderive.numeric.times.laws import Pointwise
from qderive.numeric.times.sharing.rival_steps import steps
from qderive.numeric.times.sharing.rivals import Ladder, Rivals
from qderive.numeric.uniformization import poisson_reach, poisson_weights

_SPARE_BITS = 20
_SLACK_BITS = 32  # multiprecision has bits to spare, which the next precision will confirm
_FORESEEN_ORDER = 4  # up to which the levels that a moment needs are read off the queue length
_FLOAT_BITS = 1040  # what lies below 2**-1040 is lost to float64 anyway
_FLOAT_FLOOR = 1e-300
_MOST_WORK = {True: 3e10, False: 5e8}  # entries updated, in float64 and otherwise
_STEP_WORK = {True: 4000, False: 200}  # what a step costs apart from its entries


class Drawn(Pointwise):
    """The time from the rows ``start`` until the chain of rivals ends, or 0 with ``zero_mass``.

    ``levels`` is the stationary queue length, which tells how far the chain is likely to rise.
    With ``then_served`` an exponential service is added. ``mean`` is given where Little's law
    knows it.
    """

    def __init__(
        self,
        rivals: Rivals,
        levels: Masses,
        start: Masses,
        zero_mass: Any,
        mean: Any = None,
        then_served: bool = False,
    ) -> None:
        self.arithmetic, self.rivals, self.levels = rivals.arithmetic, rivals, levels
        self.start, self.zero_mass, self.mean = start, zero_mass, mean
        self.then_served = then_served
        self._run: _Run | None = None
        self._moments: list[Any] = [self.arithmetic.number(1)]

    @property
    def typical(self) -> Any:
        return self.moment(1)

    def height(self, bits: float, order: int = 0) -> int:
        """The levels to keep, so that about ``2**-bits`` of a moment is lost."""
        reach = self.rivals.reach
        rise = reach(self.levels.iterated_tails(order)[-1], bits)
        count = max(reach(self.start, 1) + rise + 1, reach(self.start, bits))
        self.rivals.require_few(count)
        return count

    @property
    def _bits(self) -> int:
        """The relative accuracy that the truncations must leave."""
        return self.arithmetic.bits - _SLACK_BITS * (not isinstance(self.arithmetic, Float64))

    @property
    def _never_waits(self) -> bool:
        return bool(self.start.total.sum() == 0)

    def values(self, kind: str, points: Sequence[Number]) -> Array:
        """The truncations are tightened until their bound is negligible beside every value."""
        arithmetic, rivals = self.arithmetic, self.rivals
        times = [arithmetic.number(point) for point in points]
        if self._never_waits and not self.then_served:
            return arithmetic.zeros(len(times)) + int(kind == "cdf")
        if kind != "pdf" and max(times) == 0:
            return np.array([self._at_zero(kind)] * len(times))
        is_float, longest = isinstance(arithmetic, Float64), float(max(times))
        bits = float(self._bits + _SPARE_BITS)
        if kind != "cdf" and longest * float(rivals.rate) > 8:
            bits += min(rivals.decay * longest / math.log(2), 1e9)
        while True:
            run = self._run_to(min(bits, _FLOAT_BITS) if is_float else bits, longest)
            found, bound = run.values(kind, times)
            sizes = [each for each, time in zip(found, times, strict=True) if time > 0]
            allowed = min(sizes, default=1) * arithmetic.number(2) ** -self._bits
            if bound <= (max(allowed, _FLOAT_FLOOR) if is_float else allowed):
                break
            if is_float and run.bits >= _FLOAT_BITS:
                raise AccuracyError("the value is too small for float64; pass digits=15")
            bits = run.bits + min(log2(bound) - log2(allowed) + 8, run.bits)
        arithmetic.record.bound = max(arithmetic.record.bound or 0, float(bound), 5e-324)
        return found * rivals.rate if kind == "pdf" else found

    def _at_zero(self, kind: str) -> Any:
        if self.then_served or self.zero_mass == 0:
            return self.arithmetic.number(int(kind == "sf"))
        return self.start.total.sum() if kind == "sf" else self.zero_mass

    def _run_to(self, bits: float, time: float) -> _Run:
        rivals = self.rivals
        mean = min(time * float(rivals.speed), 1e15)
        if mean > 1000 and rivals.decay:  # the run stops once nothing is left
            mean = min(mean, 2 * bits * float(rivals.speed) / rivals.decay)
        if self._run is None or self._run.bits < bits:
            _require_little_work(rivals, mean, 0)
            self._run = _Run(self, 16 * math.ceil(bits / 16))
        _require_little_work(rivals, mean, self._run.entries)
        self._run.extend(time)
        return self._run

    def moment(self, order: int) -> Any:
        if not self.then_served:
            return self._own_moment(order)
        return sum(
            self._own_moment(k) * math.perm(order, order - k) / self.rivals.rate ** (order - k)
            for k in range(order, -1, -1)
        )

    def _own_moment(self, order: int) -> Any:
        if order and self._never_waits:
            return self.arithmetic.number(0)
        if order == 1 and self.mean is not None:
            return self.mean
        if order and self.rivals.size == 1:
            self.arithmetic.record.amplified(order)
            return self.rivals.polynomial_moments(order) @ self.start.moments(order)[:, 0, 0]
        if order >= len(self._moments):
            self._moments[1:] = self._moments_by_levels(order)
        if order:
            self.arithmetic.record.grew(order * (4 + float(self.levels.mean)))
        return self._moments[order]

    def _moments_by_levels(self, order: int) -> Array:
        """A rare batch counts with a power of its size, as it does in the iterated tails."""
        rivals = self.rivals
        width = rivals.reach(rivals.arrivals.iterated_tails(order + 1)[-1], self._bits) + order
        # In multiprecision the next precision cuts later, which confirms the cut.
        trusted = order <= _FORESEEN_ORDER and not isinstance(self.arithmetic, Float64)
        levels = self.height(self._bits, order)
        return self._settled(partial(self._moments_on, order), levels, width, trusted)

    def _moments_on(self, order: int, levels: int, width: int) -> Array:
        start, found = self.start.head(levels)[:, 0], []
        columns = self.arithmetic.ones(*start.shape)
        for k in range(1, order + 1):
            columns = self.rivals.ladder(width).solve(columns * k)
            found.append((start * columns).sum())
        return np.array(found)

    def transform(self, point: Any) -> Any:
        arithmetic, rate = self.arithmetic, self.rivals.rate
        point = point.real if point.imag == 0 else point

        def on_levels(levels: int, width: int) -> Array:
            start = self.start.head(levels)[:, 0]
            ends = arithmetic.ones(*start.shape) * rate / np.arange(1, levels + 1)[:, None]
            columns = Ladder(self.rivals, width, point).solve(ends)
            return np.array([(start * columns).sum() + self.zero_mass])

        width = self.rivals.width_at(float(point.real), self._bits)
        value = self._settled(on_levels, self.height(self._bits) + width, width)[0]
        arithmetic.record.grew(16 * (4 + float(self.levels.mean)))
        return value * rate / (rate + point) if self.then_served else value

    def _settled(
        self, compute: Callable[[int, int], Array], levels: int, width: int, trusted: bool = False
    ) -> Array:
        """The values on more and more levels, with longer and longer batches, until they stay."""
        arithmetic, rivals, earlier = self.arithmetic, self.rivals, None
        while True:
            width = int(min(width, rivals.arrivals.degree))
            later = np.asarray(arithmetic.settled(compute(levels, width)))
            if later.dtype != object and not np.isfinite(later).all():
                raise PrecisionError("a moment or a transform overflows in float64")
            noise = abs(later) * arithmetic.number(2) ** -self._bits * (levels + 256)
            if trusted or (earlier is not None and (abs(later - earlier) <= noise).all()):
                arithmetic.record.cut_at(levels)
                arithmetic.record.used("level elimination")
                return later
            earlier, levels, width = later, levels * 4 // 3 + width, width * 4 // 3 + 1
            rivals.require_few(levels)

    def converges(self, point: Any) -> bool:
        if self._never_waits:
            return not self.then_served or bool(-point < self.rivals.rate)
        return float(-point) <= self.rivals.decay

    def tail(self) -> tuple[Any, Any]:
        raise UnsupportedError(
            f"this time has no purely exponential tail: sf(x) falls like "
            f"exp(-{self.rivals.decay:.6g} x) times a factor that itself tends to 0; use sf()"
        )


class _Run:
    """The uniformized steps so far, under truncations that each lose about ``2**-bits``."""

    def __init__(self, law: Drawn, bits: int) -> None:
        rivals, arithmetic = law.rivals, law.arithmetic
        self.law, self.bits, self._floor = law, bits, arithmetic.number(2) ** -bits
        levels, width = law.height(bits), rivals.reach(rivals.arrivals, bits)
        require_room(arithmetic, 8 * (levels + width) * rivals.size)
        self.levels, self.entries = levels, levels * rivals.size * (1 + width * rivals.size / 16)
        self._steps = steps(rivals, law.start.head(levels)[:, 0], rivals.arrivals.head(width))
        self._long_batches = rivals.arrivals.tails.head(width)[-1].sum() / rivals.speed
        self._lost = law.start.tails.head(levels)[-1].sum()
        self._in_service = law.zero_mass * int(law.then_served)
        self._going: list[Any] = []
        self._ending: list[Any] = []

    @property
    def _is_over(self) -> bool:
        return bool(self._going and self._going[-1] <= self._floor)

    def extend(self, time: float) -> None:
        law, rivals = self.law, self.law.rivals
        count = poisson_reach(min(time * float(rivals.speed), 1e15), self.bits)
        wanted, served = range(len(self._going), count), rivals.rate / rivals.speed
        for _ in watched(law.arithmetic, wanted, len(wanted) * self.entries / 4):
            if self._is_over:
                break
            going, ending, above = next(self._steps)
            self._lost += above + going * self._long_batches
            if law.then_served:
                going, entering = going + self._in_service, ending
                ending = self._in_service * served
                self._in_service = self._in_service * (1 - served) + entering
            self._going.append(going)
            self._ending.append(ending)

    def values(self, kind: str, times: Sequence[Any]) -> tuple[Array, Any]:
        """The values, with the pdf in units of the service rate, and the bound of 5.4.1.

        The bound adds what starts above the top level or rises above it, the batches that are
        cut, and the Poisson weights beyond the last step.
        """
        law, rivals, arithmetic = self.law, self.law.rivals, self.law.arithmetic
        going, ending = np.array(self._going), np.array(self._ending)
        ended = np.cumsum([law.zero_mass * int(not law.then_served), *ending[:-1]])
        found = []
        for time in times:
            mean = min(time * rivals.speed, arithmetic.number(10**300))
            reach = poisson_reach(min(float(mean), 1e15), self.bits)
            count = min(len(going), reach)
            weights = poisson_weights(arithmetic, mean, count)
            arithmetic.record.grew(count)
            if kind == "pdf":
                found.append(weights @ ending[:count] * rivals.speed / rivals.rate)
                continue
            above = weights @ going[:count]
            if 2 * above < 1:  # the smaller side is the accurate one
                found.append(above if kind == "sf" else 1 - above)
                continue
            weights = weights if count == reach else poisson_weights(arithmetic, mean, reach)
            below = weights @ ended[np.minimum(np.arange(reach), count - 1)]
            found.append(1 - below if kind == "sf" else below)
        arithmetic.record.used("uniformization")
        arithmetic.record.cut_at(self.levels)
        return np.array(found), self._lost + self._floor


def _require_little_work(rivals: Rivals, count: float, entries: float) -> None:
    is_float = isinstance(rivals.arithmetic, Float64)
    if count * (entries + _STEP_WORK[is_float]) > _MOST_WORK[is_float]:
        raise AccuracyError(
            f"this time needs about {count:.2g} steps of uniformization, too many for this model; "
            "ask for a shorter time or fewer digits"
        )
