"""Processor sharing and random order of service."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import qderive as qd
from tests.cases import cases, close, matches, same_digits

UNIT = qd.Exponential(1)
SHORT_BATCH = qd.Geometric("3/2", start=1)
SWITCH = np.array([[-0.1, 0.1], [0.2, -0.2]])
BATCHES = np.array(
    [
        [[-1.1, 0.2], [0.1, -0.4]],
        [[0.3, 0.1], [0.0, 0.1]],
        [[0.1, 0.2], [0.05, 0.05]],
        [[0.2, 0.0], [0.1, 0.0]],
    ]
)


def sharing(arrivals, rate=1, digits=None):
    return qd.solve(qd.ProcessorSharingQueue(arrivals, qd.Exponential(rate)), digits)


def random_order(arrivals, rate=1, digits=None):
    return qd.solve(qd.RandomOrderQueue(arrivals, qd.Exponential(rate)), digits)


def tail_given(result, found, x, **condition):
    is_sharing = isinstance(result.model, qd.ProcessorSharingQueue)
    ask = result.sojourn_time_given if is_sharing else result.waiting_time_given
    return ask(found, **condition).sf(x)


def disguised(rate, batch=1):
    """A Poisson process with two phases, which takes the routes for several phases."""
    return qd.MMPP(SWITCH, [rate, rate], batch)


class BruteForce:
    """The chains of the queue and of a tagged customer, cut at a level and solved directly."""

    def __init__(self, blocks, rate, levels=300):
        self.blocks, self.rate, self.levels, self.size = blocks, rate, levels, len(blocks[0])
        same, others = sparse.eye(self.size), np.arange(1, levels)
        arrivals = sum(sparse.kron(sparse.eye(levels, k=m), D) for m, D in enumerate(blocks))
        queue = arrivals + rate * sparse.kron(sparse.eye(levels, k=-1), same)
        queue = (queue - sparse.diags(np.ravel(queue.sum(axis=1)))).T.tocsc()
        rows = np.append(1, spsolve(queue[1:, 1:], -queue[1:, [0]].toarray()))
        self.rows = (rows / rows.sum()).reshape(levels, -1)
        leaving = sparse.diags(others / (others + 1), -1) - sparse.eye(levels)
        self.tagged = (arrivals + rate * sparse.kron(leaving, same)).tocsc()

    def start(self, is_sharing, found=None, batch=None, phase=None):
        """Every member of every batch is placed by the rules of the queue."""
        start, total = np.zeros((self.levels + len(self.blocks), self.size)), 0
        for present in range(self.levels) if found is None else [found]:
            for size in range(1, len(self.blocks)) if batch is None else [batch]:
                flow = self.rows[present] @ self.blocks[size]
                flow = flow if phase is None else flow * np.eye(self.size)[phase]
                total += size * flow.sum()
                if is_sharing:
                    start[present + size - 1] += size * flow
                elif present + size > 1:
                    start[present + size - 2] += (size - (present == 0)) * flow
        return start[: self.levels].ravel() / total

    def tail(self, start, times):
        return [start @ expm_multiply(self.tagged * x, np.ones(len(start))) for x in times]

    def moment(self, start, order):
        column = np.ones(len(start))
        for k in range(1, order + 1):
            column = spsolve(-self.tagged, k * column)
        return start @ column

    def lst(self, start, s):
        system = (s * sparse.eye(len(start)) - self.tagged).tocsc()
        return 1 - s * start @ spsolve(system, np.ones(len(start), dtype=complex))


@cases("continuous", "processor_sharing")
@pytest.mark.parametrize("digits", [None, pytest.param(15, marks=pytest.mark.slow)])
def test_reference(case, digits):
    given = qd.BMAP(case["parameters"]["D"]), case["parameters"]["mu"], digits
    shared, drawn = sharing(*given), random_order(*given)
    found = {
        "sojourn_mean": shared.sojourn_time.mean(),
        "sojourn_second_moment": shared.sojourn_time.moment(2),
        "mean": shared.queue_length.mean(),
        "p0": drawn.queue_length.pmf(0),
        "ros_wait_mean": drawn.waiting_time.mean(),
        **{f"sojourn_tail@x={x}": shared.sojourn_time.sf(x) for x in (50, 10, 1)},
        **{f"ros_wait_tail@x={x}": drawn.waiting_time.sf(x) for x in (50, 10, 1, 0)},
    }
    for name in case["values"]:
        matches(case, name, found[name])


def pollaczek_tail(load, x):
    """M/M/1 with unit service: Pollaczek's integral for a positive wait in random order."""
    load, root = mpmath.mpf(load), mpmath.sqrt(mpmath.mpf(load))
    decay = (1 - root) ** 2  # taken out, since quad aims at an absolute error

    def integrand(angle):
        rate = 1 + load - 2 * root * mpmath.cos(angle)
        turn = mpmath.atan2(mpmath.sin(angle), mpmath.cos(angle) - root)
        cotangent = mpmath.cot(angle)
        weight = mpmath.exp((2 * turn - angle) * cotangent) / (
            1 + mpmath.exp(mpmath.pi * cotangent)
        )
        return weight * mpmath.sin(angle) * mpmath.exp((decay - rate) * x) / rate**2

    cuts = [0, *(mpmath.pi / 2 ** mpmath.mpf(k / 2) for k in range(24, -1, -1))]
    return 2 * (1 - load) * mpmath.quad(integrand, cuts) * mpmath.exp(-decay * x)


