"""Single arrivals with phase-type service: a count as the arrivals during the served one's age.

The age x of the customer in service, with its service phase and the arrival phase that it left,
has the density ``f exp(K x)``. The integral of that against the arrivals in x solves a Sylvester
equation for each count, and all counts share one inverse.
"""

from __future__ import annotations

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.chains.elimination import fundamental, geometric_sum
from qderive.numeric.fifo.counts.counting import Group
from qderive.numeric.fifo.workload import Workload
from qderive.numeric.inputs import Stages
from qderive.numeric.masses.core import Masses, Polynomial, constant
from qderive.numeric.masses.renewal import renewal

_LARGEST_SYSTEM = {True: 400, False: 64}  # in float64, and otherwise


def count_by_ages(workload: Workload, group: Group) -> Masses | None:
    """The number of the group's customers in the system, if this route serves and is cheap."""
    model, arithmetic, cohorts = workload.model, workload.arithmetic, workload.cohorts
    if model.first_services or model.off_states or workload.methods.levels != "auto":
        return None
    forms = [each.service.law._phases() for each in cohorts]
    stages = [Stages.of(form, arithmetic) for form in forms if form and form.zero_mass == 0]
    system = workload.size**2 * sum(each.size for each in stages)
    if (
        len(stages) < len(cohorts)
        or not 0 < system <= _LARGEST_SYSTEM[arithmetic.bits == 53]
        or any(each.sizes.degree != 1 or each.sizes.head(1).sum() > 0 for each in cohorts)
    ):
        return None
    return _count(workload, stages, group)


def _count(workload: Workload, stages: list[Stages], group: Group) -> Masses:
    arithmetic, size = workload.arithmetic, workload.size
    same, zero = arithmetic.eye(size), arithmetic.zeros(size, size)
    rates = [(each.index in group, each.counted.total) for each in workload.cohorts]
    starting = np.hstack([np.kron(x.start, d) for x, (_, d) in zip(stages, rates, strict=True)])
    gains, losses = _age_generator(workload, stages, starting)
    ages = arithmetic.eye(len(gains))
    quiet = sum((d for is_counted, d in rates if not is_counted), workload.hidden)
    counted = sum((d for is_counted, d in rates if is_counted), zero)
    outflow = np.add.outer(losses, workload.outflow).ravel()
    staying = np.kron(gains.T, same) + np.kron(ages, quiet)
    times = geometric_sum(arithmetic, staying / outflow[:, None]) / outflow
    # These times carry the error of a subtraction into every step of the recursion.
    arithmetic.record.drift = max(
        arithmetic.record.drift, float(max((times * outflow).sum(axis=1)))
    )
    # The customer in service adds 0 or 1 to the count.
    own = [
        np.vstack(
            [
                np.tile(same if is_counted == adds else zero, (x.size, 1))
                for x, (is_counted, _) in zip(stages, rates, strict=True)
            ]
        )
        for adds in (False, True)
    ]
    source = Polynomial(arithmetic, np.array(own).reshape(2, 1, -1)) * times
    kernel = constant(arithmetic, arithmetic.matmul(np.kron(ages, counted), times)).delayed(1)
    weights = np.repeat(arithmetic.matmul(workload.idle, starting).T, size, axis=0)
    arithmetic.record.used("age process")
    busy: Masses = renewal(source, kernel) * weights
    return busy + constant(arithmetic, workload.idle.sum())


def _age_generator(
    workload: Workload, stages: list[Stages], starting: Array
) -> tuple[Array, Array]:
    """K, over (service phase, arrival phase), as a nonnegative matrix less a diagonal."""
    arithmetic, size = workload.arithmetic, workload.size
    same, falling = arithmetic.eye(size), workload.levels.passage * workload.speed
    gains, losses, first = arithmetic.zeros(*[starting.shape[1]] * 2), [], 0
    for each in stages:
        moves, ending = np.kron(each.moves, same), np.kron(each.exits, same)
        both = moves + np.kron(arithmetic.eye(each.size), falling)
        # The arrival phase once the work is back at the level that this service started from.
        returns = arithmetic.matmul(fundamental(arithmetic, both, ending.sum(axis=1)), ending)
        rows = slice(first, first := first + len(moves))
        gains[rows] = arithmetic.matmul(returns, starting)
        gains[rows, rows] += moves
        losses.append(moves.sum(axis=1) + ending.sum(axis=1))
    return gains, np.concatenate(losses)
