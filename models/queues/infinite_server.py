"""The queue with infinitely many servers."""

from __future__ import annotations

from typing import Any

from qderive.models.queues.continuous import FedQueue


class InfiniteServerQueue(FedQueue):
    """Every customer starts service on arrival."""

    def __init__(self, arrivals: Any, service: Any, initial_phase: Any = None) -> None:
        self._feed(arrivals, service, {"initial_phase": initial_phase})