def test_load_near_one():
    law = sharing(qd.PoissonProcess(0.99)).sojourn_time
    assert law.sf(0) == 1
    close([law.mean(), law.moment(2)], [100, 4 / (0.01**2 * 1.01)], 1e-12)
    times = [1e-3, 1, 100, 2000]
    close(law.sf(times), [pollaczek_tail(0.99, x) for x in times])
    close(sharing(disguised(0.99)).sojourn_time.moment(2), 4 / (0.01**2 * 1.01))
    precise = sharing(qd.PoissonProcess(0.99), digits=30).sojourn_time
    assert precise.sf(0) == 1
    same_digits(precise.mean(), 100, 30)


def test_digits_and_far_tails():
    with mpmath.workdps(45):
        expected = [pollaczek_tail("0.25", x) for x in (3, 200)]
    shared = sharing(qd.PoissonProcess("1/4"), digits=30).sojourn_time.sf([3, 200])
    waits = random_order(disguised("1/4"), digits=30).waiting_time.sf(3)
    for found, value in zip(shared, expected, strict=True):
        same_digits(found, value, 30)
    with mpmath.workdps(45):
        same_digits(waits, expected[0] / 4, 30)
    assert expected[1] < 1e-25
    close(sharing(disguised(0.25)).sojourn_time.sf([3, 200]), expected, 1e-11)


@pytest.mark.parametrize("queue", [sharing, random_order])
def test_batches_against_brute_force(queue):
    brute, result = BruteForce(BATCHES, 1.4), queue(qd.BMAP(list(BATCHES)), 1.4)
    law = result.sojourn_time if queue is sharing else result.waiting_time
    start = brute.start(queue is sharing)
    close(law.moment([1, 2, 3, 6]), [brute.moment(start, k) for k in (1, 2, 3, 6)], 1e-9)
    close(law.cdf([0.3, 20]), 1 - np.array(brute.tail(start, [0.3, 20])))
    close(law.pdf(2), -start @ brute.tagged @ expm_multiply(2 * brute.tagged, start * 0 + 1))
    close(brute.tail(start, law.isf([0.5, 0.01])), [0.5, 0.01])
    for s in (0.5, 1 + 2j, -0.005):
        np.testing.assert_allclose(law.lst(s), brute.lst(start, s), rtol=1e-10, atol=0)
    for found in (0, 1, 7):
        for condition in ({}, {"batch": 2}, {"phase": 1}, {"batch": 3, "phase": 0}):
            expected = brute.tail(brute.start(queue is sharing, found, **condition), [0, 4])
            close(tail_given(result, found, [0, 4], **condition), expected)


