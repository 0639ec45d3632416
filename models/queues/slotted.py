"""Queues in slotted time.

In each slot the server does one unit of work, if it has any. At the end of the slot come the
departure, then the arrivals, then the opening of a gate. The queue is observed after these.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, cast

from qderive.models.arrivals.discrete import DBMAP, as_dbmap
from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula.tree import Number, lift
from qderive.models.laws.base import Law, LawLike, as_count_law
from qderive.models.laws.counts import Geometric
from qderive.models.limits import MAX_WHOLE, require_at_most
from qderive.models.numbers import whole
from qderive.models.spec import Spec, leaves


class SlottedQueue(Spec):
    """Independent batches in each slot: Geo^X/G/1, or Geo^X/D/c with unit service.

    Parameters
    ----------
    batch : law
        The number of customers that arrive in a slot.
    service : law
        The slots that a customer needs, at least 1.
    servers : int
        With c servers the number in the system follows ``X' = max(X - c, 0) + batch``.
    """

    batch: Law
    service: Law
    servers: int

    def __init__(self, batch: LawLike, service: LawLike = 1, servers: int = 1) -> None:
        batch = as_count_law(batch, "batch")
        service = as_count_law(service, "service", least=1)
        servers = require_at_most(whole(servers, 1, "servers"), MAX_WHOLE, "servers is {}")
        if servers > 1 and not is_unit(service):
            raise UnsupportedError(
                "several servers are served only with service=1; use servers=1 for other laws"
            )
        self._freeze({"batch": batch, "service": service, "servers": servers})


class GatedQueue(Spec):
    """Customers wait at a gate (queue 0), and when it opens all move to the server (queue 1).

    Parameters
    ----------
    batch, service : law
        As for ``SlottedQueue``.
    gate : law
        The slots between two openings: at least 1, and bounded or geometric.

    References
    ----------
    Ishizaki, Studies on Discrete-Time Queues with Correlated Arrivals (1996), chapters 4 and 5.
    """

    batch: Law
    service: Law
    gate: Law

    def __init__(self, batch: LawLike, service: LawLike, gate: LawLike) -> None:
        self._freeze(
            {
                "batch": as_count_law(batch, "batch"),
                "service": as_count_law(service, "service", least=1),
                "gate": as_count_law(gate, "gate", least=1),
            }
        )


class SlottedBuffer(Spec):
    """One server with unit service, correlated arrivals and optionally finite room.

    Parameters
    ----------
    arrivals : DBMAP or law
        A law means independent batches.
    capacity : int or None
        The most customers it holds, with the one in service. A batch is accepted in part.
    timing : {"early", "late"}
        Early arrivals may take the place of the customer who leaves in their slot:
        ``Y' = min(max(Y - 1, 0) + A, capacity)``. Late ones may not:
        ``Y' = min(Y + A, capacity) - (1 if Y > 0 else 0)``.

    References
    ----------
    Ishizaki, Studies on Discrete-Time Queues with Correlated Arrivals (1996), chapter 3.
    """

    arrivals: DBMAP
    capacity: int | None
    timing: str

    def __init__(self, arrivals: Any, capacity: int | None = None, timing: str = "early") -> None:
        if timing not in ("early", "late"):
            raise ModelError(f"timing must be 'early' or 'late', not {timing!r}")
        self._freeze(
            {
                "arrivals": as_dbmap(arrivals, "arrivals"),
                "capacity": None if capacity is None else whole(capacity, 1, "capacity"),
                "timing": timing,
            }
        )


def is_unit(law: Law) -> bool:
    """Whether the law is the constant 1."""
    return lift(law._moment(1)).whole_number == 1 and list(law._atoms() or ()) == [Fraction(1)]


def bounded_intervals(gate: Law) -> dict[int, Number]:
    """The possible gate intervals, in rising order, with their probabilities."""
    atoms = gate._atoms()
    if atoms is None or not all(isinstance(value, Fraction) for value in atoms):
        raise UnsupportedError(
            f"gate must be Geometric or have finitely many known values, and {gate} is neither"
        )
    return dict(sorted((int(cast(Fraction, value)), mass) for value, mass in atoms.items()))


_DURATIONS = ("service", "services", "gate", "sojourns", "interarrival", "on", "off", "background")


def durations(model: Spec, names: Sequence[str] = _DURATIONS) -> list[Law]:
    """The laws of a slotted model that count slots, and so are never 0."""
    given = {name: each for name in names if (each := model._arguments.get(name)) is not None}
    found = [each[1] if name == "background" else each for name, each in given.items()]
    return [] if "rule" in model._arguments else list(leaves(tuple(found)))


def has_geometric_gate(model: Spec) -> bool:
    gate = model.gate if isinstance(model, GatedQueue) else None
    return isinstance(gate, Geometric) and gate._atoms() is None
