"""The times at which a law may not be smooth: the sums of its constant parts."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable
from fractions import Fraction

SAME_TIME = Fraction(1, 10**250)  # irrational times are known to 300 digits
_MOST_KINKS = 200_000


class Kinks:
    """All sums of the ``steps``, each taken any number of times."""

    def __init__(self, steps: Iterable[Fraction]) -> None:
        self.steps = sorted(set(steps))
        self._scale = math.lcm(*(step.denominator for step in self.steps))
        self._units = [int(step * self._scale) for step in self.steps]
        self._listed: tuple[float, list[int] | None] = (0, [0])

    @property
    def periods(self) -> set[Fraction]:
        """Those with which the law may ripple, however far out."""
        common = Fraction(math.gcd(*self._units), self._scale)
        is_lattice = bool(self.steps) and common > self.steps[0] / 10**6
        return {*self.steps[:2], *self.steps[-1:], *([common] if is_lattice else [])}

    def between(self, low: Fraction, high: Fraction) -> list[Fraction] | None:
        """The kinks from ``low`` to ``high``, in order; None if they are too many to list."""
        end = math.floor(high * self._scale)
        reach, sums = self._listed
        if end > reach if sums is not None else end < reach:
            reach, sums = self._listed = end, self._sums(end)
        if sums is None:
            return None
        first = bisect.bisect_left(sums, math.ceil(low * self._scale))
        return [Fraction(x, self._scale) for x in sums[first : bisect.bisect_right(sums, end)]]

    def around(self, time: Fraction) -> list[Fraction] | None:
        """The distances to the nearby kinks, nearest first; 0 if the time is one."""
        reach = self.steps[0] if self.steps else time
        if (kinks := self.between(time - reach, time + reach)) is None:
            return None
        gaps = (abs(kink - time) for kink in kinks)
        return sorted({gap * (gap > SAME_TIME) for gap in gaps} | {reach})

    def _sums(self, end: int) -> list[int] | None:
        if self._units and end > _MOST_KINKS * self._units[0]:
            return None
        found = {0}
        for step in self._units:
            newest = set(found)
            while newest := {time + step for time in newest if time + step <= end} - found:
                found |= newest
                if len(found) > _MOST_KINKS:
                    return None
        return sorted(found)
