"""Frozen scipy.stats laws, translated so that they are exact to any number of digits."""

import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import accumulate
from typing import Any

from scipy import stats

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.laws import counts, times
from qderive.models.laws.atoms import require_listable
from qderive.models.laws.base import Finite, Law
from qderive.models.laws.density import Density
from qderive.models.numbers import as_number, at_least, positive, whole


def _hypergeometric(M: int, n: int, N: int) -> Law:
    total, marked, drawn = whole(M, 0, "M"), whole(n, 0, "n"), whole(N, 0, "N")
    if max(marked, drawn) > total:
        raise ModelError("scipy.stats.hypergeom needs n and N of at most M")
    least, most = max(0, marked + drawn - total), min(marked, drawn)
    require_listable(most - least, "scipy.stats.hypergeom")
    ratios = (
        Fraction((marked - k) * (drawn - k), (k + 1) * (total - marked - drawn + k + 1))
        for k in range(least, most)
    )
    return _from_ratios(least, ratios)


def _beta_binomial(n: int, a: Any, b: Any) -> Law:
    n, a, b = whole(n, 0, "n"), positive(a, "a"), positive(b, "b")
    require_listable(n, "scipy.stats.betabinom")
    return _from_ratios(0, ((n - k) * (a + k) / ((k + 1) * (b + n - k - 1)) for k in range(n)))


def _from_ratios(least: int, ratios: Iterable[Any]) -> Law:
    """The law whose successive probabilities have these ratios."""
    weights = accumulate(ratios, operator.mul, initial=Fraction(1))
    return Finite(dict(enumerate(weights, least)), normalize=True)


_DISCRETE: dict[str, Callable[..., Law]] = {
    "bernoulli": counts.Bernoulli,
    "betabinom": _beta_binomial,
    "binom": counts.Binomial,
    "geom": lambda p: counts.Geometric(p=p, start=1),
    "hypergeom": _hypergeometric,
    "nbinom": counts.NegativeBinomial,
    "poisson": counts.Poisson,
    "randint": lambda low, high: counts.DiscreteUniform(low, high - 1),
}


def law_from_scipy(frozen: Any, name: str) -> Law:
    family = getattr(frozen, "dist", frozen)
    if family is frozen and not hasattr(family, "xk"):
        raise ModelError(f"{name} needs its parameters, as in scipy.stats.poisson(0.5)")
    shapes, shift, scale = family._parse_args(
        *getattr(frozen, "args", ()), **getattr(frozen, "kwds", {})
    )
    if hasattr(family, "xk"):
        return Finite(dict(zip(family.xk + shift, family.pk, strict=True)))
    if hasattr(family, "pdf"):
        return _continuous(family, shapes, shift, scale, name)
    if family.name == "geom" and shift == -1:
        return counts.Geometric(p=shapes[0], start=0)
    if family.name not in _DISCRETE:
        raise UnsupportedError(
            f"{name}: scipy.stats.{family.name} is not served; give it as Finite or FromPGF"
        )
    law = _DISCRETE[family.name](*shapes)
    return law + at_least(shift, 0, f"the loc of {name}") if shift else law


def _continuous(family: Any, shapes: Any, shift: Any, scale: Any, name: str) -> Law:
    if not isinstance(getattr(stats, str(family.name), None), type(family)):
        raise UnsupportedError(
            f"{name} is no family of scipy.stats; give it as FromLST, or by PhaseType.fit"
        )
    start, scale = float(family.support(*shapes)[0]), positive(scale, f"the scale of {name}")
    if math.isnan(start):
        raise ModelError(f"{name}: the parameters are not valid for scipy.stats.{family.name}")
    if math.isinf(start):
        raise ModelError(f"{name}: scipy.stats.{family.name} takes negative values")
    shift = at_least(
        as_number(shift, name) + as_number(start, name) * scale, 0, f"the least value of {name}"
    )
    law: Law
    match family.name:
        case "expon":
            law = times.Exponential(1 / scale)
        case "gamma" | "erlang":
            law = times.Gamma(shapes[0], 1 / scale)
        case "uniform":
            return times.Uniform(shift, shift + scale)
        case _:
            law = Density(family.name, tuple(as_number(each, name) for each in shapes), scale)
    return law + shift if shift else law
