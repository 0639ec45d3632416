"""How fast a law can ripple although it is smooth.

Many nearly constant times in a row make a comb. Its transform has a narrow peak at a high
frequency, of which the lower frequencies show nothing, so the series has to reach it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from qderive.models.laws import base, times, transforms
from qderive.models.numbers import sign, to_float

_HARMONICS = 16  # if a comb has any, one of these shows, and the series then goes on by itself


@dataclass(frozen=True)
class Rhythm:
    """A time as regular as so many exponential stages of this rate."""

    stages: float
    rate: float
    mean: float = 0.0  # 0 if it says nothing of the period
    end: float = 0.0  # against which a far tail presses it, so that it is more regular still

    def frequency(self, time: float, exponent: float, tilt: float) -> float:
        """Above this angular frequency, a ripple has faded by ``exp(-exponent)`` at the time.

        The first two bounds are those on the eigenvalues of a generator: by its size
        (Dmitriev and Dynkin), and by its largest rate (Gershgorin).
        """
        pressure = tilt * tilt * self.end
        return min(
            (self.stages + pressure * self.end) * exponent / (math.pi * time),
            math.sqrt(2 * (self.rate + pressure) * exponent / time),
            2 * math.pi * _HARMONICS / self.mean if self.mean else math.inf,
        )

    def repeated(self, count: float) -> Rhythm:
        return Rhythm(self.stages * count, self.rate, self.mean, self.end * math.sqrt(count))


def rhythms_of(law: base.Law) -> list[Rhythm]:
    """Those of the parts with a density. Constant parts make kinks, which are probed apart."""
    match law:
        case base.Mixture():
            return [each for p, part in law.components if sign(p) for each in rhythms_of(part)]
        case base.Sum():
            return _of_a_sum(law)
        case times.Exponential() | times.Erlang() | times.Gamma():
            return [_by_moments(law)]
        case times.PhaseType():
            form = law._form
            return [Rhythm(len(form.start), -min(map(to_float, form.generator.diagonal())))]
        case transforms.FromLST():
            powers = (x.operands[1] for x in law.formula.nodes() if x.operation == "pow")
            stages = sum(abs(to_float(x)) for x in powers if x.operation == "number")
            return [Rhythm(stages, math.inf)]
        case times.TimeLaw() if law._moment_limit() > 2:
            return [replace(_by_moments(law), end=2 * to_float(law._moment(1)))]
    return []


def _by_moments(law: base.Law) -> Rhythm:
    mean = law._moment(1)
    rate = to_float(mean) / max(to_float(law._moment(2) - mean * mean), 1e-300)
    return Rhythm(rate * to_float(mean), rate, to_float(mean))


def _of_a_sum(law: base.Sum) -> list[Rhythm]:
    """The most regular terms smooth it least, and all terms lengthen it."""
    parts = [found for found in map(rhythms_of, law.terms) if found]
    if not parts or law._moment_limit() <= 1:
        return [each for found in parts for each in found]
    mean = to_float(law._moment(1))
    variance = sum(min(each.stages / each.rate**2 for each in found) for found in parts)
    rate = mean / max(variance, 1e-300)
    end = mean * any(each.end for found in parts for each in found)
    return [Rhythm(rate * mean, rate, mean, end), *(each for found in parts for each in found)]
