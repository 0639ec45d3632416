"""Measures named by text, such as "work", "parts[0].waiting_time.mean" or "joint(work).cov"."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from typing import Any, TypeAlias

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.numbers import whole
from qderive.models.results.distribution import Distribution
from qderive.models.results.joint import JointDistribution
from qderive.models.results.solution import NoSuchLawError, Solution, suggestion
from qderive.simulation.results import Simulation
from qderive.simulation.samples import JointSample, Sample

Steps: TypeAlias = list[tuple[str, list[str]]]

_STEP = re.compile(r"\s*([A-Za-z]\w*)\s*(?:\[\s*(\d+)\s*\]|\(([^()]*)\))?\s*(?:\.|$)")
_WITHOUT_ARGUMENT = ("mean", "var", "std", "cov", "corr", "tail")
_WITH_ARGUMENT = (
    *("pmf", "pdf", "cdf", "sf", "ppf", "isf"),
    *("moment", "factorial_moment", "pgf", "lst"),
)
_ALIASES = {"variance": "var"}


def parse_measure(text: object) -> Steps:
    """Each step of a measure's name, with the texts of its arguments."""
    if not isinstance(text, str) or not text.strip():
        raise ModelError(f"a measure is a name such as 'work' or 'work.mean', not {text!r}")
    steps, position = [], 0
    while position < len(text):
        if (match := _STEP.match(text, position)) is None:
            raise ModelError(
                f"the measure {text!r} cannot be read; write it like work, work.mean, "
                "work.sf(20), parts[0].work or joint(work)"
            )
        arguments = [each.strip(" '\"") for each in (match[2] or match[3] or "").split(",")]
        steps.append((_ALIASES.get(match[1], match[1]), list(filter(None, arguments))))
        position = match.end()
    return steps


def select(result: Any, steps: Steps) -> Any:
    """Follow the steps from a Solution or a Distribution. Only measures can be reached."""
    for name, arguments in steps:
        if isinstance(result, Solution | Simulation):
            result = _from_solution(result, name, arguments)
        elif isinstance(result, Distribution | JointDistribution | Sample | JointSample):
            result = _from_law(result, name, arguments)
        elif name in ("decay", "constant", "rate") and hasattr(result, name):
            result = getattr(result, name)
        else:
            raise ModelError(f"a number has no {name}")
    if isinstance(result, Solution | Simulation):
        raise ModelError(f"name one of the measures there: {', '.join(result.measures)}")
    return result


def _from_solution(solution: Solution | Simulation, name: str, arguments: list[str]) -> Any:
    if name == "parts":
        index = whole(arguments[0], 0, "the index of a part") if arguments else None
        if index is None or index >= len(solution.parts):
            raise ModelError(f"parts needs an index below {len(solution.parts)}, as in parts[0]")
        return solution.parts[index]
    if name == "joint":
        return solution.joint(*arguments[:1])
    is_timed = name == "at" and isinstance(solution, Simulation)
    found = solution.at if is_timed else solution.__getattr__(name)
    if name not in solution.measures:
        return _called(found, name, arguments)
    if arguments:
        raise ModelError(f"{name} takes no argument; a probability is written like work.pmf(3)")
    return found


def _from_law(law: Any, name: str, arguments: list[str]) -> Any:
    known = [each for each in (*_WITHOUT_ARGUMENT, *_WITH_ARGUMENT) if hasattr(law, each)]
    if name not in known:
        kind = UnsupportedError if name in (*_WITHOUT_ARGUMENT, *_WITH_ARGUMENT) else ModelError
        raise (kind if isinstance(law, Sample | JointSample) else ModelError)(
            f"{law.name} has no {name}{suggestion(name, known)}; it has {', '.join(known)}"
        )
    return _called(getattr(law, name), name, arguments)


def _called(method: Any, name: str, arguments: list[str]) -> Any:
    try:
        inspect.signature(method).bind(*arguments)
    except TypeError:
        form = f"{name}(3)" if name in _WITH_ARGUMENT or not arguments else name
        raise ModelError(
            f"{name} has the wrong number of arguments; write it like {form}"
        ) from None
    return method(*arguments)


def distributions(solution: Solution) -> Iterator[tuple[str, Any]]:
    """The measures that are Distributions, without those over customers when none arrive."""
    for name in solution.measures:
        if isinstance(found := available(solution, name), Distribution):
            yield name, found


def available(solution: Solution | Simulation, name: str) -> Any:
    """A measure, or None if it does not exist for these parameters."""
    try:
        return getattr(solution, name)
    except NoSuchLawError:
        return None
