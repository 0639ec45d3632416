"""Seeded values for symbols and unspecified laws, with nothing special about them."""

from __future__ import annotations

import random
from collections.abc import Callable, Collection, Iterator, Mapping
from fractions import Fraction
from typing import TypeVar

from qderive.models.errors import ModelError, QderiveError
from qderive.models.formula.calculus import with_functions
from qderive.models.formula.tree import Formula, symbol
from qderive.models.laws.base import Deterministic, Finite, Law, general_laws
from qderive.models.laws.counts import NegativeBinomial
from qderive.models.laws.times import Erlang, HyperExponential
from qderive.models.queues.continuous import FedQueue
from qderive.models.spec import Spec

Found = TypeVar("Found")

_TRIES = 600
_RANGES = ((0, 1), (0, 1), (0, 1), (0, Fraction(1, 4)), (1, 3), (0, 12))
_DENOMINATOR = 997  # a prime, so that no value is a half or a third


def draw_values(
    symbols: Mapping[str, Formula], source: random.Random, largest: int = 0
) -> dict[str, Fraction]:
    """Distinct positive values that respect the assumptions of sympy symbols.

    Half of the whole values lie above ``largest``, the largest integer in the model.
    """
    shared = source.choice(_RANGES) if source.random() < 0.5 else None
    values = {}
    for name in sorted(symbols):
        origin = symbols[name].origin
        low, high = shared or source.choice(_RANGES)
        if getattr(origin, "is_integer", False) or (not shared and source.random() < 0.15):
            value = Fraction(
                source.randint(2, 7) + source.choice([0, largest + source.randint(0, 9)])
            )
        else:
            value = low + (high - low) * Fraction(source.randint(40, 960), _DENOMINATOR)
        values[name] = -value if getattr(origin, "is_nonpositive", False) else value
    return values


def draw_count_law(source: random.Random, least: int) -> Law:
    """A law on ``least, least + 1, ...``: bounded, or with a geometric tail."""
    # Light laws as well: a batch and a service together must still leave the queue stable.
    scale, least = source.choice([1, 1, 2, 5]), int(least)
    if source.random() < 0.4:
        mean = Fraction(source.randint(9, 80), 101 * scale)
        tailed = NegativeBinomial(Fraction(source.randint(4, 20), 7), mean=mean)
        return tailed + least if least else tailed
    masses = {least + k: Fraction(source.randint(1, 40 // k**2), 101 * scale) for k in range(1, 5)}
    return Finite({least: 1 - sum(masses.values()), **masses})


def draw_time_law(source: random.Random) -> Law:
    """A positive time whose mean is below 1: more regular than an exponential one, or less."""
    mean = Fraction(source.randint(15, 95), 101 * source.choice([1, 1, 2, 5]))
    share = Fraction(source.randint(10, 40), 101)
    if (kind := source.random()) < 0.25:
        return Deterministic(mean * share) + Erlang(2, 2 / (mean * (1 - share)))
    if kind < 0.5:
        stages = source.randint(2, 3)
        return Erlang(stages, stages / mean)
    return HyperExponential([share, 1 - share], [2 * share / mean, 2 * (1 - share) / mean])


def general_times(model: Spec) -> frozenset[str]:
    """The names of the unspecified laws that are times: each stands for an LST, not a PGF."""
    if isinstance(model, Law):
        return frozenset(() if model._is_on_counts() else general_laws(model))
    if not isinstance(model, FedQueue):
        return frozenset()
    laws = (each for each in model._leaves if isinstance(each, Law))
    names = frozenset(name for law in laws for name in general_laws(law))
    if both := sorted(names & general_laws(model.arrivals).keys()):
        raise ModelError(f"{both[0]} is both a batch size and a time; give the laws two names")
    return names


def draw_laws(
    names: Collection[str],
    source: random.Random,
    times: Collection[str] = (),
    zero_at_origin: Collection[str] = (),
) -> tuple[dict[str, Law], dict[str, Formula]]:
    """A law for each name, and its transform in z for ``with_functions``: the LST of a time."""
    laws = {
        name: draw_time_law(source)
        if name in times
        else draw_count_law(source, name in zero_at_origin)
        for name in sorted(names)
    }
    z = symbol("z")
    return laws, {name: (law._lst if name in times else law._pgf)(z) for name, law in laws.items()}


def draw_instance(
    formula: Formula, kept: Collection[str], source: random.Random, times: Collection[str] = ()
) -> tuple[dict[str, Fraction], dict[str, Law], Formula]:
    """Values and laws for what a formula leaves open, and the formula with them.

    The functions named in ``times`` are LSTs.
    """
    symbols = {node.label: node for node in formula.nodes() if node.operation == "symbol"}
    values = draw_values({name: node for name, node in symbols.items() if name not in kept}, source)
    laws, transforms = draw_laws(formula.functions, source, times)
    return values, laws, with_functions(formula, transforms).substitute(values)


def valid_draws(attempt: Callable[[random.Random], Found], seed: int = 0) -> Iterator[Found]:
    """The results of the attempts that raise no error of ours, from a bounded number."""
    source = random.Random(seed)
    for _ in range(_TRIES):
        try:
            yield attempt(source)
        except QderiveError:
            continue
