"""Values that cancellation, a cut series or a cache could spoil without a sign."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from cases import close, laws_agree, same_digits

import qderive as qd
from qderive.numeric.arithmetic import Float64
from qderive.numeric.masses.laws import masses_of

RARE = qd.Poisson("1e-9")
RARE_BUFFER = qd.SlottedBuffer(qd.DBMAP.modulated([[0.5, 0.5], [0.2, 0.8]], [RARE, RARE + RARE]))


@pytest.mark.parametrize(
    ("model", "measure", "point"),
    [
        (RARE_BUFFER, "queue_length_at_departures", "1/2"),
        (RARE_BUFFER, "queue_length_at_departures", "3/2"),
        (qd.SlottedQueue(qd.Poisson("1e-6"), servers=3), "queue_length_at_departures", "7/10"),
        (qd.OnOffQueue(qd.Geometric(2, start=1), 2, [RARE, RARE]), "waiting_time", "3/2"),
    ],
)
def test_a_pgf_given_a_rare_event(model, measure, point):
    result = qd.solve(model)
    law = getattr(qd.solve(model, digits=20), measure)
    with mpmath.workdps(30):
        powers = [mpmath.mpmathify(point) ** n for n in range(60)]
        expected = mpmath.fdot(law.pmf(range(60)), powers)
    close(getattr(result, measure).pgf(point), expected, rtol=10 * result.info.error + 1e-15)


def test_a_pgf_far_below_the_total_mass():
    wait = qd.solve(qd.GatedQueue(qd.Poisson("0.9"), 1, 40)).supercustomer_sojourn
    close(wait.pgf(0.01), sum(p * 0.01**n for n, p in enumerate(wait.pmf(range(80)))))


def test_a_rarely_positive_first_service():
    share = Fraction(1, 10**12)
    first = qd.Mixture([(1 - share, 0), (share, qd.Exponential(1))])
    queue = qd.FIFOQueue(qd.PoissonProcess("1/10", batch=2), qd.Exponential(1), first)
    result, exact = qd.solve(queue), qd.derive(queue)
    close(result.work.mean(), exact.work.mean())
    close(result.waiting_time.mean(), exact.waiting_time.mean())


def test_a_value_that_float64_lost_is_not_served_from_the_cache():
    streams = qd.MMPP([[-1, 1], [1, -1]], ["1/5", "1/5"]), qd.PoissonProcess("1/5")
    law = qd.solve(qd.FIFOQueue(qd.superpose(*streams), 1)).parts[0].queue_length
    whole = qd.derive(qd.FIFOQueue(qd.PoissonProcess("2/5"), 1)).queue_length
    for _ in range(2):
        close(law.factorial_moment(14), whole.factorial_moment(14) / 2**14)


@pytest.mark.parametrize(
    "batch",
    [qd.Poisson("0.6666"), qd.Finite({0: "0.6667", 2: "0.3333"})],
    ids=["any count", "even counts"],
)
def test_waits_behind_a_periodic_server_at_load_09999(batch):
    queue = qd.OnOffQueue(2, 1, [batch, batch])
    found, expected = qd.solve(queue, digits=20).waiting_time, qd.derive(queue).waiting_time
    same_digits(found.mean(), expected.mean(), 20)
    same_digits(found.var(), expected.var(), 20)


def test_a_long_tail_in_multiprecision():
    """The recursion forgets all but the first few dozen of its 3,000 terms."""
    moves, batches = [[0.5, 0.5], [0.5, 0.5]], [qd.Poisson("1/2"), qd.Poisson("7/5")]
    found = qd.solve(qd.SlottedBuffer(qd.DBMAP.modulated(moves, batches)), 30).queue_length
    tail = qd.derive(qd.SlottedQueue(qd.Mixture([("1/2", each) for each in batches]))).work.tail()
    same_digits(found.sf(3000), tail.constant * tail.decay**3000, 30)


def test_geometric_batches_for_several_servers_to_60_digits():
    queue = qd.SlottedQueue(qd.Geometric("18/5", start=0), servers=4)
    result = qd.solve(queue, digits=60)
    laws_agree(result.work, qd.derive(queue).work, 60)
    assert "reduction" not in result.info.method  # Newton's iteration has not stalled


def test_the_mean_wait_for_several_servers_at_load_09999():
    queue = qd.SlottedQueue(qd.Poisson("1.9998"), servers=2)
    close(qd.solve(queue).waiting_time.mean(), qd.derive(queue).waiting_time.mean())


def test_a_table_over_phases_that_hardly_switch():
    queue = qd.FIFOQueue(qd.MMPP([[-1e-6, 1e-6], [1e-6, -1e-6]], ["6/5", "1/10"]), 1)
    close(qd.solve(queue).phase_table(1).sum(), 1 - 0.65)
    silent = qd.FIFOQueue(qd.MMPP([[-1e-6, 1e-6], [1e-6, -1e-6]], ["6/5", 0]), 1)
    with pytest.raises(qd.AccuracyError, match="time scales"):
        qd.solve(silent).phase_table(1)


@pytest.mark.parametrize("digits", [None, 20])
def test_a_service_that_spans_10_to_the_12_arrivals(digits):
    streams = qd.superpose(qd.PoissonProcess("1e-7"), qd.PoissonProcess("5e5"))
    queue = qd.FIFOQueue(streams, [qd.Erlang(2, "1e-6"), qd.Exponential("1e6")])
    found, expected = qd.solve(queue, digits), qd.derive(queue)
    same_digits(found.work.mean(), expected.work.mean(), digits or 11)
    laws_agree(found.parts[1].queue_length, expected.parts[1].queue_length, digits or 11, far=9)


def test_counts_of_a_rare_class_beside_a_frequent_one():
    streams = qd.superpose(qd.PoissonProcess("3/70"), qd.PoissonProcess(12_000))
    queue = qd.FIFOQueue(streams, [qd.Exponential("3/4"), qd.Erlang(2, 600_000)])
    found, expected = qd.solve(queue), qd.derive(queue)
    close(found.joint("queue_length").cov()[0, 0], expected.parts[0].queue_length.var())
    for point in ("0.999", "-0.97"):
        close(*(each.parts[1].queue_length_at_departures.pgf(point) for each in (found, expected)))


def test_a_slowly_switching_class_beside_a_fast_one():
    """Both phases bring the same rate, so the slow class is a Poisson stream."""
    services = [qd.Erlang(2, "1e-6"), qd.Uniform(0, "1e-6")]
    slow, fast = qd.MMPP([[-1e-7, 1e-7], [2e-7, -2e-7]], ["1e-7"] * 2), qd.PoissonProcess("1e6")
    found = qd.solve(qd.FIFOQueue(qd.superpose(slow, fast), services))
    expected = qd.solve(qd.FIFOQueue(qd.superpose(qd.PoissonProcess("1e-7"), fast), services), 15)
    close(found.waiting_time.var(), expected.waiting_time.var())
    close(found.work.lst("1e-6"), expected.work.lst("1e-6"))
    close(found.parts[1].queue_length.mean(), expected.parts[1].queue_length.mean())
    exact = qd.derive(expected.model).parts[0].queue_length
    laws_agree(found.parts[0].queue_length, exact, 11, far=9)
    with pytest.raises(qd.AccuracyError, match="time scales"):
        found.parts[1].queue_length.var()


def test_the_tail_of_a_class_whose_services_span_a_million_others():
    streams = qd.superpose(qd.PoissonProcess("7/85000000"), qd.PoissonProcess("5/68"))
    queue = qd.FIFOQueue(streams, [qd.Exponential("1/2500000"), qd.Erlang(2, "1/2")])
    close(*(road(queue).parts[0].queue_length.sf(154) for road in (qd.solve, qd.derive)))


@pytest.mark.parametrize("kind", [qd.ProcessorSharingQueue, qd.RandomOrderQueue])
def test_the_transform_by_the_integral_against_that_by_levels(kind):
    poisson, as_two_phases = qd.PoissonProcess("1.7"), qd.MMPP([[-1, 1], [1, -1]], ["1.7"] * 2)
    laws = (
        qd.solve(kind(each, qd.Exponential(2)), 20).sojourn_time
        for each in (poisson, as_two_phases)
    )
    same_digits(*(law.lst("3/10") for law in laws), 20)


def test_a_rate_matrix_next_to_a_double_root():
    """The phases switch at 1e-7, one is overloaded, and the load is 0.9999."""
    switching = np.array([[-7, 7], [42, -42]]) * Fraction(1, 80_000_000)
    up = np.diag([Fraction(23331, 10000), Fraction(69993, 10000)])
    down = np.diag([Fraction(28, 27), Fraction(7, 9)])
    blocks = [up, switching - up - down, 0 * up, 0 * up, down]
    result = qd.solve(qd.GM1Chain(blocks, [switching - up, down, down, down]), digits=30)
    with mpmath.workdps(40):
        rate, first = mpmath.matrix(result.R.tolist()), mpmath.matrix([result.pi(0).tolist()])
        phases = first * (mpmath.eye(2) - rate) ** -1
        same_digits(7 * phases[0], 6, 15)
        same_digits(7 * phases[1], 1, 15)


def test_a_slow_renewal_class_beside_a_fast_one():
    streams = qd.superpose(qd.Renewal(qd.Erlang(2, "2e-7")), qd.PoissonProcess("1e6"))
    result = qd.solve(qd.FIFOQueue(streams, [qd.Exponential("1e-6"), qd.Exponential("4e6")]))
    exact = qd.derive(result.model).parts[0].sojourn_time
    close(result.parts[0].sojourn_time.var(), exact.var())
    close(result.parts[0].queue_length.mean(), exact.mean() / 10**7)


def test_a_gap_in_the_jumps_is_no_geometric_tail():
    """The phase is periodic, so G never mixes; both phases bring the same batches."""
    batch = qd.Mixture([("999/1000", 0), ("1/1000", 600 + qd.Geometric(2, start=0))])
    source = qd.DBMAP.modulated([[0, 1], [1, 0]], [batch, batch])
    found = qd.solve(qd.SlottedBuffer(source), digits=15).queue_length
    same_digits(found.mean(), qd.derive(qd.SlottedQueue(batch)).work.mean(), 15)


def test_tail_sums_of_a_high_order():
    terms = (math.comb(n - 1, 14) * Fraction(3**n, math.factorial(n)) for n in range(15, 90))
    tails = masses_of(qd.Poisson(3), Float64()).iterated_tails(15)[-1]
    close(tails.head(1).item(), float(sum(terms)) * math.exp(-3), rtol=1e-13)