@pytest.mark.parametrize("queue", [sharing, random_order])
def test_batches_without_a_bound(queue):
    rates = np.diag([0.1, 0.4])
    blocks = [SWITCH - rates, *(rates * (2 / 3) * (1 / 3) ** m for m in range(36))]
    brute, result = BruteForce(blocks, 1, 150), queue(qd.MMPP(SWITCH, [0.1, 0.4], SHORT_BATCH))
    law = result.sojourn_time if queue is sharing else result.waiting_time
    start = brute.start(queue is sharing)
    close(law.sf([0, 1, 20]), brute.tail(start, [0, 1, 20]))
    close(law.moment(2), brute.moment(start, 2))
    close(tail_given(result, 2, [3]), brute.tail(brute.start(queue is sharing, 2), [3]))


def test_a_very_rare_large_batch_counts_where_its_size_is_magnified():
    batch = qd.Finite({1: "1 - 1e-20", 100: "1e-20"})
    model = qd.ProcessorSharingQueue(qd.PoissonProcess(0.1, batch), UNIT)
    law, plain = (sharing(disguised(0.1, each)).sojourn_time for each in (batch, 1))
    close(law.moment(12), qd.derive(model).sojourn_time.moment(12))
    assert law.moment(12) > 1.000001 * plain.moment(12)
    blocks = np.zeros((101, 1, 1))
    blocks[[0, 1, 100], 0, 0] = -0.1, 0.1, 1e-21
    brute, counts = BruteForce(blocks, 1, 600), np.arange(1, 600)
    for n in counts:  # the flow across each cut, which keeps the tiny probabilities accurate
        brute.rows[n] = 0.1 * brute.rows[n - 1] + 1e-21 * brute.rows[max(0, n - 100) : n].sum()
    close(law.lst(-0.28), brute.lst(brute.start(True), -0.28).real)


def test_phases_that_are_never_seen_change_nothing():
    result, plain = sharing(qd.MMPP([[-1, 1], [0, 0]], [5, 0.5])), sharing(qd.PoissonProcess(0.5))
    for law in (result.sojourn_time, plain.sojourn_time):
        close([law.sf(100), law.var()], [pollaczek_tail(0.5, 100), 20 / 3])
    close(result.sojourn_time.lst(-0.08), plain.sojourn_time.lst(-0.08))
    with pytest.raises(qd.ModelError, match="no customer"):
        tail_given(result, 1, 1, batch=1, phase=0)


def test_the_bound_holds_and_is_reported():
    result = sharing(qd.BMAP(list(BATCHES)), 1.4)
    assert result.info.bound is None
    smallest = result.sojourn_time.sf([1, 300])[1]
    assert 0 < result.info.bound < 1e-15 * smallest
    assert "uniformization" in result.info.method


@pytest.mark.parametrize("batch", [qd.DiscreteUniform(1, 3), qd.Geometric(2, start=1)], ids=str)
def test_the_bound_covers_a_coarse_truncation(batch):
    from qderive.numeric.times.sharing.drawn import _Run

    result = sharing(qd.MMPP(SWITCH, [0.2, 0.6], batch))
    truth = result.sojourn_time.sf([0.5, 5, 50])
    run = _Run(result._road.holder(("sojourn_time",)), 10)
    run.extend(50)
    found, bound = run.values("sf", [0.5, 5, 50])
    assert 1e-9 < abs(truth - found).max() <= bound < 0.05


def test_sojourn_in_random_order_is_the_wait_and_a_service():
    result = random_order(qd.BMAP(list(BATCHES)), 1.4)
    wait, sojourn, times = result.waiting_time, result.sojourn_time, [0, 0.5, 30]
    close(sojourn.pdf(times), 1.4 * (sojourn.sf(times) - wait.sf(times)))
    close(sojourn.var(), wait.var() + 1 / 1.4**2)
    close(sojourn.lst(2), wait.lst(2) * 1.4 / 3.4)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    close(sojourn.cdf(2), weights @ sojourn.pdf(1 + nodes))


