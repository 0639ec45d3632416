import math

import brute_force
import mpmath
import numpy as np
import pytest
from cases import bmap_ph1, cases, close, matches, same_digits
from scipy import stats

import qderive as qd


def law(spec):
    if "pmf" in spec:
        return qd.Finite(spec["pmf"])
    return qd.Geometric(spec["geometric_from_1_with_mean"], start=1)


def fifo(case):
    given = case["parameters"]
    classes = given["classes"]
    arrivals = qd.MarkedMAP(
        given["C"], [each["D"] for each in classes], [law(each["batch"]) for each in classes]
    )
    return qd.FIFOQueue(
        arrivals, [law(each["service"]) for each in classes], off_states=given["off_states"]
    )


@cases("fifo", "fifo")
def test_reference_values(case):
    result = qd.solve(fifo(case))
    matches(case, "total_mean", result.queue_length.mean())
    matches(case, "total_variance", result.queue_length.var())
    matches(case, "class_means", [part.queue_length.mean() for part in result.parts])
    matches(case, "class_variances", result.joint().cov().diagonal())
    if cells := case["values"].get("joint_pmf"):
        counts = np.array([key.split(",") for key in cells], dtype=int).T
        close(result.joint().pmf(*counts), list(cells.values()), case["rtol"])
    rates = result.model.arrivals.class_rates
    matches(
        case,
        "class_means",
        [rate * part.sojourn_time.mean() for rate, part in zip(rates, result.parts, strict=True)],
    )


@cases(
    "fifo", "fifo", lambda name: name.endswith(("_g1", "_g2")) or name.startswith("interruptions")
)
def test_the_two_methods_agree(case):
    default, recursion = qd.solve(fifo(case)), qd.solve(fifo(case), method="recursion")
    found = recursion.joint().table((7, 6), atol=1e-13)
    close(found, default.joint().table((7, 6)), 0, atol=1e-13)
    assert recursion.info.bound == 1e-13 / 32
    close(recursion.queue_length.pmf(range(5)), default.queue_length.pmf(range(5)))


@cases("fifo", "fifo", lambda name: name in ("example1_I_GD_g2", "interruptions_table_3_1_GD"))
def test_30_digits_by_both_methods(case):
    quick, precise = qd.solve(fifo(case)), qd.solve(fifo(case), digits=30)
    for statistic in (
        lambda x: x.queue_length.var(),
        lambda x: x.joint().pmf(2, 1),
        lambda x: x.parts[1].queue_length.sf(8),
        lambda x: x.parts[0].waiting_time.moment(2),
    ):
        close(statistic(quick), statistic(precise), 1e-12)
    same_digits(
        qd.solve(fifo(case), 30, "recursion").joint().pmf(1, 1), precise.joint().pmf(1, 1), 30
    )


@cases("continuous", "bmap_ph1")
def test_phase_type_reference_values(case):
    result = qd.solve(bmap_ph1(case))
    matches(case, "mean", result.queue_length.mean())
    matches(case, "variance", result.queue_length.var())
    for n, (found, other) in enumerate(
        zip(*(x.queue_length.pmf(range(4)) for x in (result, result.parts[0])), strict=True)
    ):
        matches(case, f"p{n}", found)
        matches(case, f"p{n}", other)
    matches(case, "p_no_delay", result.waiting_time.cdf(0))
    matches(case, "wait_mean", result.waiting_time.mean())
    matches(case, "wait_second_moment", result.waiting_time.moment(2))


def md1(load, service=1):
    return qd.FIFOQueue(qd.PoissonProcess(load), service)


def erlang_wait(load, time):
    """Erlang's formula for P(W > t) in M/D/1, with enough digits for its cancellation."""
    with mpmath.workdps(200):
        load, time = mpmath.mpf(str(load)), mpmath.mpf(str(time))
        terms = (
            (load * (k - time)) ** k / mpmath.factorial(k) * mpmath.exp(load * (time - k))
            for k in range(int(time) + 1)
        )
        return 1 - (1 - load) * mpmath.fsum(terms)


@pytest.mark.parametrize(
    ("time", "value"),
    [(2.5, "0.5560997021301510043805129006706"), (50, "2.964099923863182534497728519325e-5")],
)
def test_md1_waiting_time(time, value):
    close(qd.solve(md1(0.9)).waiting_time.sf(time), float(value), 1e-12)
    same_digits(qd.solve(md1(0.9), digits=31).waiting_time.sf(time), value, 31)


