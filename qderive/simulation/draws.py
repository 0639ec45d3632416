"""Random values of every law."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.random import Generator

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.rings import Ring
from qderive.models.formula.tree import Formula
from qderive.models.laws import base, counts, times, transforms
from qderive.models.laws.density import Density
from qderive.models.matrices import Array, floats
from qderive.models.numbers import to_float

_TICKS = 1 << 12  # in the mean of a time that is known by its transform only
_MOST_POINTS = 1 << 22


def draw(law: base.Law, size: int, random: Generator) -> Array:
    """Independent values, as floats."""
    return np.asarray(_values(law, size, random), dtype=float)


def draw_by_kind(laws: Any, kinds: Array, random: Generator) -> Array:
    """For each entry k of ``kinds``, a value of ``laws[k]``."""
    values = np.zeros(len(kinds))
    for kind, law in enumerate(laws):
        if (chosen := kinds == kind).any():
            values[chosen] = draw(law, int(chosen.sum()), random)
    return values


def _values(law: Any, size: int, random: Generator) -> Any:
    match law:
        case base.Deterministic():
            return np.full(size, to_float(law.value))
        case base.Finite():
            values, masses = floats(np.array(law._pairs, dtype=object)).T
            return values[_choice(masses, size, random)]
        case base.Mixture():
            weights, laws = zip(*law.components, strict=True)
            return draw_by_kind(laws, _choice(floats(np.array(weights)), size, random), random)
        case base.Sum():
            return sum(draw(term, size, random) for term in law.terms)
        case counts.Binomial():
            return random.binomial(int(to_float(law.n)), to_float(law.p), size)
        case counts.Poisson():
            return random.poisson(to_float(law._mean), size)
        case counts.Geometric():
            return random.geometric(1 / (1 + to_float(law._odds)), size) - 1 + law.start
        case counts.NegativeBinomial():
            return random.poisson(random.gamma(to_float(law.n), to_float(law._odds), size))
        case counts.DiscreteUniform():
            return random.integers(law.low, law.high + 1, size)
        case counts.DiscretePhaseType():
            return _absorption(law.alpha, law.P, law._exits, size, random, in_steps=True)
        case times.Erlang():
            return random.gamma(law.stages, 1 / to_float(law.rate), size)
        case times.PhaseType():
            form = law._form
            return _absorption(form.start, form.moves, form.exits, size, random, in_steps=False)
        case times.Gamma():
            return random.gamma(to_float(law.shape), 1 / to_float(law.rate), size)
        case times.Uniform():
            return random.uniform(to_float(law.low), to_float(law.high), size)
        case Density():
            return law.standard.rvs(size, random_state=random) * to_float(law.scale)
        case transforms.FromPGF():
            return _choice(_masses(law.formula, to_float(law._moment(1))), size, random)
        case transforms.FromLST():
            return _from_transform(law, size, random)
    raise UnsupportedError(f"simulate cannot draw from {law}; use solve")


def _choice(masses: Array, size: int, random: Generator) -> Array:
    return random.choice(len(masses), size, p=masses / masses.sum())


def _absorption(
    start: Array, moves: Array, exits: Array, size: int, random: Generator, in_steps: bool
) -> Array:
    """Walk all the values through the phases together, until each has left."""
    start, end = floats(start), len(start)
    table = np.column_stack([floats(moves), floats(exits)])
    np.fill_diagonal(table, 0)
    outflow = table.sum(axis=1)
    phases = _choice(np.append(start, max(1 - start.sum(), 0)), size, random)
    totals, alive = np.zeros(size), np.arange(size)
    while (alive := alive[phases[alive] < end]).size:
        here = phases[alive]
        stay = np.minimum(outflow[here], 1) if in_steps else 1 / outflow[here]
        totals[alive] += random.geometric(stay) if in_steps else random.exponential(stay)
        phases[alive] = next_columns(table, here, random)
    return totals


def next_columns(table: Array, rows: Array, random: Generator) -> Array:
    """For each of these rows a column, chosen in proportion to the entries."""
    # Row i covers the interval from i to i + 1, so one search serves all.
    sums = np.cumsum(table, axis=1)
    bounds = (sums / sums[:, -1:] + np.arange(len(table))[:, None]).ravel()
    places = np.searchsorted(bounds, rows + random.random(len(rows)), "right")
    return np.asarray(places % table.shape[1])


def _from_transform(law: transforms.FromLST, size: int, random: Generator) -> Array:
    """The time as counted by a fast Poisson clock.

    The mean is exact, and the variance too large by ``mean**2 / _TICKS``.
    """
    mean = to_float(law._moment(1))
    if mean == 0:
        return np.zeros(size)
    speed = Fraction(_TICKS / mean)
    masses = _masses(law._lst((1 - tree.symbol("z")) * speed), _TICKS)
    return _choice(masses, size, random) / float(speed)


def _masses(pgf: Formula, mean: float) -> Array:
    """The coefficients, by a Fourier transform that grows until it has the right mean."""
    size = 1 << int(4 * mean + 64).bit_length()
    while size <= _MOST_POINTS:
        # Turned by half a step, the points avoid 1 and -1, where formulas are often 0/0.
        turns = np.exp(1j * np.pi * np.arange(size) / size)
        with np.errstate(all="ignore"):
            values = _Complex().value(pgf, {"z": turns**2 * turns[1]}) + np.zeros(size)
        masses = (np.fft.fft(values) / turns).real / size
        if masses.min() > -1e-10 and abs(masses @ np.arange(size) - mean) <= 1e-6 * mean + 1e-12:
            return np.asarray(np.maximum(masses, 0))
        size *= 2
    raise UnsupportedError(
        "simulate cannot invert this transform; give the law by name, or as Finite or PhaseType"
    )


class _Complex(Ring):
    """Arrays of complex floats."""

    def number(self, value: Fraction) -> Any:
        return complex(value)

    def leaf(self, node: Formula) -> Any:
        return complex(to_float(node))

    def is_zero(self, value: Any) -> bool:
        return not np.any(value)

    def exp(self, value: Any) -> Any:
        return np.exp(value)

    def log(self, value: Any) -> Any:
        return np.log(value)
