"""Measures that are put together in the same way on either road."""

from typing import Any

from qderive.models.queues.slotted import durations, is_unit
from qderive.models.results.solution import NoSuchLawError, measure


class GatePart:
    """Queue 0 or 1: each measure is a marginal of the solver's joint law."""

    def __init__(self, solver: Any, index: int) -> None:
        self._solver, self._index = solver, index

    @measure
    def queue_length(self) -> Any:
        return self._solver.joint_queue_length._marginal(self._index)

    @measure
    def work(self) -> Any:
        return self._solver.joint_work._marginal(self._index)

    @measure
    def waiting_time(self) -> Any:
        return self._solver.joint_waiting_time._marginal(self._index)

    @measure
    def sojourn_time(self) -> Any:
        return self.waiting_time * self._solver.service if self._index else self.waiting_time

    @measure
    def queue_length_at_departures(self) -> Any:
        return self._solver.joint_queue_length_at_departures._marginal(self._index)


class Stream:
    """The customers of one kind."""

    def __init__(self, solver: Any, index: int) -> None:
        self._solver, self._index = solver, index

    @measure
    def waiting_time(self) -> Any:
        return self._solver.part_delay(self._index, to_the_end=False)

    @measure
    def sojourn_time(self) -> Any:
        return self._solver.part_delay(self._index, to_the_end=True)


class Part(Stream):
    """The slots of one state, and the customers who arrive at the end of them."""

    @measure
    def work(self) -> Any:
        return self._solver.part_work(self._index)

    @measure
    def work_at_start(self) -> Any:
        return self._solver.part_work_at_start(self._index)


class OneServer:
    """A queue that is solved for its work, which counts customers if each needs one slot."""

    model: Any
    work: Any

    @measure
    def queue_length(self) -> Any:
        if not all(map(is_unit, durations(self.model, ("service", "services", "background")))):
            raise NoSuchLawError(
                "the queue length of this model is served for unit service only; use work"
            )
        return self.work


class GateCorrelations:
    """How the interval before an opening goes with what passes: Ishizaki's (4.66)-(4.69)."""

    batch: Any
    slot_work: Any

    def interval_covariance(self, per_slot: Any, scaled: bool) -> Any:
        raise NotImplementedError

    @measure
    def interval_work_covariance(self) -> Any:
        return self.interval_covariance(self.slot_work, scaled=False)

    @measure
    def interval_work_correlation(self) -> Any:
        return self.interval_covariance(self.slot_work, scaled=True)

    @measure
    def interval_batch_covariance(self) -> Any:
        return self.interval_covariance(self.batch, scaled=False)

    @measure
    def interval_batch_correlation(self) -> Any:
        return self.interval_covariance(self.batch, scaled=True)


def no_correlation() -> NoSuchLawError:
    return NoSuchLawError("one of the two quantities is constant, so they have no correlation")
