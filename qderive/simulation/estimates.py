"""Estimates and their confidence intervals, by batch means."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, ModelError
from qderive.models.matrices import Array
from qderive.models.numbers import as_number, to_float

BATCHES = 32
CELLS = 4 * BATCHES  # quarters of batches, whose correlation shows a run that is too short
CLOCK_ERROR = 1e-7  # times are differences of large clock readings, which blurs an atom


@dataclass(frozen=True)
class Estimate:
    """A simulated value. ``x in estimate`` tells whether its confidence interval holds x.

    Attributes
    ----------
    value, error : float
        The estimate and its standard error.
    low, high : float
        The ends of the interval.
    confidence : float
    """

    value: float
    error: float
    confidence: float

    @property
    def low(self) -> float:
        """The lower end of the confidence interval."""
        return self.interval()[0]

    @property
    def high(self) -> float:
        """The upper end of the confidence interval."""
        return self.interval()[1]

    def interval(self, confidence: float | None = None) -> tuple[float, float]:
        """The interval at this confidence, by default that of the run."""
        risk = (1 - checked_confidence(self.confidence if confidence is None else confidence)) / 2
        return self._ends(risk)

    def _ends(self, risk: float) -> tuple[float, float]:
        half = student(risk) * self.error
        return self.value - half, self.value + half

    def __contains__(self, number: Any) -> bool:
        return self.covers(number)

    def covers(self, number: Any, confidence: float | None = None) -> bool:
        """Whether the interval at this confidence holds the number."""
        (low, high), slack = self.interval(confidence), CLOCK_ERROR * abs(self.value)
        return low - slack <= float(number) <= high + slack

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        low, high = self.interval()
        digits = 6
        if (size := max(abs(low), abs(high))) * CLOCK_ERROR < high - low:
            digits = 2 + max(0, math.floor(math.log10(size)) - math.floor(math.log10(high - low)))
        return f"{self.value:.{digits}g} [{low:.{digits}g}, {high:.{digits}g}]"


@dataclass(frozen=True, repr=False)
class Chance(Estimate):
    """A probability, whose interval also holds for a rare event."""

    _lump: float  # the most that one batch adds to the rarer side

    def _ends(self, risk: float) -> tuple[float, float]:
        half, rare = student(risk) * self.error, min(self.value, 1 - self.value)
        low, high = max(rare - half, 0), min(max(rare + half, self._rare_bound(rare, risk)), 1)
        return (low, high) if self.value <= 0.5 else (1 - high, 1 - low)

    def _rare_bound(self, rare: float, risk: float) -> float:
        """An upper end that holds for events seen in few batches, or in none."""
        from scipy.special import gammainccinv

        if not self._lump:  # only the share of batches that could have one is bounded
            return float(1 - risk ** (1 / BATCHES))
        if self._lump < rare / 8:
            return 0
        # Fay and Feuer's gamma interval, which allows for one more batch. Rare events come in
        # clusters, of which a run has seen only the small ones, so it is twice the largest.
        mean, variance = rare + 2 * self._lump, self.error**2 + (2 * self._lump) ** 2
        return float(gammainccinv(mean**2 / variance, risk) * variance / mean)


@dataclass(frozen=True, repr=False)
class Rate(Estimate):
    """Events in a unit of time, which are a share of some trials, and may be rare among them."""

    _share: Estimate
    _trial_rate: float

    def _ends(self, risk: float) -> tuple[float, float]:
        low, high = super()._ends(risk)
        return max(low, 0), max(high, self._trial_rate * self._share._ends(risk)[1])


def checked_confidence(confidence: Any) -> float:
    if not 0 < (level := to_float(as_number(confidence, "confidence"))) < 1:
        raise ModelError(f"confidence must lie between 0 and 1, such as 0.95; it is {confidence}")
    return level


def student(risk: float) -> float:
    from scipy.special import stdtrit

    return -float(stdtrit(BATCHES - 1, risk))


def too_short(symptom: str) -> AccuracyError:
    return AccuracyError(
        f"the run is too short: {symptom}; raise length, unless the queue is unstable"
    )


@dataclass(frozen=True)
class Window:
    """The stretch of a run that counts, in equal cells of time."""

    begin: float
    end: float
    confidence: float

    def cells(self, times: Array) -> tuple[Array, Array]:
        """Which of the times count, and the cell of each of those."""
        inside = (self.begin <= times) & (times < self.end)
        cells = (times[inside] - self.begin) / (self.end - self.begin) * CELLS
        return inside, np.minimum(cells, CELLS - 1).astype(np.uint8)

    def sums(self, times: Array, amounts: Array) -> Array:
        inside, cells = self.cells(times)
        return by_batch(cells, amounts[inside])

    def ratio(self, above: Array, below: Array) -> Estimate:
        """The ratio of two sums, each given by batch."""
        if np.count_nonzero(below) < BATCHES // 2:
            raise too_short("most batches hold nothing to measure the load by")
        return jackknife(np.divide, [above, below], self.confidence)


def by_batch(cells: Array, amounts: Array | None) -> Array:
    return np.asarray(np.bincount(cells, amounts, CELLS).reshape(BATCHES, -1).sum(axis=1))


def jackknife(statistic: Callable[..., Any], sums: list[Array], confidence: float) -> Estimate:
    """A function of sums, with the error from leaving out each batch in turn.

    For a time average that is the error of the batch means.
    """
    without = statistic(*(each.sum() - each for each in sums))
    value = float(statistic(*(each.sum() for each in sums)))
    return Estimate(value, math.sqrt((BATCHES - 1) * without.var()), confidence)
