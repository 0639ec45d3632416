"""Telling the right branch of a sum from a wrong one.

The stationary law is an algebraic function of the load. Where a long arrival phase overloads
the server, it has branch points on both sides of the real axis, and beyond them Wynn's estimates
converge, to any number of digits, to the value on another branch. No test on the estimates shows
that. The chances of an empty queue, by arrival phase, determine the branch, so a few digits of
them are compared with those of the matrix method.
"""

from __future__ import annotations

from qderive.models.formula.tree import Number
from qderive.models.laws.times import PhaseType
from qderive.models.matrices import Array
from qderive.models.queues.continuous import FIFOQueue
from qderive.numeric.chains.methods import Methods
from qderive.numeric.power_series.blocks import Queue
from qderive.numeric.queues.fifo import FIFOSolver
from qderive.numeric.runner import Runner


def idle_chances(queue: Queue, load: Number) -> Array:
    """In float64. A slower server gives the same law as faster arrivals."""
    generator = queue.generator * (queue.load / load)
    later, first = (PhaseType(start, generator) for start in (queue.start, queue.first_start))
    runner = Runner(FIFOSolver, FIFOQueue(queue.arrivals, later, first), None, Methods(), False)
    chances: Array = runner.evaluate(lambda solver: solver.phase_table(1))
    return chances.ravel()
