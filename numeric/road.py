"""The entry to the matrix road: which solver serves a model, and how its measures appear."""

from __future__ import annotations

from typing import Any

from qderive.models.dispatch import server_of
from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.laws.base import general_laws
from qderive.models.results.solution import Path, follow
from qderive.models.spec import Spec, parameters
from qderive.numeric.chains.methods import Methods
from qderive.numeric.masses.core import Masses
from qderive.numeric.masses.joint import JointMasses
from qderive.numeric.results import NumericCounts, NumericJoint
from qderive.numeric.runner import Runner
from qderive.numeric.times.core import Times
from qderive.numeric.times.given import GivenTimes
from qderive.numeric.times.results import NumericTimes

_SOLVERS = {
    "Law": "law:LawSolver",
    "SlottedQueue": "discrete.slotted:SlottedSolver",
    "GatedQueue": "discrete.gate.bounded:GateSolver",
    "geometric gate": "discrete.gate.geometric:GeometricGateSolver",
    "SlottedBuffer": "discrete.buffer:BufferSolver",
    "SwitchedQueue": "discrete.switched:SwitchedSolver",
    "RenewalQueue": "discrete.renewal:RenewalSolver",
    "OnOffQueue": "discrete.on_off:OnOffSolver",
    "Recurrence": "discrete.recurrence:RecurrenceSolver",
    "Chain": "chain:ChainSolver",
    "PriorityQueue": "priority:PrioritySolver",
    "FIFOQueue": "fifo:FIFOSolver",
    "InfiniteServerQueue": "infinite_server:InfiniteServerSolver",
    "ProcessorSharingQueue": "sharing:SharingSolver",
    "RandomOrderQueue": "sharing:RandomOrderSolver",
}
_POWER_SERIES = {"FIFOQueue": "power_series:PowerSeriesSolver"}


class MatrixRoad(Runner):
    """A runner that presents its solver's measures to a Solution."""

    def holder(self, path: Path) -> Any:
        return follow(self._solver(self._latest), path)

    def measure(self, path: Path) -> Any:
        found = self.inspect(lambda solver: follow(solver, path))
        if isinstance(found, Masses):
            return NumericCounts(self, path)
        if isinstance(found, Times):
            return NumericTimes(self, path)
        if isinstance(found, JointMasses):
            return NumericJoint(self, path, found.dimensions)
        return self.evaluate(lambda solver: follow(solver, path))

    def ask(self, path: Path, *arguments: Any, **keywords: Any) -> Any:
        if hasattr(self.holder(path), "gives_times"):
            return GivenTimes(self, path, arguments, keywords)
        run = self.inspect if hasattr(self.holder(path), "is_exact") else self.evaluate
        return run(lambda solver: follow(solver, path)(*arguments, **keywords))


def matrix_road(model: Spec, digits: int | None, method: str, progress: bool | None) -> MatrixRoad:
    kind = server_of(model, "qderive.numeric.queues", _SOLVERS)
    if kind is None:
        raise ModelError(f"solve takes a queue, a chain or a law, not {type(model).__name__}")
    methods = Methods.parse(method)
    if methods.power_series:
        kind = server_of(model, "qderive.numeric.queues", _POWER_SERIES)
        if kind is None:
            raise UnsupportedError(
                f"the power series serves FIFOQueue, not {type(model).__name__}; "
                "use solve with its default method"
            )
    if unknown := [*sorted(parameters(model)), *sorted(general_laws(model))]:
        raise UnsupportedError(
            f"solve needs numbers, and the model leaves {', '.join(unknown)} open; "
            "use derive for symbols and General laws"
        )
    road = MatrixRoad(kind, model, digits, methods, progress)
    road.inspect(lambda solver: solver.validate())
    return road
