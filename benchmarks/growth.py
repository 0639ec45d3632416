"""Processor time and peak memory at the usual size and at ten times it, in each direction.

Each job runs in a process of its own, after a small run of it has done the imports.
"""

import multiprocessing
import resource
import sys
import time

import numpy as np

import qderive as qd
from benchmarks.timing import forget, seconds

GEOMETRIC = qd.Geometric("3/5", start=0)
BURSTS = qd.DBMAP.modulated("[0.8 0.2; 0.2 0.8]", [qd.Poisson(1.2), qd.Poisson(0.7)])
TWO = qd.superpose(qd.PoissonProcess(0.3), qd.PoissonProcess(0.4))
SERVICES = [qd.Exponential(1), qd.Erlang(2, 2)]


def qbd_phases(size):
    down, moves, up = np.random.default_rng(0).random((3, size, size))
    local = moves - np.diag((1.25 * down + moves + up).sum(axis=1))
    return qd.solve(qd.QBD(down=1.25 * down, local=local, up=up)).level.mean()


def service_phases(size):
    queue = qd.FIFOQueue(qd.MMPP("[-1 1; 1 -1]", [0.5, 1]), qd.Erlang(size, size))
    return qd.solve(queue).queue_length.mean()


def many_servers(size):
    return qd.SlottedQueue(qd.Poisson(f"0.9 * {size}"), servers=size)


def servers(size):
    return qd.solve(many_servers(size)).queue_length.mean()


def unknowns(size):
    return qd.derive(many_servers(size)).queue_length.mean().evalf(30)


def solved_digits(size):
    return qd.solve(qd.GatedQueue(GEOMETRIC, 1, 5), digits=size).waiting_time.mean()


def derived_digits(size):
    return qd.derive(qd.GatedQueue(GEOMETRIC, 1, 5)).waiting_time.mean().evalf(size)


def probabilities(size):
    return qd.solve(qd.SlottedQueue(qd.Poisson(0.99))).queue_length.pmf(range(size)).sum()


def joint_cells(size):
    return qd.solve(qd.FIFOQueue(TWO, SERVICES)).joint().table(round(size**0.5)).sum()


def capacity(size):
    return qd.solve(qd.SlottedBuffer(BURSTS, size)).queue_length.mean()


def high_capacity(size):
    return qd.solve(qd.PriorityQueue(TWO, SERVICES, size)).queue_length.mean()


def formula_terms(size):
    text = " + ".join(f"({2 * k}/{size * (size + 1)}) z^{k}" for k in range(1, size + 1))
    return qd.analyze(text).var()


def simulated_steps(size):
    return qd.simulate(qd.GatedQueue(GEOMETRIC, 1, 5), 1, length=size).work.mean().value


USUAL = {
    qbd_phases: 50,
    service_phases: 20,
    servers: 50,
    unknowns: 20,
    solved_digits: 50,
    derived_digits: 50,
    probabilities: 10_000,
    joint_cells: 1000,
    capacity: 1000,
    high_capacity: 50,
    formula_terms: 50,
    simulated_steps: 200_000,
}


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def measured(job, size):
    job(max(USUAL[job] // 10, 2))
    forget()
    memory, start = peak_megabytes(), time.process_time()
    if not float(job(size)) > 0:
        raise ValueError(f"{job.__name__} has no positive value at {size}")
    return time.process_time() - start, peak_megabytes() - memory


def run():
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for job, size in USUAL.items():
            (short, little), (long, much) = (
                pool.apply(measured, (job, n)) for n in (size, 10 * size)
            )
            print(
                f"  {job.__name__.replace('_', ' ')}, {size:,} to {10 * size:,}: "
                f"{seconds(short)} to {seconds(long)} ({long / short:.3g} times); "
                f"{little:.0f} to {much:.0f} MB more",
                flush=True,
            )
