"""verify: the same measures by every road that serves the model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from qderive.models.errors import AccuracyError, ModelError, UnsupportedError
from qderive.models.precision import checked_digits
from qderive.models.results.distribution import CountDistribution, Distribution
from qderive.models.results.solution import NoSuchLawError, Solution
from qderive.selection import available, parse_measure, select
from qderive.simulation.entry import simulate
from qderive.simulation.estimates import Estimate
from qderive.simulation.results import Simulation
from qderive.table import Table
from qderive.verbs import derive, solve

_FLOAT_DIGITS = 9  # what float64 must reach; it aims at 10
_CONFIDENCE = 1 - 1e-5  # of each row, so that a table of right values rarely fails by chance


class Verification(Table):
    """For each measure its value, and the digits to which the other roads confirm it.

    It is true if every road reaches its promise, and no simulated estimate contradicts a value.
    An empty cell means that the road does not serve the measure.
    """

    def __init__(self, rows: list[list[Any]], digits: int, is_simulated: bool = False) -> None:
        witness = ["simulation", "consistent"] if is_simulated else []
        super().__init__(["measure", "value", "float64", "transform", *witness], rows)
        self._wanted = {"float64": min(_FLOAT_DIGITS, digits - 1), "transform": digits - 1}

    @property
    def digits(self) -> dict[str, int]:
        """For each road that serves the model, the fewest digits that it confirms."""
        found = {road: [each for each in self[road] if each is not None] for road in self._wanted}
        return {road: min(digits) for road, digits in found.items() if digits}

    def __bool__(self) -> bool:
        return all(row.get("consistent") is not False for row in self) and all(
            digits >= self._wanted[road] for road, digits in self.digits.items()
        )


def verify(
    model: Any,
    digits: int = 30,
    *,
    measures: Sequence[str] | None = None,
    simulation: bool | Simulation = False,
) -> Verification:
    """Compute the measures of a model by every road, and count the digits that agree.

    The values come from ``solve(model, digits)``. The column ``float64`` compares them with
    ``solve(model)``, and ``transform`` with ``derive(model)``, which shares no solver with either.

    Parameters
    ----------
    model : queue, chain or law
    digits : int
    measures : list of str, optional
        The rows, such as ``["work", "waiting_time.sf(100)"]``.
    simulation : bool or Simulation
        A third witness: a result of ``simulate(model)``, or True for the run with seed 0. The
        column ``consistent`` tells whether the estimate's 99.999% interval holds the value.

    Returns
    -------
    Verification
        A table, which is true if the roads agree.

    Examples
    --------
    >>> result = verify(SlottedQueue(batch=Poisson(1.5), servers=2), digits=20)
    >>> bool(result), result.digits["transform"]
    (True, 20)
    """
    digits = checked_digits(digits)
    precise, roads = solve(model, digits), [solve(model), None]
    with suppress(UnsupportedError):
        roads[1] = derive(model)
    rows, run = [], _run(model, simulation)
    for name in _statistics(precise, measures):
        try:
            value = select(precise, parse_measure(name))
        except UnsupportedError:  # a law of which only the mean is served
            if name in (measures or ()):
                raise
            continue
        row = [name, value, *(_confirmed(road, name, value, digits) for road in roads)]
        rows.append(row if run is None else [*row, *_witnessed(run, name, value)])
    if run is not None and all(row[-1] is None for row in rows):
        raise UnsupportedError("the simulation estimates none of these measures")
    return Verification(rows, digits, run is not None)


def _run(model: Any, simulation: bool | Simulation) -> Simulation | None:
    if isinstance(simulation, bool):
        return simulate(model, seed=0) if simulation else None
    if not isinstance(simulation, Simulation) or getattr(simulation, "model", None) != model:
        raise ModelError("simulation must be True, or the result of simulate for this same model")
    return simulation


def _witnessed(run: Simulation, name: str, value: Any) -> tuple[Estimate | None, bool | None]:
    """A run that is too short raises, so that a missing witness is not taken for agreement."""
    if abs(value) == math.inf:
        return None, None
    try:
        estimate = select(run, parse_measure(name))
    except (UnsupportedError, NoSuchLawError):
        return None, None
    return estimate, estimate.covers(value, _CONFIDENCE)


def _statistics(solution: Solution | Distribution, measures: Sequence[str] | None) -> Iterator[str]:
    """The names of the numbers to compare: a law stands for a few of its statistics."""
    if measures is not None:
        names = [measures] if isinstance(measures, str) else measures
        named = [(f"{name}.", select(solution, parse_measure(name))) for name in names]
    elif isinstance(solution, Distribution):
        named = [("", solution)]
    else:
        named = [(f"{name}.", available(solution, name)) for name in solution.measures]
    for prefix, found in named:
        if isinstance(found, Distribution):
            yield from (f"{prefix}mean", f"{prefix}var")
            if isinstance(found, CountDistribution):
                yield from (f"{prefix}pmf(1)", f"{prefix}sf(20)")
        elif hasattr(found, "digits"):
            yield prefix.removesuffix(".")
        elif measures is not None:
            raise ModelError(
                f"{prefix.removesuffix('.')} is neither a Distribution nor a real number"
            )


def _confirmed(road: Any, name: str, value: Any, digits: int) -> int | None:
    import mpmath

    if road is None:
        return None
    try:
        other = select(road, parse_measure(name))
    except (UnsupportedError, AccuracyError):
        return None
    context = mpmath.MPContext()
    context.dps = digits + 10
    if isinstance(other, float):
        if abs(other) < 1e-290 and 0 < abs(value) < 1e-290:  # below the range of float64
            return None
        digits = min(digits, 16)
    else:
        other = other.evalf(digits + 10)._to_mpmath(context.prec)
    exact, other = context.mpf(value), context.mpf(other)
    if exact == other:
        return digits
    gap = abs(other - exact) / max(abs(exact), abs(other))
    return min(digits, max(0, int(-context.log10(gap)))) if context.isfinite(gap) else 0
