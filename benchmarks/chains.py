"""Structured chains against line-solver and most-queue."""

import tracemalloc
from functools import partial

import numpy as np
from line_solver.lib.thirdparty import smc
from line_solver.lib.thirdparty.butools.mam import MG1StationaryDistr
from most_queue.theory.matrix.qbd import QBDSolver

import qderive as qd
from benchmarks import paper_models
from benchmarks.timing import race, report, timed

LEFT_OVER = 1e-10


def by_qderive(A, B):
    result = qd.solve(qd.MG1Chain(A, B))
    return result.G, result.pi(np.arange(result.level.isf(LEFT_OVER) + 1))


def uniformized(A, B):
    """The peer takes probabilities. They are prepared outside its time."""
    speed, same = -1.01 * min(A[1].diagonal().min(), B[0].diagonal().min()), np.eye(len(A[0]))
    if speed <= 0:
        return A, B
    return [a / speed + same * (k == 1) for k, a in enumerate(A)], [
        b / speed + same * (k == 0) for k, b in enumerate(B)
    ]


def by_line_solver(A, B):
    G = smc.mg1_fi(np.hstack(A), mode="ShiftU-Based")
    A, B = ([np.asmatrix(block) for block in part] for part in (A, B))
    law = MG1StationaryDistr(A, B, np.asmatrix(G), K=10**6, prec=LEFT_OVER)
    return G, np.asarray(law).reshape(-1, len(G))


def same_chain(found, expected):
    np.testing.assert_allclose(found[0], expected[0], rtol=0, atol=1e-9)
    same_levels(found[1].sum(axis=1), expected)


def same_levels(found, expected):
    assert abs(len(found) - len(expected[1])) <= 0.1 * len(found)
    count = min(len(found), len(expected[1]))
    np.testing.assert_allclose(found[:count], expected[1][:count].sum(axis=1), rtol=1e-6, atol=0)


def race_blocks(name, blocks, target):
    peer = partial(by_line_solver, *uniformized(*blocks))
    race(name, partial(by_qderive, *blocks), "line-solver", peer, same_chain, target)


def random_chain(size, count, load):
    blocks = (
        np.random.default_rng(0).random((count, size, size))
        * 0.7 ** np.arange(count)[:, None, None]
    )
    blocks[0] *= (np.arange(1, count - 1) @ blocks[2:].sum(axis=2) / blocks[0].sum(axis=1) / load)[
        :, None
    ]
    blocks /= blocks.sum(axis=(0, 2))[:, None]
    return list(blocks), [blocks[0] + blocks[1], *blocks[2:]]


def race_qbd(size, target):
    (down, local, up), _ = random_chain(size, 3, 0.9)
    local = local - np.eye(size)

    def ours():
        result = qd.solve(qd.QBD(down=down, local=local, up=up))
        return result.G, result.pi(np.arange(100))

    def peer():
        solver = QBDSolver(up, local, down, local + down, up, down)
        solver.solve()
        return solver.level_probs(100)

    def agree(found, expected):
        np.testing.assert_allclose(found[1], expected, rtol=1e-8, atol=0)

    race(f"dense QBD, m = {size}, G and 100 levels", ours, "most-queue", peer, agree, target)


def law_of(distribution):
    return distribution.pmf(np.arange(distribution.isf(LEFT_OVER) + 1))


def priority_growth():
    for capacity in (125, 250, 500):
        model = paper_models.priority_queue(5, capacity, 0.9)

        def solve(model=model):
            return law_of(qd.solve(model).parts[1].queue_length)

        duration = timed(solve, 2)[1]
        tracemalloc.start()
        solve()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        report(
            f"priority queue, C = {capacity}, m = {4 + 8 * capacity}",
            duration,
            note=f", {peak / 1e6:.0f} MB",
        )


def run():
    race_blocks("10 phases, 30 blocks, load 0.9", random_chain(10, 30, 0.9), 10)
    blocks = paper_models.fifo_blocks(50, 10, 0.9)
    race_blocks("section 4.2, n_s = 50, L = 10", blocks, 5)
    build = paper_models.fifo_queue(50, 10, 0.9)
    peer = partial(by_line_solver, *uniformized(*blocks))
    race(
        "the same as a FIFOQueue",
        lambda: law_of(qd.solve(build()).queue_length),
        "line-solver",
        peer,
        same_levels,
        30,
    )
    for longest, capacity in ((5, 20), (15, 50)):
        race_blocks(
            f"section 4.3, L = {longest}, C = {capacity}",
            paper_models.priority_blocks(longest, capacity, 0.9),
            5,
        )
    for size, target in ((2, 1 / 1.5), (10, 1 / 1.5), (100, 1)):
        race_qbd(size, target)
    priority_growth()
