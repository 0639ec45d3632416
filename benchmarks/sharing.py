"""The sojourn tail under processor sharing: section 5.4.3 of Masuyama's thesis, p = 0.9."""

import numpy as np
from line_solver.api.mam.mapm1ps import map_m1ps_sojourn
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import qderive as qd
from benchmarks.timing import race, report, timed

QUIET, ARRIVING = np.diag([-2, -0.5]), np.array([[1.8, 0.2], [0.05, 0.45]])
TIMES = np.linspace(0, 200, 100)
ACCURACY = 1e-10  # relative, as float64 promises


def sojourn_time(digits=None):
    queue = qd.ProcessorSharingQueue(qd.MAP(QUIET, ARRIVING), qd.Exponential(1))
    return qd.solve(queue, digits).sojourn_time


def truncated_tail(levels):
    """The stationary queue by a sparse solve, then one call of expm_multiply for all times."""
    same, others, each = np.eye(2), np.arange(1, levels), sparse.eye(levels)
    arrivals = sparse.kron(each, QUIET) + sparse.kron(sparse.eye(levels, k=1), ARRIVING)
    queue = arrivals + sparse.kron(sparse.eye(levels, k=-1), same)
    queue = (queue - sparse.diags(np.ravel(queue.sum(axis=1)))).T.tocsc()
    rows = np.append(1, spsolve(queue[1:, 1:], -queue[1:, [0]].toarray()))
    start = (rows.reshape(levels, 2) @ ARRIVING).ravel()
    tagged = arrivals + sparse.kron(sparse.diags(others / (others + 1), -1) - each, same)
    columns = expm_multiply(tagged.tocsr(), np.ones(2 * levels), 0, TIMES[-1], len(TIMES))
    return columns @ start / start.sum()


def agree(found, expected):
    np.testing.assert_allclose(found, expected, rtol=ACCURACY, atol=0)


def run():
    # The peer is told the fewest levels that reach the accuracy, at no cost in time.
    tail = sojourn_time().sf(TIMES)
    levels = next(
        n for n in range(200, 2000, 25) if abs(truncated_tail(n) / tail - 1).max() < ACCURACY
    )
    race(
        "100 points of the sojourn tail on [0, 200]",
        lambda: sojourn_time().sf(TIMES),
        f"expm_multiply on {levels} levels",
        lambda: truncated_tail(levels),
        agree,
        1,
    )
    value, duration = timed(lambda: map_m1ps_sojourn(QUIET, ARRIVING, 1.0, [50.0]))
    error = abs(np.ravel(value)[0] / sojourn_time().sf(50) - 1)
    report("line-solver's map_m1ps_sojourn, x = 50 alone", duration, note=f", off by {error:.0e}")
    report("the same point here", timed(lambda: sojourn_time().sf(50))[1])
    report("the same point here, to 30 digits", timed(lambda: sojourn_time(30).sf(50))[1])
