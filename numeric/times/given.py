"""The Distribution of a time under a condition, which a query of a solver names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qderive.models.results.solution import Method, Path, follow, query
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.runner import Runner
from qderive.numeric.times.results import NumericTimes


def time_query(method: Method) -> Method:
    """Marks a query whose result is a law on times."""
    method.gives_times = True  # type: ignore[attr-defined]
    return query(method)


class GivenTimes(NumericTimes):
    def __init__(
        self, runner: Runner, path: Path, arguments: Sequence[Any], keywords: dict[str, Any]
    ) -> None:
        super().__init__(runner, path)
        self._arguments, self._keywords = arguments, keywords
        runner.inspect(self._law)  # a bad condition is refused here

    def _law(self, solver: Any) -> Any:
        return follow(solver, self._path)(*self._arguments, **self._keywords)

    def _evaluate(self, task: Callable[[Any, Arithmetic], Any]) -> Any:
        return self._runner.evaluate(lambda each: task(self._law(each), each.arithmetic))
