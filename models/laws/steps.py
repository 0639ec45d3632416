"""Laws on counts as the steps that a Markov chain takes to exit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import reduce

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.formula.tree import Number, lift, plain
from qderive.models.laws import base, counts
from qderive.models.laws.phases import Phases, zeros
from qderive.models.limits import MAX_PHASES, require_at_most


def step_phases(law: base.Law, name: str) -> Phases:
    """The discrete phase-type form. Here the diagonal of ``moves`` is a probability of staying."""
    match law:
        case counts.DiscretePhaseType():
            return Phases(law.alpha, law.P, law._exits, law._zero_mass)
        case counts.Geometric():
            return _geometric(law._odds, law.start)
        case counts.NegativeBinomial() if stages := lift(law.n).whole_number:
            return reduce(Phases.then, [_geometric(law._odds, 0)] * _few(stages, name))
    if (atoms := law._atoms()) is not None:
        return _countdown({int(Fraction(str(value))): mass for value, mass in atoms.items()}, name)
    if isinstance(law, base.Mixture):
        weights, laws = zip(*law.components, strict=True)
        return Phases.mixed(list(zip(weights, _each(laws, name), strict=True)))
    if isinstance(law, base.Sum):
        return reduce(Phases.then, _each(law.terms, name))
    raise UnsupportedError(
        f"solve needs {name} to be bounded, geometric, phase-type, or a sum or mixture of those, "
        f"and {law} is not; derive serves any rational PGF"
    )


def _each(laws: Iterable[base.Law], name: str) -> Iterator[Phases]:
    size = 0
    for law in laws:
        form = step_phases(law, name)
        size = _few(size + len(form.start), name)
        yield form


def _few(phases: int, name: str) -> int:
    return require_at_most(phases, MAX_PHASES, name + " takes {} phases", error=UnsupportedError)


def _geometric(odds: Number, start: int) -> Phases:
    ending = plain(1 / (1 + odds))
    first = Fraction(1) if start else 1 - ending
    return Phases(np.array([first]), np.array([[1 - ending]]), np.array([ending]), 1 - first)


def _countdown(atoms: dict[int, Number], name: str) -> Phases:
    """Phase k has k + 1 steps left."""
    size = _few(max(atoms), name)
    start, exits = zeros(size), zeros(size)
    start[:], exits[:1] = [atoms.get(k + 1, Fraction(0)) for k in range(size)], Fraction(1)
    return Phases(
        start, zeros(size, size) + np.eye(size, k=-1, dtype=int), exits, atoms.get(0, Fraction(0))
    )