def test_md1_queue_length_far_out():
    close(qd.solve(md1(0.5)).queue_length.pmf(200), 1.225014184165508800576699955093e-109, 1e-11)
    same_digits(
        qd.solve(md1(0.9), digits=31).queue_length.pmf(100),
        "2.166699973344970528181647845880e-10",
        31,
    )


@pytest.mark.parametrize("by_inversion", [False, True])
def test_kinks_and_atoms_of_md1(by_inversion):
    # An exceptional first service that is no exception sends the queue through inversion.
    result = qd.solve(qd.FIFOQueue(qd.PoissonProcess(0.7), 1, 1 if by_inversion else None))
    times = [0, 0.5, 1, 1.01, 2, 7.25, 60]
    expected = [erlang_wait(0.7, time) for time in times]
    close(result.waiting_time.sf(times), expected)
    close(result.sojourn_time.sf(np.add(times, 1)), expected)
    close(result.sojourn_time.cdf([0.99, 1]), [0, 0.3])
    close(result.waiting_time.pdf(0.5), 0.21 * math.exp(0.35))
    assert list(result.sojourn_time.ppf([0.1, 0.29])) == [1, 1]
    assert result.waiting_time.ppf(0.3) == 0
    close(erlang_wait(0.7, result.waiting_time.ppf(0.999)), 0.001, 1e-9)
    assert ("fourier" in result.info.method) == by_inversion


def test_inversion_at_a_kink_to_25_digits():
    wait = qd.solve(qd.FIFOQueue(qd.PoissonProcess(0.7), 1, 1), digits=25).waiting_time
    same_digits(wait.sf(1), erlang_wait(0.7, 1), 25)


@pytest.mark.parametrize("digits", [None, 30])
def test_mm1_in_closed_form(digits):
    result, wanted = (
        qd.solve(qd.FIFOQueue(qd.PoissonProcess(1), qd.Exponential(2)), digits),
        digits or 11,
    )
    with mpmath.workdps(50):
        same_digits(result.waiting_time.sf(300), mpmath.exp(-300) / 2, wanted)
        same_digits(result.sojourn_time.cdf("1e-6"), -mpmath.expm1(mpmath.mpf("-1e-6")), wanted)
        same_digits(result.sojourn_time.isf("1e-40"), 40 * mpmath.log(10), wanted)
        same_digits(result.work.pdf(3), mpmath.exp(-3) / 2, wanted)
        same_digits(result.sojourn_time.pdf(0), 1, wanted)
        same_digits(result.sojourn_time.lst("-1/2"), 2, wanted)
        same_digits(result.sojourn_time.lst(3), "0.25", wanted)
        same_digits(result.parts[0].queue_length.pgf("3/2"), 2, wanted)
        for tail, rate in (
            (result.waiting_time.tail(), 1),
            (result.parts[0].queue_length.tail(), mpmath.log(2)),
        ):
            same_digits(tail.rate, rate, wanted)
            same_digits(tail.constant, "0.5", wanted)


SERVICES = [
    (qd.Deterministic("3/2"), None),
    (qd.Finite({0: 0.2, 0.5: 0.5, 2.25: 0.3}), None),
    (qd.Gamma(0.4, 0.5), stats.gamma(0.4, scale=2)),
    (qd.Uniform(0.5, 2), stats.uniform(0.5, 1.5)),
    (qd.Mixture([(0.5, 1), (0.5, qd.Exponential(1))]), None),
    (qd.Coxian([2, 3, 1, 4], [0.5, 0.9, 0.3]) + 0.25, None),
    (qd.FromLST("(1 + s/2)^(-5/2)"), stats.gamma(2.5, scale=0.5)),
    (qd.Geometric(1.25, start=1), None),
    *((each, each) for each in (stats.lognorm(1), stats.weibull_min(0.6), stats.weibull_min(2.5))),
    *(
        (each, each)
        for each in (stats.pareto(4.5), stats.invgauss(0.8), stats.triang(0.3, scale=2))
    ),
]


