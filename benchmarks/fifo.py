"""The multi-class FIFO queue: its two methods, a peer, and the tables of Masuyama and Takine."""

import itertools
import tracemalloc

import numpy as np
from line_solver.lib.thirdparty.butools.queues import MMAPPH1FCFS

import qderive as qd
from benchmarks.timing import race, report, timed

SWITCH = np.array([[-0.1, 0.1], [0.1, -0.1]])
LEFT_OVER = 1e-6


def paper_queue(pattern, services, size, rates=(0.15, 0.15)):
    """Case (pattern, services) of Masuyama's section 2.6, with batches of this mean size."""
    batch = qd.Geometric(size, start=1)
    on = [2 * rate / size for rate in rates]
    if pattern == "I":
        arrivals = qd.superpose(*(qd.MMPP(SWITCH, [each, 0], batch) for each in on))
    else:
        marks = [np.diag([on[0], 0]), np.diag([on[1], 0] if pattern == "P" else [0, on[1]])]
        arrivals = qd.MarkedMAP(SWITCH - sum(marks), marks, batch)
    mixed = qd.Finite({1: rates[0], 4: rates[1]}, normalize=True)
    return qd.FIFOQueue(arrivals, [1, 4] if services == "GD" else mixed)


def shape_of(model):
    """A table with all but LEFT_OVER of the mass."""
    return [part.queue_length.isf(LEFT_OVER / 2) + 1 for part in qd.solve(model).parts]


def joint_law(model, shape, method="auto"):
    return qd.solve(model, method=method).joint().table(shape, atol=LEFT_OVER / 1000)


def all_means():
    settings = itertools.product(
        "PIN", ("GD", "GI"), (1, 2, 3, 4, 5, 10), ((0.15, 0.15), (0.4, 0.1))
    )
    return [qd.solve(paper_queue(*each)).queue_length.mean() for each in settings]


def race_per_class():
    source = qd.superpose(qd.MMPP(SWITCH, [0.6, 0]), qd.MMPP(SWITCH, [0.3, 0.1]))
    starts, rates = [[0.7, 0.3], [1.0, 0.0]], [[[-2.0, 0], [0, -0.5]], [[-0.8, 0.8], [0, -0.8]]]
    marks = [np.kron(np.diag([0.6, 0]), np.eye(2)), np.kron(np.eye(2), np.diag([0.3, 0.1]))]
    hidden = np.kron(SWITCH, np.eye(2)) + np.kron(np.eye(2), SWITCH) - sum(marks)

    def ours():
        result = qd.solve(qd.FIFOQueue(source, list(map(qd.PhaseType, starts, rates))))
        return [part.queue_length.pmf(np.arange(500)) for part in result.parts]

    def peer():
        given = ([np.asmatrix(each) for each in part] for part in ([hidden, *marks], starts, rates))
        return MMAPPH1FCFS(*given, "ncDistr", 500)

    def agree(found, expected):
        np.testing.assert_allclose(np.ravel(found), np.ravel(expected), rtol=1e-6, atol=1e-14)

    race("two-class MMAP/PH/1, 500 terms each", ours, "line-solver", peer, agree, 5)


def run():
    model = paper_queue("I", "GD", 2)
    shape = shape_of(model)
    race(
        "joint law of (I, GD), g = 2",
        lambda: joint_law(model, shape),
        "method='recursion'",
        lambda: joint_law(model, shape, "recursion"),
        lambda found, expected: np.testing.assert_allclose(
            found, expected, rtol=0, atol=LEFT_OVER / 500
        ),
        20,
    )
    race_per_class()
    report("the 72 means of Tables 2.4 and 2.5", timed(all_means)[1], 2)
    model = paper_queue("I", "GD", 10)
    tracemalloc.start()
    table, duration = timed(lambda: qd.solve(model).joint().table(shape_of(model)), 1)
    assert table.sum() > 1 - LEFT_OVER
    note = f", table {table.shape}, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
    tracemalloc.stop()
    report("joint law of (I, GD), g = 10, every entry to 10 digits", duration, 15, note)
