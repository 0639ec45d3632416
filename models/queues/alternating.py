"""Slotted queues in an alternating environment (Ishizaki, chapter 2)."""

from __future__ import annotations

from typing import Any

from qderive.models.errors import ModelError
from qderive.models.laws.base import Law, LawLike, as_count_law
from qderive.models.matrices import as_laws
from qderive.models.spec import Spec

Pair = tuple[Law, Law]


def _for_each_state(value: Any, name: str) -> Any:
    """The entries of a list; a single value stands for both states."""
    value = as_laws(value, name)
    return value if isinstance(value, list | tuple) else [value] * 2


def _pair(value: Any, name: str, least: int, meaning: str) -> Pair:
    given = _for_each_state(value, name)
    if len(given) != 2:
        raise ModelError(f"{name} must hold two laws, {meaning}, not {len(given)}")
    first, second = (as_count_law(each, f"{name}[{k}]", least) for k, each in enumerate(given))
    return first, second


def _square(value: Any, name: str, least: int) -> tuple[Pair, ...]:
    rows = _for_each_state(value, name)
    if len(rows) != 2:
        raise ModelError(f"{name} must be 2 x 2, with a law for each state and next state")
    return tuple(
        _pair(row, f"{name}[{k}]", least, "one for each next state") for k, row in enumerate(rows)
    )


class SwitchedQueue(Spec):
    """One server whose input alternates between states 0 and 1: the SBBP/G/1 queue.

    Parameters
    ----------
    sojourns : two laws
        The slots spent in each state. Their PGFs must be rational.
    batches, services : 2 x 2 laws
        Entry [i][j] holds for a slot in state i that is followed by one in state j. One law may
        stand for a row, or for all four.

    References
    ----------
    Ishizaki, Studies on Discrete-Time Queues with Correlated Arrivals (1996), sections 2.2-2.3.
    """

    sojourns: Pair
    batches: tuple[Pair, ...]
    services: tuple[Pair, ...]

    def __init__(self, sojourns: Any, batches: Any, services: Any = 1) -> None:
        self._freeze(
            {
                "sojourns": _pair(sojourns, "sojourns", 1, "one for each state"),
                "batches": _square(batches, "batches", 0),
                "services": _square(services, "services", 1),
            }
        )


class RenewalQueue(Spec):
    """Batches with independent gaps: GI^X/G/1, optionally beside a second stream.

    Parameters
    ----------
    interarrival : law
        The slots between two batches. Its PGF must be rational.
    batch, service : law
    background : (batch, service), optional
        A batch of this kind arrives in every slot, and queues behind the slot's renewal batch.

    References
    ----------
    Ishizaki, Studies on Discrete-Time Queues with Correlated Arrivals (1996), sections 2.4-2.5.
    """

    interarrival: Law
    batch: Law
    service: Law
    background: Pair | None

    def __init__(
        self, interarrival: LawLike, batch: LawLike, service: LawLike, background: Any = None
    ) -> None:
        if background is not None:
            if not isinstance(background, list | tuple) or len(background) != 2:
                raise ModelError("background must be a pair (batch, service)")
            background = tuple(
                as_count_law(x, f"background[{k}]", k) for k, x in enumerate(background)
            )
        self._freeze(
            {
                "interarrival": as_count_law(interarrival, "interarrival", least=1),
                "batch": as_count_law(batch, "batch"),
                "service": as_count_law(service, "service", least=1),
                "background": background,
            }
        )


class OnOffQueue(Spec):
    """One server that works only in on-periods; service resumes after an off-period.

    Parameters
    ----------
    on, off : law
        The slots in each period. The PGF of ``on`` must be rational.
    batches, services : (on, off)
        For the customers who arrive at the end of such a slot. One law may stand for both.

    References
    ----------
    Ishizaki, Studies on Discrete-Time Queues with Correlated Arrivals (1996), section 2.6.
    """

    on: Law
    off: Law
    batches: Pair
    services: Pair

    def __init__(self, on: LawLike, off: LawLike, batches: Any, services: Any = 1) -> None:
        self._freeze(
            {
                "on": as_count_law(on, "on", least=1),
                "off": as_count_law(off, "off", least=1),
                "batches": _pair(batches, "batches", 0, "(on, off)"),
                "services": _pair(services, "services", 1, "(on, off)"),
            }
        )
