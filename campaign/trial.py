"""One model: float64 against 40 digits, 40 against 60, and the transform road against both."""

import time
from contextlib import suppress
from dataclasses import dataclass, field

import mpmath
import sympy

import qderive as qd
from campaign.draws import Draws
from campaign.families import FAMILIES
from qderive.selection import parse_measure, select

FLOAT_TOLERANCE = 1e-10
DEEPEST = 1e-100
FARTHEST = 64  # counts; near load 1 a tail of DEEPEST lies millions of terms out


@dataclass
class Outcome:
    seed: int
    family: str
    compared: int = 0
    derived: int = 0
    seconds: float = 0.0
    wrong: list = field(default_factory=list)
    underestimated: list = field(default_factory=list)
    refused: list = field(default_factory=list)


def draw(seed):
    draws, family = Draws(seed), FAMILIES[seed % len(FAMILIES)]
    return family.__name__, *family(draws, draws.load())


def statistics(result, measures):
    for name in measures:
        law = select(result, parse_measure(name))
        if not isinstance(law, qd.Distribution):
            yield name
            continue
        far = 4
        while far < FARTHEST and law.sf(far) > DEEPEST:
            far *= 2
        yield from (f"{name}.{each}" for each in ("mean", "var", "pmf(0)", "pmf(5)", f"sf({far})"))


def gap(found, truth):
    with mpmath.workdps(80):
        found = mpmath.mpf(sympy.N(found, 45) if isinstance(found, sympy.Basic) else found)
        return 0 if found == truth else float(abs(found - truth) / max(abs(found), abs(truth)))


def compare(outcome, name, results):
    steps = parse_measure(name)
    truth = select(results[60], steps)
    for road, tolerance in ((None, FLOAT_TOLERANCE), (40, 1e-39), ("derive", 1e-44)):
        if road not in results or (road is None and 0 < truth < 1e-300):
            continue
        try:
            error = gap(select(results[road], steps), truth)
        except qd.UnsupportedError:
            if road != "derive":
                raise
            continue
        outcome.compared += 1
        outcome.derived += road == "derive"
        if not error <= tolerance:
            outcome.wrong.append(f"{name} by {road or 'float64'} is off by {error:.1e}")
        if road is None and error > 10 * (estimate := results[None].info.error):
            outcome.underestimated.append(f"{name}: {error:.1e}, not {estimate:.1e}")


def trial(seed):
    family, model, measures = draw(seed)
    outcome, start = Outcome(seed, family), time.process_time()
    try:
        results = {digits: qd.solve(model, digits) for digits in (None, 40, 60)}
        with suppress(qd.UnsupportedError):
            results["derive"] = qd.derive(model)
        for name in statistics(results[None], measures):
            compare(outcome, name, results)
    except (qd.QderiveError, TimeoutError) as error:
        outcome.refused.append(f"{type(error).__name__}: {error}")
    except Exception as error:  # a crash is a fault, and the other models must still run
        outcome.wrong.append(f"crashed with {error!r}")
    outcome.seconds = time.process_time() - start
    return outcome
