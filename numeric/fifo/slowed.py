"""Slower ticks for a stiff queue, in which a long service spans millions of arrivals.

An arrival that leaves the phase as it is, and whose work holds no tick, changes nothing in the
chain of ticks. So the ticks need not keep up with such arrivals. The blocks then hold a
difference, which takes multiprecision.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import as_floats
from qderive.numeric.fifo.workload import Cohort, Workload
from qderive.numeric.uniformization import uniform_speed

_LONG_SERVICE = 20_000  # about the ticks at which its tail is cut
_LEAST_GAIN = 32


def for_times(workload: Workload) -> Workload:
    """With one phase there is no G to find, and long services cost nothing."""
    return workload if workload.size == 1 else _cached(workload)


def for_counts(workload: Workload, classes: Collection[int]) -> Workload:
    """The ticks must outpace every move that changes the phase or brings these classes."""
    slowed = _cached(workload)
    if not slowed.is_slowed or workload.methods.levels == "recursion":
        return workload
    counted = sum(_staying(each) for each in workload.cohorts if each.index in classes)
    return slowed if (_switching(workload) + counted < float(slowed.speed)).all() else workload


def _cached(workload: Workload) -> Workload:
    workload.slowed = workload.slowed or _slowed(workload)
    return workload.slowed


def _slowed(workload: Workload) -> Workload:
    model, arithmetic, speed = workload.model, workload.arithmetic, float(workload.speed)
    if workload.is_slowed or model.off_states or model.first_services:
        return workload
    if not any(
        each.service.ticks.mean * arithmetic.bits > _LONG_SERVICE for each in workload.cohorts
    ):
        return workload
    slow = uniform_speed(np.array([2 * _least_speed(workload)]))
    if not slow * _LEAST_GAIN < speed:
        return workload
    return Workload(model, arithmetic, workload.methods, slow)


def _least_speed(workload: Workload) -> float:
    """A batch holds a tick with a probability of at most 1, and of at most its mean ticks."""
    switching, ticks = _switching(workload), float(workload.speed)
    rates = np.array([_staying(each) for each in workload.cohorts])
    loads = np.array(
        [
            as_floats(each.counted.moments(1)[1].diagonal() * each.service.ticks.mean) / ticks
            for each in workload.cohorts
        ]
    )
    speed = switching.max() or rates.min(where=rates > 0, initial=ticks)
    while not (switching + np.minimum(rates, loads * speed).sum(axis=0) < speed).all():
        speed *= 2
    return float(speed)


def _switching(workload: Workload) -> Array:
    return np.asarray((as_floats(workload.moves) * (1 - np.eye(workload.size))).sum(axis=1))


def _staying(cohort: Cohort) -> Array:
    return as_floats(cohort.counted.total.diagonal())
