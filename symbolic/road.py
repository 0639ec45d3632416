"""The entry to the transform road: which deriver serves a model, and how its measures appear."""

from __future__ import annotations

import copy
from typing import Any

from qderive.models.dispatch import server_of
from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.laws.base import General
from qderive.models.queues.slotted import durations
from qderive.models.results.solution import Info, Path, follow, path_name
from qderive.models.sampling import general_times
from qderive.models.spec import Spec, parameters
from qderive.symbolic.laws.distribution import Written

_DERIVERS = {
    "Law": "deriver:LawDeriver",
    "SlottedQueue": "queues.slotted:SlottedDeriver",
    "GatedQueue": "queues.gated:GateDeriver",
    "geometric gate": "queues.geometric_gate:GeometricGateDeriver",
    "SlottedBuffer": "queues.buffer:BufferDeriver",
    "SwitchedQueue": "queues.switched:SwitchedDeriver",
    "RenewalQueue": "queues.renewal:RenewalDeriver",
    "OnOffQueue": "queues.on_off:OnOffDeriver",
    "Recurrence": "queues.recurrence:RecurrenceDeriver",
    "FIFOQueue": "continuous.fifo.deriver:FIFODeriver",
    "QBD": "continuous.qbd:QBDDeriver",
    "InfiniteServerQueue": "continuous.infinite_server:InfiniteServerDeriver",
    "ProcessorSharingQueue": "continuous.sharing:SharingDeriver",
}


class TransformRoad:
    """Presents a deriver's measures to a Solution."""

    def __init__(self, model: Spec) -> None:
        if not isinstance(model, Spec):
            raise ModelError(f"derive takes a queue or a law, not {type(model).__name__}")
        kind = server_of(model, "qderive.symbolic", _DERIVERS)
        if kind is None:
            raise UnsupportedError(f"derive does not serve {type(model).__name__}; use solve")
        if "z" in parameters(model):
            raise ModelError("z is the variable of every PGF; give the parameter another name")
        self.model, self._deriver = model, kind(model)
        self._deriver.validate()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model,)

    def holder(self, path: Path) -> Any:
        return follow(self._deriver, path)

    def measure(self, path: Path) -> Any:
        found = copy.copy(follow(self._deriver, path))
        if isinstance(found, Written):
            found.name = path_name(path)
            found._times = general_times(self.model)
            slots = (law.name for law in durations(self.model) if isinstance(law, General))
            found._zero_at_origin = frozenset(slots) - found._times
        return found

    def ask(self, path: Path, *arguments: Any, **keywords: Any) -> Any:
        return follow(self._deriver, path)(*arguments, **keywords)

    def info(self) -> Info:
        return Info("kernel method (exact)")
