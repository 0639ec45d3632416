"""The statistics that have a power series in the load, and their coefficients."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.matrices import Array
from qderive.models.moments import raw_from_factorial
from qderive.models.results.arguments import checked_order
from qderive.models.results.solution import suggestion
from qderive.numeric.power_series.blocks import Blocks, unsupported
from qderive.numeric.power_series.recursion import Order

MAX_LEVEL = 1000
_MEASURES = ("queue_length", "waiting_time", "sojourn_time", "work")
_NAME = re.compile(
    r"(?P<measure>\w+)\.(?:(?P<plain>mean|var)(?:\(\))?"
    r"|(?P<kind>moment|factorial_moment|pmf|cdf|sf)\((?P<argument>[0-9]{1,9})\))"
)


@dataclass(frozen=True)
class Statistic:
    """As in ``queue_length.pmf(3)``. The kind "var" has no series of its own."""

    measure: str
    kind: str
    argument: int

    @classmethod
    def parse(cls, text: object) -> Statistic:
        found = _NAME.fullmatch(text.replace(" ", "")) if isinstance(text, str) else None
        if found is None:
            raise ModelError(
                f"{text!r} is not a statistic; write a measure with mean, var, moment(k), "
                "factorial_moment(k), pmf(n), cdf(n) or sf(n), as in 'queue_length.mean'"
            )
        if (measure := found["measure"]) not in _MEASURES:
            raise ModelError(
                f"measure {measure} has no power series{suggestion(measure, _MEASURES)}; "
                f"choose from {', '.join(_MEASURES)}"
            )
        if found["plain"]:
            return cls(measure, *(("var", 2) if found["plain"] == "var" else ("moment", 1)))
        return cls(measure, found["kind"], int(found["argument"]))

    def __post_init__(self) -> None:
        checked_order(self.moments)
        if self.levels > MAX_LEVEL:
            raise unsupported(f"the power series gives probabilities up to {MAX_LEVEL} customers")
        if self.measure != "queue_length":
            if self.kind in ("pmf", "factorial_moment"):
                raise ModelError(f"{self.measure} is a time, so it has no {self.kind}")
            if self.levels:
                raise only_moments()

    def __str__(self) -> str:
        return f"{self.measure}.{self.kind}({self.argument})"

    @property
    def moments(self) -> int:
        """The order of the moment, which is that of the pole at load 1."""
        return 0 if self.kind in ("pmf", "cdf", "sf") else self.argument

    @property
    def levels(self) -> int:
        return self.argument - self.moments

    def raw(self, order: int) -> Statistic:
        return Statistic(self.measure, "moment", order)


def only_moments() -> UnsupportedError:
    return unsupported("of a time, the power series gives the moments, cdf(0) and sf(0)")


def reader(statistic: Statistic, blocks: Blocks) -> Callable[[Order], Any]:
    """The function that takes the coefficient of a statistic from one order."""
    if statistic.kind not in ("pmf", "cdf", "sf") and statistic.argument == 0:
        return lambda order: order.idle.sum() + order.queued[0].sum()
    if statistic.measure == "queue_length":
        return lambda order: _of_length(statistic, order)
    if statistic.kind == "moment":
        return _time_moment(statistic.measure, statistic.argument, blocks)
    return lambda order: _at_zero(statistic, order, blocks)


def _of_length(statistic: Statistic, order: Order) -> Any:
    count = statistic.argument
    match statistic.kind:
        case "pmf":
            return order.levels[count - 1] if count else order.idle.sum()
        case "cdf":
            return sum(order.levels[:count], order.idle.sum())
        case "sf":
            return sum(-order.levels[:count], order.queued[0].sum())
    queued = order.queued[: count + 1].sum(axis=1)
    factorial = [(queued[r] + queued[r - 1]) * math.factorial(r) for r in range(1, count + 1)]
    return raw_from_factorial([0, *factorial]) if statistic.kind == "moment" else factorial[-1]


def _at_zero(statistic: Statistic, order: Order, blocks: Blocks) -> Any:
    """The chance that a time is 0, or that it is not."""
    if statistic.measure == "work":
        return (order.idle if statistic.kind == "cdf" else order.queued[0]).sum()
    share = blocks.first_zero if statistic.measure == "sojourn_time" else blocks.one
    if statistic.kind == "cdf":
        return order.undelayed * share
    return order.ahead[0].sum() + order.undelayed * (blocks.one - share)


def _time_moment(measure: str, power: int, blocks: Blocks) -> Callable[[Order], Any]:
    """(4.9) to (4.11) for any order, on series in the argument of the moment generating function.

    The rest of a service and q whole ones have the series ``rest * (1 + whole)**q``, so the
    r-th binomial moment of q has the weight ``rest * whole**r``.
    """
    field, rests = blocks.field, [np.full(len(blocks.start), blocks.one, dtype=object)]
    for _ in range(power):
        rests.append(blocks.visits @ rests[-1])
    whole = field.polynomial([blocks.nothing, *(blocks.start @ rest for rest in rests[1:])])
    series = [field.polynomial(list(terms)) for terms in zip(*rests, strict=True)]
    undelayed = blocks.nothing
    if measure == "sojourn_time":
        series, undelayed = [each + each * whole for each in series], blocks.first_start @ rests[-1]
    rows = []
    for _ in range(power + 1):
        rows.append([each[power] for each in series])
        series = [(each * whole).truncate(power + 1) for each in series]
    weights, scale = np.array(rows, dtype=object), field.number(Fraction(math.factorial(power)))

    def read(order: Order) -> Any:
        counts: Array = order.queued if measure == "work" else order.ahead
        return ((counts[: power + 1] * weights).sum() + order.undelayed * undelayed) * scale

    return read
