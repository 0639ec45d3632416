"""Chains built state by state from the rules of a queue. Nothing here uses qderive."""

from collections import defaultdict

import numpy as np


def stationary(matrix):
    """GTH elimination. State 0 must be reachable from every state."""
    matrix = np.array(matrix, dtype=float)
    for k in range(len(matrix) - 1, 0, -1):
        matrix[:k, k] /= matrix[k, :k].sum()
        sources = np.flatnonzero(matrix[:k, k])
        matrix[sources, :k] += np.outer(matrix[sources, k], matrix[k, :k])
    weights = np.ones(len(matrix))
    for k in range(1, len(matrix)):
        weights[k] = weights[:k] @ matrix[:k, k]
    return weights / weights.sum()


def explore(start, moves):
    """The stationary law of the states reached from a recurrent start, as a dict.

    ``moves(state)`` yields (next state, probability or rate).
    """
    index, states, entries = {start: 0}, [start], []
    for state in states:
        for target, weight in moves(state):
            if weight > 0:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                entries.append((index[state], index[target], weight))
    matrix = np.zeros((len(states), len(states)))
    for source, target, weight in entries:
        matrix[source, target] += weight
    return dict(zip(states, stationary(matrix), strict=True))


def tally(pairs, size):
    """The normalized law on 0..size-1 of (value, weight) pairs."""
    totals = defaultdict(float)
    for value, weight in pairs:
        totals[value] += weight
    return np.array([totals[value] for value in range(size)]) / sum(totals.values())


def buffer(blocks, capacity, timing):
    def slots(state):
        number, phase = state
        room = capacity - (number if timing == "late" else max(number - 1, 0))
        for count, block in enumerate(blocks):
            for after, weight in enumerate(block[phase]):
                yield (
                    count,
                    min(count, room),
                    (max(number - 1, 0) + min(count, room), after),
                    weight,
                )

    law = explore((0, 0), lambda state: ((each[2], each[3]) for each in slots(state)))
    flows = [(n, *each[:3], p * each[3]) for (n, j), p in law.items() for each in slots((n, j))]
    waits = ((max(n - 1, 0) + k, w) for n, _, taken, _, w in flows for k in range(taken))
    return {
        "queue_length": tally(((n, p) for (n, _), p in law.items()), capacity + 1),
        "waiting_time": tally(waits, capacity + 1),
        "queue_length_at_departures": tally(
            ((after[0], w) for n, _, _, after, w in flows if n), capacity + 1
        ),
        "loss": sum((count - taken) * w for _, count, taken, _, w in flows)
        / sum(count * w for _, count, _, _, w in flows),
    }


def many_servers(batch, servers, cap):
    """``batch`` lists the probabilities of 0, 1, ... arrivals."""

    def moves(number):
        return ((min(max(number - servers, 0) + k, cap), p) for k, p in enumerate(batch))

    law = explore(int(np.flatnonzero(batch)[0]), moves)
    waits = (
        ((max(n - servers, 0) + place) // servers, p * q)
        for n, p in law.items()
        for count, q in enumerate(batch)
        for place in range(count)
    )
    leaving = ((after, min(n, servers) * p * q) for n, p in law.items() for after, q in moves(n))
    return {
        "queue_length": tally(law.items(), cap + 1),
        "waiting_time": tally(waits, cap + 1),
        "queue_length_at_departures": tally(leaving, cap + 1),
    }


def one_server(batch, service, cap):
    """The state is the number in the system and the slots left of the current service."""

    def moves(state):
        number, left = state
        for count, p in enumerate(batch):
            after = min(number - (left == 1) + count, cap)
            if left > 1 or after == 0:
                yield (after, max(left - 1, 0)), p
            else:
                yield from (((after, slots), p * q) for slots, q in enumerate(service))

    law = explore((0, 0), moves)
    leaving = (
        (to[0], p * q) for state, p in law.items() if state[1] == 1 for to, q in moves(state)
    )
    return {
        "queue_length": tally(((n, p) for (n, _), p in law.items()), cap + 1),
        "queue_length_at_departures": tally(leaving, cap + 1),
    }


def _levels(boundary_size, size, top, placed):
    """The stationary rows of a chain from ``(from level, to level, block)``, cut at the top."""
    starts = [0, *(boundary_size + size * np.arange(top + 1))]
    matrix = np.zeros((starts[-1], starts[-1]))
    for source, target, block in placed:
        target = min(target, top)
        matrix[starts[source] : starts[source + 1], starts[target] : starts[target + 1]] += block
    np.fill_diagonal(matrix, 0)
    return np.split(stationary(matrix), starts[1:-1])


def mg1_levels(blocks, boundary, down, top):
    placed = [(0, k, block) for k, block in enumerate(boundary)] + [(1, 0, down)]
    placed += [
        (n, n + k - 1, a) for n in range(1, top + 1) for k, a in enumerate(blocks) if n + k > 1
    ]
    return _levels(len(boundary[0]), len(down), top, placed)


def gm1_levels(blocks, boundary, rise, top):
    placed = [(k, 0, block) for k, block in enumerate(boundary)] + [(0, 1, rise)]
    placed += [(n, n + 1 - k, a) for n in range(1, top + 1) for k, a in enumerate(blocks) if n >= k]
    return _levels(len(rise), len(blocks[0]), top, placed)