def test_measures_that_the_order_of_service_leaves_alone():
    arrivals = qd.MMPP(SWITCH, [0.1, 0.4], SHORT_BATCH)
    fifo, shared = qd.solve(qd.FIFOQueue(arrivals, UNIT)), sharing(arrivals)
    for name in ("queue_length", "queue_length_at_departures"):
        close(getattr(shared, name).pmf(range(9)), getattr(fifo, name).pmf(range(9)))
    close(shared.work.mean(), shared.queue_length.mean())
    close(random_order(arrivals).waiting_time.mean(), fifo.waiting_time.mean())
    close(random_order(arrivals).waiting_time.cdf(0), fifo.waiting_time.cdf(0))


def test_classes_are_counted_together():
    both = sharing(qd.superpose(qd.PoissonProcess(0.2), qd.PoissonProcess(0.3)))
    close(both.sojourn_time.sf(4), pollaczek_tail(0.5, 4))
    pairs = sharing(qd.MarkedMAP.from_counts([[-0.2]], {(1, 1): [[0.2]]}))
    close(pairs.sojourn_time.sf(4), sharing(qd.PoissonProcess(0.2, 2)).sojourn_time.sf(4))


def test_extreme_times():
    law = sharing(qd.PoissonProcess(0.2)).sojourn_time
    first_rate = -0.8 * np.log(0.8) / 0.2  # the mean of 1 / (1 + the number found)
    close([law.pdf(0), law.cdf(1e-40)], [first_rate, 1e-40 * first_rate])
    assert (law.sf(1e12), law.cdf(1e12), law.sf(-1), law.ppf(0)) == (0, 1, 1, 0)
    assert tail_given(random_order(qd.PoissonProcess(0.2)), 0, 0) == 0


def test_derived_moments():
    lam, mu, n = sympy.symbols("lam mu n")
    result = qd.derive(qd.ProcessorSharingQueue(qd.PoissonProcess(lam), qd.Exponential(mu)))
    law, load = result.sojourn_time, lam / mu
    assert sympy.cancel(law.mean() - 1 / (mu - lam)) == 0
    assert sympy.cancel(law.var() - (2 + load) / (2 - load) / (mu - lam) ** 2) == 0
    assert sympy.cancel(result.sojourn_time_given(n).mean() - (n + 2) / (2 * mu - lam)) == 0
    assert "E(W**2)" in str(result)
    assert result.latex()
    with pytest.raises(qd.UnsupportedError, match="use solve"):
        law.sf(1)


def test_derived_moments_with_batches():
    batch = qd.Finite({0: "1/4", 1: "1/4", 3: "1/2"})
    model = qd.ProcessorSharingQueue(qd.PoissonProcess("1/5", batch), qd.Exponential("3/2"))
    exact = qd.derive(model).sojourn_time
    by_levels = sharing(disguised("1/5", batch), Fraction(3, 2), 30).sojourn_time
    for order in (5, 2, 1):
        same_digits(by_levels.moment(order), exact.moment(order), 30)
    close(qd.solve(model).sojourn_time.moment([2, 5]), exact.moment([2, 5]), 1e-13)
    assert qd.verify(model).digits["transform"] >= 29


def test_the_law_given_the_number_found():
    model = qd.ProcessorSharingQueue(qd.PoissonProcess("1/5", SHORT_BATCH), UNIT)
    exact = qd.derive(model).sojourn_time_given(40)
    law = pickle.loads(pickle.dumps(sharing(disguised("1/5", SHORT_BATCH)).sojourn_time_given(40)))
    close([law.mean(), law.moment(3), law.sf(law.isf(0.1))], [exact.mean(), exact.moment(3), 0.1])
    same_digits(qd.solve(model, 30).sojourn_time_given(40).var(), exact.var(), 30)
    waits = random_order(qd.PoissonProcess(0.5))
    close(waits.waiting_time_given(4).mean(), (3 + 2) / (2 - 0.5))
    at_once = waits.waiting_time_given(0)
    assert (at_once.var(), at_once.ppf(0.9), at_once.lst(2), at_once.pdf(1)) == (0, 0, 1, 0)


def test_results_pickle():
    law = sharing(qd.PoissonProcess(0.5)).sojourn_time
    assert pickle.loads(pickle.dumps(law)).sf(2) == law.sf(2)


