"""A law with a density, as a quadrature rule that is refined to the working precision."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from qderive.models.errors import AccuracyError
from qderive.models.laws.density import LOG_DENSITIES, Density
from qderive.models.matrices import Array
from qderive.models.precision import working_precision
from qderive.numeric.arithmetic import Arithmetic, Float64, log2
from qderive.numeric.masses.core import Masses, require_room
from qderive.numeric.series import terms as series
from qderive.numeric.uniformization import poisson_reach, poisson_weights

Panel = tuple[float, float]

_DEEPEST = 45  # halvings of a panel
_OCTAVES = 1000  # on either side of the scale
_MOST_MULTIPRECISION_TERMS = 20_000_000


class Quadrature:
    """Gauss-Legendre panels over the law in units of its scale."""

    def __init__(self, law: Density, arithmetic: Arithmetic) -> None:
        self.law, self.arithmetic, self.scale = law, arithmetic, arithmetic.number(law.scale)
        if law.family not in LOG_DENSITIES:
            arithmetic.record.float_only = True
            if not isinstance(arithmetic, Float64):
                raise AccuracyError(
                    f"scipy.stats.{law.family} is known to float64 only; the families with any "
                    f"number of digits are {', '.join(LOG_DENSITIES)}, expon, gamma and uniform"
                )
        self._order = arithmetic.bits // 4 + 8
        with working_precision(arithmetic.bits + 32):
            pairs = [arb.legendre_p_root(self._order, k, weight=True) for k in range(self._order)]
        self._nodes, self._weights = (arithmetic.rounded(side) for side in zip(*pairs, strict=True))
        self._moments: dict[int, tuple[list[Panel], Any]] = {}

    def _rule(self, panels: list[Panel], order: int = 0) -> tuple[Array, Array]:
        """Nodes, and weights that hold the density times the power ``order``."""
        low, high = self.arithmetic.rounded(panels).reshape(-1, 2).T[:, :, None]
        nodes = (low + (high - low) * (self._nodes + 1) / 2).ravel()
        if self.law.family in LOG_DENSITIES:
            logs = LOG_DENSITIES[self.law.family](
                nodes, *map(self.arithmetic.number, self.law.shapes)
            )
        else:
            logs = self.law.standard.logpdf(nodes)
        widths = ((high - low) * self._weights / 2).ravel()
        return nodes, np.exp(logs + np.log(nodes) * order + np.log(widths))

    def _integral(self, order: int) -> tuple[list[Panel], Any]:
        """The panels that matter for a moment, and that moment, not yet normalized."""
        if order not in self._moments:
            end = float(self.law.standard.support()[1])
            middle = min(float(self.law.standard.median()), end / 2)
            found = [*self._octaves(middle, 0.5, end, order), *self._octaves(middle, 2, end, order)]
            self._moments[order] = (
                sorted(panel for panel, _ in found),
                sum(mass for _, mass in found),
            )
        return self._moments[order]

    def _octaves(
        self, start: float, ratio: float, end: float, order: int
    ) -> Iterator[tuple[Panel, Any]]:
        """Outward from the middle, until the octaves hold next to nothing."""
        total, bits = self.arithmetic.number(0), self.arithmetic.bits
        # Far out the density must stay accurate relative to itself, for the sake of the tails.
        negligible = (
            -bits - 12 if ratio < 1 or order or self.law._moment_limit() < 20 else -bits - 350
        )
        for _ in range(_OCTAVES):
            panel = min(start, start * ratio), min(max(start, start * ratio), end)
            parts = list(self._refined(panel, order, total * self.arithmetic.eps**2, 0))
            yield from parts
            total, start = total + (mass := sum(mass for _, mass in parts)), start * ratio
            if start >= end or mass == 0 or log2(mass / total) < negligible:
                return
        raise AccuracyError(f"moment {order} of {self.law} converges too slowly to integrate")

    def _refined(
        self, panel: Panel, order: int, floor: Any, depth: int
    ) -> Iterator[tuple[Panel, Any]]:
        halves = [(panel[0], sum(panel) / 2), (sum(panel) / 2, panel[1])]
        whole, split = (self._rule(each, order)[1].sum() for each in ([panel], halves))
        noise = 64 * self.arithmetic.eps * split * (1 + abs(log2(split)) if split > 0 else 0)
        if not abs(whole - split) > noise + floor:
            yield panel, split
        elif depth < _DEEPEST:
            for half in halves:
                yield from self._refined(half, order, floor + noise / 64, depth + 1)
        else:
            raise AccuracyError(f"the density of {self.law} is too singular to integrate")

    def moment(self, order: int) -> Any:
        if order >= self.law._moment_limit():
            return self.arithmetic.infinity()
        return self._integral(order)[1] / self._integral(0)[1] * self.scale**order

    def rule(self, width: Callable[[float], float], end: float) -> tuple[Array, Array]:
        """Times and their probabilities below ``end``, in panels no wider than ``width(time)``."""
        scale, (panels, total) = float(self.scale), self._integral(0)
        pieces: list[Panel] = []
        for low, high in (
            (low, min(high, end / scale)) for low, high in panels if low < end / scale
        ):
            count = math.ceil((high - low) * scale / (width(low * scale) * self._order))
            require_room(self.arithmetic, 64 * count * self._order)
            edges = np.linspace(low, high, count + 1).tolist()
            pieces += pairwise(edges)
        nodes, weights = self._rule(pieces)
        return nodes * self.scale, weights / total

    def moment_beyond(self, order: int, start: float) -> Any:
        """The part of a moment that the times above ``start`` make up."""
        start /= float(self.scale)
        reach = sorted(
            {edge for k in (0, order) for panel in self._integral(k)[0] for edge in panel}
        )
        edges = [max(start, reach[0]), *(edge for edge in reach[1:] if edge > start)]
        if self.law._moment_limit() < 20:  # a power tail: as many octaves again as from the middle
            edges += [
                min(edges[-1] * 2.0**k, 1e300)
                for k in range(1, 2 + int(max(0, math.log2(start)) + 64 * (len(edges) == 1)))
            ]
        if len(edges) == 1:
            return self.arithmetic.number(0)
        weights = self._rule([(a, b) for a, b in pairwise(edges) if a < b], order)[1]
        return weights.sum() / self._integral(0)[1] * self.scale**order

    def transform(self, points: Array) -> Array:
        """The LST at points to the right of the imaginary axis."""
        fastest, slowest = max(float(abs(s)) for s in points), min(float(s.real) for s in points)
        if slowest < 0 or fastest > 1e5 * slowest:
            raise AccuracyError(
                f"the transform of {self.law} is served only well right of the imaginary axis"
            )
        times, weights = self.rule(
            lambda _: 0.5 / fastest, (self.arithmetic.bits + 8) * math.log(2) / slowest
        )
        if (
            not isinstance(self.arithmetic, Float64)
            and len(times) * len(points) > _MOST_MULTIPRECISION_TERMS
        ):
            raise AccuracyError(
                f"with {self.law}, the law of a time is within reach in float64 only"
            )
        return np.array([(np.exp(times * -point) * weights).sum() for point in points])


class DensityTicks(Masses):
    """The Poisson events of this speed within a time, with their tails summed ``order`` times."""

    def __init__(
        self, quadrature: Quadrature, speed: Any, order: int = 0, shared: Any = None
    ) -> None:
        super().__init__(quadrature.arithmetic, (1, 1), math.inf)
        self.quadrature, self.speed, self.order = quadrature, speed, order
        self._near: dict[float, Array] = {} if shared is None else shared

    def _near_part(self, count: int) -> tuple[float, Array]:
        """A time so long that it brings more than ``count`` events, and the masses below it."""
        speed, bits = float(self.speed), self.arithmetic.bits
        end = (3 * count + 2 * bits) / speed
        if not self._near or max(self._near) < end:
            end *= 1.3
            times, weights = self.quadrature.rule(
                lambda time: 0.3 * math.sqrt(1 + time * speed) / speed, end
            )
            length = poisson_reach(end * speed, bits)
            parts = (
                poisson_weights(self.arithmetic, time * self.speed, length) * w
                for time, w in zip(times, weights, strict=True)
            )
            self._near[end] = np.asarray(sum(parts, self.arithmetic.zeros(length)))[:, None, None]
        return max(self._near), self._near[max(self._near)]

    def _head(self, count: int) -> Array:
        end, terms = self._near_part(count + self.order)
        for _ in range(self.order):
            terms = series.tail_sums(self.arithmetic, terms)
        # For N beyond the head, the sums are C(N - n - 1, order - 1): a polynomial in N.
        far, binomials = self.arithmetic.zeros(count), self.arithmetic.ones(count)
        for step, power in enumerate(reversed(range(self.order))):
            moment = (
                self.quadrature.moment_beyond(power, end)
                * self.speed**power
                / math.factorial(power)
            )
            far, binomials = (
                far + binomials * moment,
                binomials * (-1 - step - np.arange(count)) / (step + 1),
            )
        self.arithmetic.record.conditioned(64 * 2**self.order)
        return np.asarray(terms[:count] + far[:, None, None])

    def _tails(self) -> Masses:
        return DensityTicks(self.quadrature, self.speed, self.order + 1, self._near)

    def _moments(self, order: int) -> Array:
        orders = range(self.order, self.order + order + 1)
        moments = [self.quadrature.moment(k) * self.speed**k / math.factorial(k) for k in orders]
        return np.array(moments).reshape(-1, 1, 1)

    def _at(self, point: Any) -> Array:
        return self.series_at(point)

    def converges(self, point: Any) -> bool:
        return False
