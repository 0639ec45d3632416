"""The examples of the papers: as models, and those of Perez and Van Houdt as raw blocks too."""

from fractions import Fraction

import numpy as np

import qderive as qd


def floats(matrix):
    from qderive.models.matrices import floats as converted

    return converted(matrix)


def batch_stream(load, longest, mean_service):
    stream = qd.MAP.fit(mean=(longest + 1) / 2 * mean_service / load, scv=5, decay=0.5)
    return floats(stream.D0), floats(stream.D1)


def compound_service(operations):
    """Section 4.2: a uniform number of two-phase operations."""
    one = qd.PhaseType.fit(1, 2)
    start, rates = floats(one.alpha), floats(one.T)
    restart = np.outer(-rates.sum(axis=1), start)
    T = np.kron(rates, np.eye(operations)) + np.kron(restart, np.eye(operations, k=1))
    return np.kron(start, np.full(operations, 1 / operations)), T


def fifo_queue(operations, longest, load):
    D0, D1 = batch_stream(load, longest, (operations + 1) / 2)
    alpha, T = compound_service(operations)
    return lambda: qd.FIFOQueue(
        qd.MAP(D0, D1, qd.DiscreteUniform(1, longest)), qd.PhaseType(alpha, T)
    )


def fifo_blocks(operations, longest, load):
    """With the extra phase. Level 0 keeps all phases, since the peer needs equal sizes."""
    D0, D1 = batch_stream(load, longest, (operations + 1) / 2)
    service = qd.PhaseType(*compound_service(operations)).with_extra_phase()
    alpha, T = floats(service.alpha), floats(service.T)
    same = np.eye(len(T))
    down = np.kron(np.outer(-T.sum(axis=1), alpha), np.eye(2)).clip(0)
    up = [np.kron(same, D1 / longest)] * longest
    idle = np.kron(same, D0) + np.kron(np.outer(np.ones(len(T)), alpha) - same, np.eye(2))
    return [down, np.kron(T, np.eye(2)) + np.kron(same, D0), *up], [idle, *up]


def priority_queue(longest, capacity, load):
    D0, D1 = batch_stream(load, longest, 1)
    arrivals = qd.MarkedMAP(D0, [D1 / 2, D1 / 2], qd.DiscreteUniform(1, longest))
    return qd.PriorityQueue(arrivals, qd.PhaseType.fit(1, 2), capacity)


def priority_blocks(longest, capacity, load):
    """Level 0 holds the phase of the next low service, so that it has the usual size."""
    D0, D1 = batch_stream(load, longest, 1)
    service = qd.PhaseType.fit(1, 2)
    alpha, T = floats(service.alpha), floats(service.T)
    exits, size, two = -T.sum(axis=1), 1 + 2 * capacity, np.eye(2)
    serve, arrive, free = np.zeros((3, size, size))
    serve[1:, 1:] = np.kron(np.eye(capacity), T) + np.kron(
        np.eye(capacity, k=-1), np.outer(exits, alpha)
    )
    serve[1:3, 0], free[0, 0] = exits, 1
    for high, batch in np.ndindex(capacity + 1, longest):
        target = 2 * min(high + batch + 1, capacity) - 1
        rows = slice(2 * high - 1, 2 * high + 1) if high else 0
        arrive[rows, target : target + 2] += (two if high else alpha) / longest
    quiet = np.kron(np.kron(serve, two) + np.kron(np.eye(size), D0) + np.kron(arrive, D1 / 2), two)
    up = [np.kron(np.kron(np.eye(size), D1 / 2 / longest), two)] * longest
    down = np.kron(np.kron(free, two), np.outer(exits, alpha))
    return [down, quiet + np.kron(np.kron(free, two), T), *up], [quiet, *up]


def paper_queue(table, name, load=None):
    """The exact models of Tables 1 to 3 of van den Hout and Blanc, at their load or another."""
    scv, load = 4 if table == 3 else 2, load or Fraction(7 if table == 1 else 9, 10)
    if name == "mmpp":
        spread, switch = ("15/19", 3 * load / 19) if table == 3 else ("1/2", load / 4)
        rates = [f"{load} * (1 {sign} sqrt({spread}))" for sign in "+-"]
        arrivals = qd.MMPP([[-switch, switch], [switch, -switch]], rates)
    else:
        batch = qd.DiscreteUniform(1, 4 if name == "h2x" else 1)
        arrivals = qd.Renewal(qd.PhaseType.fit(batch.mean() / load, scv), batch)
    return qd.FIFOQueue(arrivals, qd.PhaseType.fit(1, scv))
