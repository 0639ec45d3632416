"""The shape of a result: named measures, each computed when it is first asked for."""

from __future__ import annotations

import difflib
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula.tree import Number
from qderive.models.lazy import lazy
from qderive.models.numbers import NumberLike, at_least, show
from qderive.models.spec import Spec

Value = TypeVar("Value")
Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True)
class Instant:
    """The step of a path that leads to a holder's ``at_time(time)``. None is the limit."""

    time: Number | None

    def __str__(self) -> str:
        return f"at({'inf' if self.time is None else show(self.time)})"


Path: TypeAlias = tuple[str | int | Instant, ...]  # as in ("parts", 0, "work")


class measure(lazy[Value], Generic[Value]):
    """Marks an attribute of a road's solver as a measure that users see."""


def query(method: Method) -> Method:
    """Marks a method of a road's solver as a measure that takes arguments."""
    signature = inspect.signature(method)
    without_self = signature.replace(parameters=list(signature.parameters.values())[1:])
    method.query_signature = without_self  # type: ignore[attr-defined]
    return method


class MissingMeasureError(UnsupportedError, AttributeError):
    """The model has no such measure on this road."""


class NoSuchLawError(ModelError):
    """The measure does not exist for these parameters."""


@dataclass(frozen=True)
class Info:
    """How a result was computed. ``error`` estimates the relative error of all values so far."""

    method: str
    iterations: int = 0
    residual: float = 0.0
    truncation: int | None = None
    error: float = 0.0
    bound: float | None = None  # on the probability that a method with an error bound leaves out


class Road(Protocol):
    """What a Solution needs from the road that computes it."""

    model: Spec

    def holder(self, path: Path) -> Any:
        """The object whose marked attributes are the measures under this path."""

    def measure(self, path: Path) -> Any: ...

    def ask(self, path: Path, *arguments: Any, **keywords: Any) -> Any: ...

    def info(self) -> Info: ...


def follow(solver: Any, path: Path) -> Any:
    for step in path:
        if isinstance(step, Instant):
            solver = solver.at_time(step.time)
        else:
            solver = solver[step] if isinstance(step, int) else getattr(solver, step)
    return solver


def path_name(path: Path) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    return "".join(steps).lstrip(".").removeprefix("joint_")


class Solution:
    """The measures of a model, as attributes. ``measures`` lists them.

    ``parts[k]`` holds those of one class or queue, and ``joint(name)`` their joint law.
    ``at(t)`` holds those at time t, for a model that has them.
    """

    def __init__(self, road: Road, path: Path = ()) -> None:
        self._road, self._path = road, path

    @property
    def model(self) -> Spec:
        """The model that was solved."""
        return self._road.model

    @property
    def info(self) -> Info:
        """The method, iterations, residual, truncation and estimated error."""
        return self._road.info()

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the measures that this model has on this road."""
        return tuple(name for name in self._marked() if not name.startswith("joint_"))

    @property
    def parts(self) -> tuple[Solution, ...]:
        """The measures of each class, or of each queue of a gate."""
        count = len(getattr(self._road.holder(self._path), "parts", ()))
        return tuple(Solution(self._road, (*self._path, "parts", k)) for k in range(count))

    def joint(self, name: str = "queue_length") -> Any:
        """The joint law of a measure across the parts."""
        if f"joint_{name}" not in self._marked():
            raise self._missing(f"joint law of {name}", name, self._joint_measures())
        return self._road.measure((*self._path, f"joint_{name}"))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._queries():
            return self._query(name)
        if name not in self.measures:
            raise self._missing(f"measure {name}", name, [*self.measures, *self._queries()])
        return self._road.measure((*self._path, name))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.measures, *self._queries()]

    def __repr__(self) -> str:
        subject = f"{path_name(self._path)} of " if self._path else ""
        return f"<Solution of {subject}{type(self.model).__name__}: {', '.join(self.measures)}>"

    def _repr_markdown_(self) -> str:
        from qderive.models.results.display import solution_markdown

        return solution_markdown(self, path_name(self._path) or "Solution")

    def _at(self, t: NumberLike) -> Solution:
        """The measures at time t, for a system that is empty at time 0."""
        is_limit = getattr(t, "ndim", 0) == 0 and t == math.inf
        path = (*self._path, Instant(None if is_limit else at_least(t, 0, "t")))
        self._road.holder(path)  # a time that the road cannot take is refused here
        return Solution(self._road, path)

    def _query(self, name: str) -> Callable[..., Any]:
        """A query as a function with the signature and the docstring of the solver's method."""
        if name == "at":
            return self._at
        method = getattr(self._road.holder(self._path), name)
        query = partial(self._road.ask, (*self._path, name))
        # Not update_wrapper, whose link to the solver would not pickle.
        vars(query).update(__name__=name, __signature__=method.query_signature)
        query.__doc__ = method.__doc__
        return query

    def _marked(self) -> tuple[str, ...]:
        return _members(self._road.holder(self._path).__class__)[0]

    def _queries(self) -> tuple[str, ...]:
        return _members(self._road.holder(self._path).__class__)[1]

    def _joint_measures(self) -> list[str]:
        return [name.removeprefix("joint_") for name in self._marked() if name.startswith("joint_")]

    def _missing(self, what: str, name: str, known: Sequence[str]) -> MissingMeasureError:
        listed = f"it has {', '.join(known)}" if known else "it has none"
        model = type(self.model).__name__
        return MissingMeasureError(f"{model} has no {what} here{suggestion(name, known)}; {listed}")


@cache
def _members(holder: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the measures, and those of the queries."""
    members = {name: each for kind in reversed(holder.__mro__) for name, each in vars(kind).items()}
    marked = tuple(name for name, each in members.items() if isinstance(each, measure))
    queries = tuple(name for name, each in members.items() if hasattr(each, "query_signature"))
    return marked, (*queries, "at") if "at_time" in members else queries


def suggestion(name: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def no_customers() -> ModelError:
    return NoSuchLawError("no customers arrive, so an average over customers does not exist")