SOURCE = qd.PoissonProcess(0.5)
TWO = qd.superpose(qd.PoissonProcess(0.1), qd.PoissonProcess(0.1))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: sharing(qd.PoissonProcess(1)), qd.UnstableError, "load is 1"),
        (lambda: qd.RandomOrderQueue(0.5, UNIT), qd.ModelError, "arrival process"),
        (
            lambda: qd.RandomOrderQueue(SOURCE.with_interruptions(UNIT, UNIT), UNIT),
            qd.UnsupportedError,
            "no interruptions",
        ),
        (lambda: qd.solve(qd.RandomOrderQueue(SOURCE, 1)), qd.UnsupportedError, "exponential"),
        (
            lambda: qd.derive(qd.ProcessorSharingQueue(SOURCE, qd.Erlang(2, 4))),
            qd.UnsupportedError,
            "exponential",
        ),
        (
            lambda: qd.solve(qd.ProcessorSharingQueue(TWO, [UNIT, qd.Exponential(2)])),
            qd.UnsupportedError,
            "one service rate",
        ),
        (
            lambda: qd.derive(qd.ProcessorSharingQueue(disguised(0.5), UNIT)),
            qd.UnsupportedError,
            "use solve",
        ),
        (lambda: sharing(qd.PoissonProcess(0)).sojourn_time, qd.ModelError, "no customers"),
        (lambda: sharing(SOURCE).sojourn_time.tail(), qd.UnsupportedError, "0.0857864 x"),
        (lambda: sharing(SOURCE).sojourn_time.lst(-0.09), qd.ModelError, "diverges"),
        (lambda: tail_given(sharing(SOURCE), -1, 1), qd.ModelError, "found"),
        (lambda: tail_given(sharing(SOURCE), 1, 1, phase=1), qd.ModelError, "numbered 0 to 0"),
        (lambda: tail_given(sharing(disguised(0.5)), 1, 1, batch=2), qd.ModelError, "no customer"),
        (
            lambda: sharing(disguised(0.999999)).sojourn_time.sf(1),
            qd.AccuracyError,
            "too close to 1",
        ),
        (
            lambda: sharing(disguised(0.5), digits=20).sojourn_time.sf(1e9),
            qd.AccuracyError,
            "steps",
        ),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("kind", ["sf", "cdf", "pdf"])
@pytest.mark.parametrize(
    ("queue", "measure"),
    [
        (qd.ProcessorSharingQueue, "sojourn_time"),
        (qd.RandomOrderQueue, "waiting_time"),
        (qd.RandomOrderQueue, "sojourn_time"),
    ],
)
@pytest.mark.parametrize("rate", [2e-6, 1.8])
def test_the_integral_for_poisson_arrivals_agrees_with_uniformization(rate, queue, measure, kind):
    single, double = qd.PoissonProcess(rate), qd.MMPP("[-1 1; 1 -1]", [rate, rate])
    found, expected = (qd.solve(queue(each, qd.Exponential(2))) for each in (single, double))
    times = [0, 1, 120]
    close(*(getattr(getattr(each, measure), kind)(times) for each in (found, expected)))
    assert "spectral" in found.info.method


def test_the_integral_to_40_digits():
    single, double = qd.PoissonProcess(0.1), qd.MMPP("[-0.1 0.1; 0.1 -0.1]", [0.1, 0.1])
    laws = (qd.solve(qd.RandomOrderQueue(x, qd.Exponential(1)), 40) for x in (single, double))
    same_digits(*(each.sojourn_time.sf(180) for each in laws), 40)


def test_far_tails_in_heavy_traffic():
    # As the load nears 1, (1 - load) times the sojourn is a product of two exponential times.
    queue = qd.ProcessorSharingQueue(qd.PoissonProcess(1 - 1e-10), qd.Exponential(1))
    close(qd.solve(queue).sojourn_time.sf(1e14), 200 * mpmath.besselk(1, 200), 1e-3)
    queue = qd.ProcessorSharingQueue(qd.PoissonProcess(0.9999), qd.Exponential(1))
    close(qd.solve(queue).sojourn_time.sf(1.3e8), qd.solve(queue, 60).sojourn_time.sf(1.3e8))