@pytest.mark.parametrize(
    ("service", "peer"),
    SERVICES,
    ids=lambda x: getattr(getattr(x, "dist", None), "name", None) or repr(x),
)
def test_pollaczek_khinchine_and_little(service, peer):
    first, second, third = (float((peer or service).moment(k)) for k in (1, 2, 3))
    rate = 0.4
    result, idle = qd.solve(md1(rate, service)), 1 - rate * first
    mean = rate * second / (2 * idle)
    close(result.waiting_time.moment([1, 2]), [mean, 2 * mean**2 + rate * third / (3 * idle)], 1e-9)
    close(result.queue_length.mean(), rate * (mean + first), 1e-9)
    close(result.queue_length.pmf(0), idle, 1e-9)
    # With Poisson arrivals, the queue length is the number of arrivals in a sojourn time.
    close(result.queue_length.pgf(0.25), result.sojourn_time.lst(0.75 * rate))
    close(result.queue_length.pmf(range(40)) @ 0.25 ** np.arange(40), result.queue_length.pgf(0.25))
    close(result.queue_length.sf(6), 1 - result.queue_length_at_departures.cdf(6), 1e-9)
    if peer is not None:
        close(
            result.queue_length.pmf(1),
            idle * (1 / peer.expect(lambda x: np.exp(-rate * x)) - 1),
            1e-7,
        )


@pytest.mark.parametrize(
    "service",
    [qd.Uniform(0.5, 2), qd.Gamma(2.5, 2), stats.lognorm(0.7)],
    ids=["uniform", "gamma", "lognormal"],
)
def test_the_waiting_time_solves_takacs_equation(service):
    peer = (
        service
        if hasattr(service, "dist")
        else stats.uniform(0.5, 1.5)
        if isinstance(service, qd.Uniform)
        else stats.gamma(2.5, scale=0.5)
    )
    wait, time = qd.solve(md1(0.5, service)).waiting_time, 0.4
    # F(t) = F(0) + rate * integral of P(S > x) F(t - x), on a stretch without kinks.
    nodes, weights = np.polynomial.legendre.leggauss(24)
    points = time * ((nodes + 1) / 2) ** 2
    integral = (weights * time * (nodes + 1) / 2) @ (peer.sf(points) * wait.cdf(time - points))
    close(wait.cdf(time), wait.cdf(0) + 0.5 * integral, 1e-8)
    close(wait.sf(wait.ppf(0.999)), 0.001, 1e-7)


def test_moments_that_do_not_exist_are_infinite():
    result = qd.solve(md1(0.3, stats.pareto(2.5)))
    close(result.waiting_time.mean(), 0.3 * 5 / (2 * 0.5), 1e-9)
    assert (
        result.waiting_time.var() == result.queue_length.var() == result.work.moment(2) == math.inf
    )
    heavier = qd.solve(md1(0.2, stats.pareto(1.5)))
    assert heavier.queue_length.mean() == heavier.sojourn_time.mean() == math.inf
    close(heavier.queue_length.pmf(0), 0.4)
    with pytest.raises(qd.UnstableError):
        qd.solve(md1(0.2, stats.pareto(0.9)))


def test_a_lognormal_service_to_20_digits():
    result = qd.solve(md1("1/4", stats.lognorm(0.5)), digits=20)
    with mpmath.workdps(30):
        mean, second = mpmath.exp(0.125), mpmath.exp(0.5)
        same_digits(result.waiting_time.mean(), second / 8 / (1 - mean / 4), 20)


def test_joint_law_with_interruptions_against_a_chain_of_words():
    """The state is the phase and the classes in order of arrival; light traffic keeps it short."""
    hidden, serving = {0: (1, 0.3), 1: (0, 0.9)}, {"a": 2.0, "b": 1.0, "c": 3.0}
    batches = {0: [("a", 0, 2e-3), ("bb", 1, 1e-4)], 1: [("c", 1, 3e-3), ("bb", 0, 2e-4)]}

    def moves(state):
        word, phase = state
        yield (word, hidden[phase][0]), hidden[phase][1]
        yield from (
            ((word + more, after), rate)
            for more, after, rate in batches[phase]
            if len(word + more) < 8
        )
        if word and phase == 0:
            yield (word[1:], 0), serving[word[0]]

    law = brute_force.explore(("", 0), moves)
    counts = {(1, 0): [[2e-3, 0], [0, 3e-3]], (0, 2): [[0, 1e-4], [2e-4, 0]]}
    arrivals = qd.MarkedMAP.from_counts([[0, 0.3], [0.9, 0]], counts, normalize=True)
    services = [[qd.Exponential(rate), qd.Exponential(1)] for rate in (2, 3)]
    model = qd.FIFOQueue(arrivals, services[0], off_states=[1], off_service=services[1])
    expected, leaving = np.zeros((2, 8, 8, 2))
    for (word, phase), p in law.items():
        expected[len(word) - word.count("b"), word.count("b"), phase] += p
        if word and phase == 0:
            leaving[len(word[1:]) - word[1:].count("b"), word[1:].count("b"), 0] += (
                p * serving[word[0]]
            )
    for method in ("auto", "recursion"):
        result = qd.solve(model, method=method)
        close(result.phase_table((2, 3)), expected[:2, :3], 1e-6)
        close(result.phase_table((2, 3), at_departures=True), leaving[:2, :3] / leaving.sum(), 1e-6)
    close(
        result.joint().moment(1, 2),
        np.einsum("ijk,i,j->", expected, np.arange(8), np.arange(8) ** 2),
        1e-6,
    )


