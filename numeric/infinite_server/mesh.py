"""Radau rules, and the panels of time on which the differential equation is solved."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from flint import arb

from qderive.models.errors import AccuracyError
from qderive.models.matrices import Array
from qderive.models.precision import working_precision
from qderive.numeric.arithmetic import Arithmetic, Float64, Multiprecision
from qderive.numeric.infinite_server.survival import Survival

Panel: TypeAlias = tuple[Fraction, Fraction]

MOST_PANELS = 50_000


class Rule:
    """Radau IIA on [0, 1]: ``partial[i] @ values`` integrates up to node i. The last node is 1."""

    def __init__(self, arithmetic: Arithmetic, size: int) -> None:
        self.size = size
        self.nodes, self.partial = map(arithmetic.rounded, _radau(size, arithmetic.bits + 40))
        self.weights = self.partial[-1]


@lru_cache(maxsize=16)
def _radau(size: int, bits: int) -> tuple[Array, Array]:
    wide = Multiprecision(bits)
    with working_precision(bits):
        guesses = np.polynomial.legendre.legroots([0] * (size - 1) + [-1, 1]).real
        x = wide.rounded(np.sort(guesses)[:-1])
        for _ in range(max(bits // 32, 1).bit_length() + 1):  # Newton's method
            *_, below, top = _legendre(wide, x, size)
            x = wide.settled(x - (top - below) * (x + 1) / ((top + below) * size))
        x = np.append(x, arb(1))
        p = _legendre(wide, x, size)
        weights = (x + 1) / (p[-2] * size) ** 2
        integrals = np.array([x + 1, *(p[k + 1] - p[k - 1] for k in range(1, size))])
        return (x + 1) / 2, wide.matmul(integrals.T, np.array(p[:-1]) * weights) / 4


def _legendre(wide: Arithmetic, x: Array, degree: int) -> list[Array]:
    found = [wide.ones(len(x)), x]
    for k in range(1, degree):
        found.append(wide.settled((x * found[k] * (2 * k + 1) - found[k - 1] * k) / (k + 1)))
    return found


def halves(panel: Panel) -> list[Panel]:
    middle = (panel[0] + panel[1]) / 2
    return [(panel[0], middle), (middle, panel[1])]


def require_few_panels(count: float) -> None:
    if not count <= MOST_PANELS:
        raise AccuracyError(
            f"the law needs more than {MOST_PANELS:,} steps in time, since so many customers "
            "arrive within a service; its moments are served at any load"
        )


class Mesh:
    """Panels from 0 to ``end`` on which the rule resolves every service law.

    They start short after each break, where the phase process, of rate ``speed``, has transients.
    """

    def __init__(
        self, survivals: Sequence[Survival], rule: Rule, end: Fraction, speed: float
    ) -> None:
        self.survivals, self.rule, self.arithmetic = survivals, rule, survivals[0].arithmetic
        self.reach = min(0.28 * rule.size, 12)  # of exp(x) over one panel
        first = min([self.reach / speed if speed else math.inf, *(x.shortest for x in survivals)])
        breaks = {time for each in survivals for time in each.breaks if time < end}
        pieces = pairwise(sorted({Fraction(0), end, *breaks}))
        coarse = [panel for piece in pieces for panel in _graded(*piece, first)]
        self.totals = np.sum([self._integrals(panel) for panel in coarse], axis=0)
        self.panels = list(self._resolved(coarse))

    def _integrals(self, panel: Panel) -> Any:
        """Of both chances, for each law."""
        rows = np.array([each.within(*panel, self.rule.nodes) for each in self.survivals])
        return rows @ self.rule.weights * self.arithmetic.number(panel[1] - panel[0])

    def _resolved(self, coarse: list[Panel]) -> Iterator[Panel]:
        arithmetic, waiting, count = self.arithmetic, coarse[::-1], 0
        slack = 64 if isinstance(arithmetic, Float64) else 1 << 20  # of the runner's spare bits
        while waiting:
            panel = waiting.pop()
            whole, split = self._integrals(panel), sum(map(self._integrals, halves(panel)))
            noise = split * (16 * arithmetic.record.condition) + self.totals * slack
            if (arithmetic.settled(abs(whole - split) - noise * arithmetic.eps) > 0).any():
                waiting += halves(panel)[::-1]
            else:
                yield panel
            if (count := count + 1) > MOST_PANELS:
                raise AccuracyError("a service law is too rough to integrate")

    def split(self, rates: Sequence[float], counts: Sequence[int]) -> list[Panel]:
        """The panels, cut so that each brings few of the customers who stay.

        Those of each class arrive at about its rate, or as fast as it takes to reach its count.
        """
        found: list[Panel] = []
        for low, high in self.panels:
            stays = zip(self._integrals((low, high))[:, 0], self.totals[:, 0], strict=True)
            work = sum(
                max(float(stay) * rate, float(stay / total) * count if total > 0 else 0)
                for (stay, total), rate, count in zip(stays, rates, counts, strict=True)
            )
            require_few_panels(len(found) + work / self.reach)
            parts = max(math.ceil(work / self.reach), 1)
            found += pairwise(low + (high - low) * k / parts for k in range(parts + 1))
        return found


def _graded(low: Fraction, high: Fraction, first: float) -> Iterator[Panel]:
    width = Fraction(2) ** math.floor(math.log2(first)) if first < math.inf else high - low
    start = low
    while low + width * 3 / 2 < high:
        yield start, low + width
        start, width = low + width, 2 * width
    yield start, high
