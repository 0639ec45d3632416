"""The result of a simulation: the shape of a Solution, with estimates for numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qderive.models.errors import AccuracyError
from qderive.models.results.solution import MissingMeasureError, NoSuchLawError, suggestion
from qderive.simulation.estimates import Estimate
from qderive.simulation.samples import JointSample, Sample
from qderive.table import Table


class Simulation:
    """The simulated measures of a model, as attributes. ``measures`` lists them.

    A law is a ``Sample``, and a number an ``Estimate``. ``parts[k]`` holds those of one class
    or queue, and ``joint(name)`` their joint law. ``seed`` repeats the run.
    """

    model: Any
    seed: int
    _at: Callable[[Any], Simulation] | None = None

    def __init__(
        self,
        measures: dict[str, Sample | Estimate | Callable[[], Estimate]],
        parts: Sequence[Simulation] = (),
        joint: Sequence[str] = (),
    ) -> None:
        self._measures, self.parts, self._joint = measures, tuple(parts), tuple(joint)

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the measures that are simulated for this model."""
        return tuple(self._measures)

    def joint(self, name: str = "queue_length") -> JointSample:
        """The joint law of a measure across the parts."""
        if name not in self._joint:
            raise _missing(f"joint law of {name}", name, self._joint)
        return JointSample(name, [getattr(part, name) for part in self.parts])

    def at(self, t: Any) -> Simulation:
        """The infinite-server queue at time t, from ``length / 10`` runs that start empty."""
        if self._at is None:
            raise MissingMeasureError("only a whole InfiniteServerQueue is simulated at a time t")
        return self._at(t)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._measures:
            raise _missing(f"measure {name}", name, self.measures)
        found = self._measures[name]
        return found() if callable(found) else found

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.measures]

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    def _summary(self) -> Table:
        return Table(["measure", "estimate"], list(self._means()))

    def _means(self) -> Iterator[tuple[str, Any]]:
        for name in self.measures:
            try:
                found = getattr(self, name)
                yield (f"{name}.mean", found.mean()) if isinstance(found, Sample) else (name, found)
            except (AccuracyError, NoSuchLawError) as error:
                yield name, str(error)


def _missing(what: str, name: str, known: Sequence[str]) -> MissingMeasureError:
    return MissingMeasureError(
        f"this simulation has no {what}{suggestion(name, known)}; "
        f"it has {', '.join(known) or 'none'}"
    )
