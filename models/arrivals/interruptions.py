"""Building the phase process of a server that goes on and off."""

from __future__ import annotations

from typing import Any

from qderive.models.arrivals.continuous import embedded, independent, require_few_phases
from qderive.models.arrivals.process import ArrivalProcess, Mark, as_process
from qderive.models.laws.base import LawLike, as_law, positive_phases
from qderive.models.laws.phases import outer, side_by_side


class Interrupted(ArrivalProcess):
    off_states: tuple[int, ...]

    def __init__(self, arrivals: Any, on: LawLike, off: LawLike) -> None:
        arrivals, on, off = as_process(arrivals, "arrivals"), as_law(on, "on"), as_law(off, "off")
        up, down = positive_phases(on, "on"), positive_phases(off, "off")
        sizes = [len(up.start) + len(down.start), arrivals.phases]
        require_few_phases(sizes)
        server, split = side_by_side([up.moves, down.moves]), len(up.start)
        server[:split, split:] = outer(up.exits, down.start)
        server[split:, :split] = outer(down.exits, up.start)
        marks = [Mark(embedded(mark.rates, 1, sizes), mark.batches) for mark in arrivals._marks]
        hidden = independent([server, arrivals._hidden])
        self._build({"arrivals": arrivals, "on": on, "off": off}, hidden, marks, arrivals.classes)
        self.__dict__["off_states"] = tuple(range(split * arrivals.phases, len(hidden)))

    def __repr__(self) -> str:
        arrivals, on, off = self._arguments.values()
        return f"{arrivals!r}.with_interruptions(on={on!r}, off={off!r})"