def test_times_with_interruptions_against_a_phase_type_service():
    # With Poisson arrivals and exponential periods, a service with its pauses is phase-type,
    # and the work ahead of a customer who arrives in a pause is delayed by the rest of it.
    source = qd.PoissonProcess(0.3).with_interruptions(qd.Exponential(0.5), qd.Exponential(2))
    sojourn = qd.solve(qd.FIFOQueue(source, qd.Exponential(1))).sojourn_time
    stretched = qd.PhaseType([1, 0], [[-1.5, 0.5], [2, -2]])
    paused = 0.5 / (0.5 + 2 + 0.3)
    first = qd.PhaseType([1 - paused, paused], [[-1.5, 0.5], [2, -2]])
    expected = qd.solve(qd.FIFOQueue(qd.PoissonProcess(0.3), stretched, first)).sojourn_time
    for statistic in (
        lambda x: x.moment(3),
        lambda x: x.sf([0.5, 80]),
        lambda x: x.ppf(0.999),
        lambda x: x.lst(2),
        lambda x: x.tail().constant,
    ):
        close(statistic(sojourn), statistic(expected))


def test_the_atom_of_an_interrupted_constant_service():
    source = qd.MMPP("[-1 1; 2 -2]", [0.2, 0.4]).with_interruptions(
        qd.Exponential(0.25), qd.Exponential(1)
    )
    result = qd.solve(qd.FIFOQueue(source, 1))
    close(result.sojourn_time.cdf(1), result.waiting_time.cdf(0) * math.exp(-0.25), 1e-9)
    close(result.sojourn_time.sf(result.sojourn_time.ppf(0.999)), 0.001, 1e-8)


def test_ten_classes_never_build_the_joint_table():
    arrivals = qd.MarkedMAP(-1, [0.1] * 10, [qd.Geometric(1 + k / 10, start=1) for k in range(10)])
    result = qd.solve(qd.FIFOQueue(arrivals, [0.1 + k / 20 for k in range(10)]))
    total = result.queue_length
    close(
        total.pmf(range(120)) @ np.arange(120),
        sum(part.queue_length.mean() for part in result.parts),
        1e-9,
    )
    close(total.sf(10), 1 - total.cdf(10))
    with pytest.raises(qd.AccuracyError, match="GB"):
        result.joint().table(20)


def test_a_class_that_never_arrives():
    result = qd.solve(qd.FIFOQueue(qd.MarkedMAP(-0.5, [0.5, 0]), [1, 7]))
    close(result.parts[1].queue_length.pmf([0, 1]), [1, 0])
    close(result.joint().mean(), [0.75, 0])
    with pytest.raises(qd.ModelError, match="no customers"):
        _ = result.parts[1].waiting_time


def test_a_progress_bar_on_request(capsys):
    qd.solve(md1(0.5), progress=True).queue_length.pmf(5)
    assert "qderive" in capsys.readouterr().err


@pytest.mark.parametrize("digits", [None, 20])
def test_the_age_process_against_the_series(digits):
    source = qd.superpose(qd.MMPP([[-0.1, 0.1], [0.3, -0.3]], [0.6, 0]), qd.PoissonProcess(0.2))
    model = qd.FIFOQueue(source, [qd.HyperExponential([0.7, 0.3], [2, 0.5]), qd.Erlang(2, 1.5)])
    result, other = qd.solve(model, digits), qd.solve(model)
    for ours, table in zip([result, *result.parts], [other, *other.parts], strict=True):
        close(ours.queue_length.pmf(range(80)), table.phase_table(80).sum(axis=-1))
    close([part.queue_length.var() for part in result.parts], np.diag(other.joint().cov()))
    assert "age process" in result.info.method


def test_no_sojourn_is_zero_if_only_those_who_wait_can_have_no_service():
    model = qd.FIFOQueue(qd.PoissonProcess(0.25, 3), qd.PhaseType([0.75], [[-6]]), qd.Erlang(3, 2))
    assert qd.solve(model).sojourn_time.cdf(0) == qd.solve(model, 20).sojourn_time.cdf(0) == 0
