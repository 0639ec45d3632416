import brute_force
import numpy as np
import pytest
from cases import cases, close, matches, same_digits

import qderive as qd


def priority(case):
    given = case["parameters"]
    counts = {(k, 0): block for k, block in enumerate(given["D_high"], 1)}
    counts |= {(0, k): block for k, block in enumerate(given["D_low"], 1)}
    services = [qd.PhaseType(given["alpha"], given["T"]), qd.PhaseType(given["beta"], given["S"])]
    return qd.PriorityQueue(qd.MarkedMAP.from_counts(given["D0"], counts), services, given["C"])


@cases("continuous", "priority")
def test_reference_values(case):
    result = qd.solve(priority(case))
    high, low = (part.queue_length for part in result.parts)
    found = {
        "mean_high": high.mean,
        "mean_low": low.mean,
        "variance_low": low.var,
        "p_empty": lambda: result.joint("queue_length").pmf(0, 0),
        "p_no_low": lambda: low.pmf(0),
        "p_high_full": lambda: high.pmf(case["parameters"]["C"]),
        "loss_fraction": lambda: result.loss_probability,
        "full_rate": lambda: result.full_rate,
    }
    for name in case["values"]:
        matches(case, name, found[name]())
    # The large chain must reproduce the high class, down to its smallest probability.
    joint, top = result.joint("queue_length"), case["parameters"]["C"]
    close(joint.moment(2, 0), high.moment(2))
    close(joint.table((top + 1, int(low.isf(1e-13)) + 40 * 15)).sum(axis=1)[:3], high.pmf(range(3)))
    close(result.queue_length.mean(), high.mean() + low.mean())


def paper_model(load, longest, capacity):
    stream = qd.MAP.fit(mean=f"({longest} + 1)/2/{load}", scv=5, decay="1/2")
    arrivals = qd.MarkedMAP(stream.D0, [stream.D1 / 2] * 2, qd.DiscreteUniform(1, longest))
    return qd.PriorityQueue(arrivals, qd.PhaseType.fit(1, 2), capacity)


def test_a_loss_rate_below_the_rounding_error():
    model = paper_model(0.1, 5, 50)
    close(qd.solve(model).full_rate, 1.7266e-18, 3e-5)
    close(qd.solve(model).full_rate, qd.solve(model, digits=30).full_rate, 1e-12)


def test_every_method_of_the_paper_gives_the_same_law():
    model = paper_model(0.7, 3, 6)
    expected = qd.solve(model, digits=30).parts[1].queue_length
    for method in (
        "auto",
        "censoring-schur+original",
        "censoring+censored",
        "censoring+block-sylvester",
    ):
        close(qd.solve(model, method=method).parts[1].queue_length.sf(150), expected.sf(150))
    found = qd.solve(model, 30, "censoring+block-sylvester").parts[1].queue_length
    same_digits(found.pmf(12), expected.pmf(12), 30)


@pytest.mark.parametrize("low_batch", [[0, 0.5, 0.5], None], ids=["bounded", "geometric"])
def test_joint_law_against_a_state_by_state_chain(low_batch):
    sizes = low_batch or [0, *(0.8 * 0.2 ** np.arange(30))]

    def moves(state):
        high, low = state
        yield (min(high + 2, 3), low), 0.3
        yield from (((high, min(low + k, 150)), 0.2 * p) for k, p in enumerate(sizes))
        yield ((high - 1, low), 2.0) if high else ((0, max(low - 1, 0)), 1.0)

    law = brute_force.explore((0, 0), moves)
    batch = qd.Finite(dict(enumerate(sizes))) if low_batch else qd.Geometric(p=0.8, start=1)
    arrivals = qd.superpose(qd.PoissonProcess(0.3, 2), qd.PoissonProcess(0.2, batch))
    result = qd.solve(qd.PriorityQueue(arrivals, [qd.Exponential(2), qd.Exponential(1)], 3))
    close(
        result.joint().table((5, 20)), [[law.get((i, j), 0) for j in range(20)] for i in range(5)]
    )
    close(result.joint().moment(1, 1), sum(i * j * p for (i, j), p in law.items()))
    close(
        result.queue_length.pmf(range(20)),
        brute_force.tally(((sum(n), p) for n, p in law.items()), 20),
    )


def test_mean_sojourn_times_of_mm1_priority():
    arrivals = qd.superpose(qd.PoissonProcess(0.25), qd.PoissonProcess(0.5))
    result = qd.solve(qd.PriorityQueue(arrivals, qd.Exponential(1), 60))
    close([part.sojourn_time.mean() for part in result.parts], [4 / 3, 16 / 3], 1e-12)
    close(result.sojourn_time.mean(), 4, 1e-12)
    with pytest.raises(qd.UnsupportedError, match="only the mean"):
        result.sojourn_time.var()


def test_stability_counts_only_the_high_customers_who_are_accepted():
    def model(low):
        arrivals = qd.superpose(qd.PoissonProcess(3), qd.PoissonProcess(low))
        return qd.PriorityQueue(arrivals, qd.Exponential(1), 1)

    close(qd.solve(model(0.2)).queue_length.pmf(0), 0.05)
    with pytest.raises(qd.UnstableError, match=r"load is 1\.05"):
        qd.solve(model(0.3))
