"""Single-server queues that do not serve in order of arrival."""

from __future__ import annotations

from typing import Any

from qderive.models.queues.continuous import FedQueue


class ProcessorSharingQueue(FedQueue):
    """All customers present share one server equally."""

    def __init__(self, arrivals: Any, service: Any) -> None:
        self._feed(arrivals, service, {})


class RandomOrderQueue(FedQueue):
    """One server, which takes its next customer at random among those waiting."""

    def __init__(self, arrivals: Any, service: Any) -> None:
        self._feed(arrivals, service, {})
