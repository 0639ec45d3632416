"""The two queues of a gate, as parts of a solution on either road."""

from typing import Any

from qderive.models.solution import measure


class GatePart:
    """Queue 0 or 1: each measure is a marginal of the solver's joint law."""

    def __init__(self, solver: Any, index: int) -> None:
        self._solver, self._index = solver, index

    @measure
    def queue_length(self) -> Any:
        return self._solver.joint_queue_length.marginal(self._index)

    @measure
    def work(self) -> Any:
        return self._solver.joint_work.marginal(self._index)

    @measure
    def waiting_time(self) -> Any:
        return self._solver.joint_waiting_time.marginal(self._index)

    @measure
    def sojourn_time(self) -> Any:
        return self.waiting_time * self._solver.service if self._index else self.waiting_time

    @measure
    def queue_length_at_departures(self) -> Any:
        return self._solver.joint_queue_length_at_departures.marginal(self._index)
