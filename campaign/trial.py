"""One model: float64 against 40 digits, 40 against 60, and the transform road against both."""

import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import mpmath
import numpy as np
import sympy

import qderive as qd
from campaign.draws import Draws
from campaign.families import FAMILIES
from campaign.questions import DEEPEST, questions
from qderive.selection import parse_measure, select

TOLERANCES = {"float64": 1e-10, "40 digits": 1e-39, "derive": 1e-44}
_SMALLEST_FLOAT = 1e-300


@dataclass
class Outcome:
    seed: int
    family: str
    compared: int = 0
    derived: int = 0
    deep: int = 0  # tails that are positive and below DEEPEST
    seconds: float = 0.0
    wrong: list = field(default_factory=list)
    underestimated: list = field(default_factory=list)
    refused: list = field(default_factory=list)
    stopped: list = field(default_factory=list)

    @contextmanager
    def noting_errors(self, subject):
        try:
            yield
        except qd.QderiveError as error:
            self.refused.append(f"{subject}: {type(error).__name__}: {error}")
        except Exception as error:  # a crash is a fault, and the other values must still run
            self.wrong.append(f"{subject} crashed with {error!r}")


class OutOfTime(BaseException):
    """Raised from outside into a trial that has used up its share of processor time."""


def draw(seed):
    draws, family = Draws(seed), FAMILIES[seed % len(FAMILIES)]
    model, measures, *method = family(draws, draws.load())
    return family.__name__, model, draws.choice(measures), *method


def gap(found, truth):
    """The largest relative error."""
    if np.ndim(truth):
        return max(map(gap, np.ravel(found), np.ravel(truth)))
    with mpmath.workdps(80):
        found = mpmath.mpf(sympy.N(found, 45) if isinstance(found, sympy.Basic) else found)
        return 0 if found == truth else float(abs(found - truth) / max(abs(found), abs(truth)))


def compare(outcome, name, results, exact):
    steps = parse_measure(name)
    truth = select(exact, steps)
    size = max(map(abs, np.ravel(truth)))
    outcome.deep += 0 < size <= DEEPEST
    for road, result in results.items():
        if road == "float64" and 0 < size < _SMALLEST_FLOAT:
            continue
        unserved = [qd.UnsupportedError] if road == "derive" else []
        with outcome.noting_errors(f"{name} by {road}"), suppress(*unserved):
            error = gap(select(result, steps), truth)
            outcome.compared += 1
            outcome.derived += road == "derive"
            if not error <= TOLERANCES[road]:
                outcome.wrong.append(f"{name} by {road} is off by {error:.1e}")
            if road != "derive" and error > 10 * (estimate := result.info.error):
                outcome.underestimated.append(f"{name}: {error:.1e}, not {estimate:.1e}")


def _compare_all(outcome, model, measure, method="auto"):
    results = {"float64": qd.solve(model, None, method), "40 digits": qd.solve(model, 40, method)}
    with outcome.noting_errors("derive"), suppress(qd.UnsupportedError):
        results["derive"] = qd.derive(model)
    # A result of its own finds the tails, so that it adds nothing to the others' error estimates.
    scout, exact = qd.solve(model), qd.solve(model, 60)
    for name in questions(scout, measure):
        with outcome.noting_errors(name):
            compare(outcome, name, results, exact)


def trial(seed):
    family, *case = draw(seed)
    outcome, start = Outcome(seed, family), time.process_time()
    try:
        with outcome.noting_errors("solve"):
            _compare_all(outcome, *case)
    except OutOfTime as error:
        outcome.stopped.append(str(error))
    outcome.seconds = time.process_time() - start
    return outcome
