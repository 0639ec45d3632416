import math

import brute_force
import numpy as np
import pytest
import sympy
from cases import both_roads, close, laws_agree, same_digits

import qderive as qd

MEASURES = ("queue_length", "work", "waiting_time", "sojourn_time", "queue_length_at_departures")


@both_roads
@pytest.mark.parametrize(
    ("batch", "servers"),
    [
        ([0.5, 0.3, 0.15, 0.05], 1),
        ([0.3, 0.2, 0.1, 0.2, 0.1, 0.1], 3),
        ([0, 0, 0.7, 0, 0.2, 0.1], 4),
        ([0.6, 0, 0.25, 0, 0.15], 2),
        ([0.2, 0.5, 0.3], 3),
    ],
    ids=["one", "three", "zero at 0", "zero on the circle", "nobody waits"],
)
def test_many_servers_against_the_slot_rule(batch, servers, road):
    result = road(qd.SlottedQueue(qd.Finite(dict(enumerate(batch))), servers=servers))
    for name, expected in brute_force.many_servers(batch, servers, 300).items():
        found = getattr(result, name)
        close(found.pmf(range(25)), expected[:25])
        close(found.moment(2), expected @ np.arange(301) ** 2)
    close(result.sojourn_time.mean(), float(result.waiting_time.mean()) + 1)


@both_roads
def test_general_service_against_the_slot_rule(road):
    batch, service = [0.75, 0.15, 0.1], [0, 0.5, 0.2, 0.3]
    result = road(qd.SlottedQueue(*(qd.Finite(dict(enumerate(each))) for each in (batch, service))))
    for name, expected in brute_force.one_server(batch, service, 200).items():
        close(getattr(result, name).pmf(range(40)), expected[:40])
    close(result.queue_length.mean(), 0.35 * float(result.sojourn_time.mean()))


@pytest.mark.parametrize(
    "model",
    [
        qd.SlottedQueue(qd.Poisson("1/5"), qd.Geometric(3, start=1)),
        qd.SlottedQueue(qd.NegativeBinomial("3/2", mean="1/4"), qd.DiscreteUniform(1, 4)),
        qd.SlottedQueue(qd.FromPGF("exp((z^3 - 1)/9)"), qd.Binomial(2, 0.5) + 1),
        qd.SlottedQueue(qd.Bernoulli(0.1), qd.DiscretePhaseType([0.4, 0.6], "[.5 .25; .1 .7]")),
        qd.SlottedQueue(qd.Poisson("5/2"), servers=3),
        qd.SlottedQueue(qd.Geometric("sqrt(2)", start=0), servers=2),
    ],
    ids=repr,
)
def test_roads_agree_to_40_digits_and_float64_to_10(model):
    solved, derived, quick = qd.solve(model, digits=40), qd.derive(model), qd.solve(model)
    for name in MEASURES:
        laws_agree(getattr(solved, name), getattr(derived, name), 40)
        laws_agree(getattr(quick, name), getattr(solved, name), 12)
        same_digits(getattr(solved, name).pgf("2/3"), getattr(derived, name).pgf("2/3"), 40)


def test_pollaczek_khinchine_with_general_laws():
    rate, pairs = sympy.symbols("B'(1) B''(1)", cls=lambda name: sympy.Symbol(name), seq=True)
    mean, second = sympy.Symbol("C'(1)"), sympy.Symbol("C''(1)")
    found = qd.derive(qd.SlottedQueue(qd.General("B"), qd.General("C"))).waiting_time.mean()
    textbook = (rate**2 * second + pairs * mean) / (2 * rate * (1 - rate * mean))
    assert sympy.cancel(found - textbook) == 0


def test_general_service_is_never_zero():
    queue = qd.derive(qd.SlottedQueue(qd.Bernoulli("p"), qd.General("C")))
    assert sympy.cancel(queue.work.pmf(0) - (1 - sympy.Symbol("p") * sympy.Symbol("C'(1)"))) == 0


def test_symbols_keep_their_assumptions_and_zeros_get_closed_forms():
    mean = sympy.Symbol("m", positive=True)
    result = qd.derive(qd.SlottedQueue(qd.Geometric(mean, start=0), servers=2))
    formula = result.queue_length.mean()
    assert formula.free_symbols == {mean}
    assert all(not hasattr(zero, "ball") for zero in result.zeros)
    solved = qd.solve(qd.SlottedQueue(qd.Geometric("3/2", start=0), servers=2), digits=30)
    same_digits(formula.subs(mean, sympy.Rational(3, 2)), solved.queue_length.mean(), 30)


@both_roads
@pytest.mark.parametrize("batch", [qd.Poisson(1), qd.Poisson("3/2"), qd.Deterministic(1)])
def test_unstable(batch, road):
    with pytest.raises(qd.UnstableError, match=f"load is {float(batch.mean()):g},"):
        road(qd.SlottedQueue(batch))


@both_roads
def test_no_arrivals(road):
    result = road(qd.SlottedQueue(qd.Poisson(0), 2))
    assert result.work.pmf(0) == 1
    assert result.queue_length.var() == 0
    with pytest.raises(qd.ModelError, match="no customers"):
        _ = result.waiting_time


@pytest.mark.parametrize("load", ["1e-9", "0.9999", "1 - 1e-9", "1 - 1e-25"])
def test_extreme_loads_in_float64(load):
    exact = qd.Poisson(load).mean()
    result = qd.solve(qd.SlottedQueue(qd.Poisson(load)))
    close(result.work.mean(), exact * (2 - exact) / (2 * (1 - exact)))
    close(result.waiting_time.mean(), exact / (2 * (1 - exact)))
    close(result.work.pmf(0), 1 - exact)
    assert 0 < result.info.error <= 1e-10


@both_roads
def test_tail_quantiles_and_pgf_of_a_geometric_queue(road):
    # Geometric batches of mean m give the work P(X = n) = (1 - m) m^n.
    work = road(qd.SlottedQueue(qd.Geometric("1/2", start=0))).work
    tail = work.tail()
    close([tail.decay, tail.constant], [0.5, 0.5])
    close(work.sf([-1, 0, 2.5, math.inf]), [1, 0.5, 0.125, 0])
    close(work.pmf([-1, 1.5, 1000]), [0, 0, 0.5**1001])
    close(work.cdf([[0, 1], [2, 3]]), [[0.5, 0.75], [0.875, 0.9375]])
    assert list(work.ppf([0, 0.5, 0.75, 0.7501, 1])) == [0, 0, 1, 2, math.inf]
    assert work.isf("1/2^300") == 299
    close(work.pgf([0, -1, 1, 1.5]), [0.5, 1 / 3, 1, 2])
    assert abs(complex(work.pgf(0.5j)) - 1 / (2 - 0.5j)) < 1e-14
    close(work.factorial_moment([0, 1, 5]), [1, 1, 120])
    close(work.std(), math.sqrt(2))


@pytest.mark.parametrize(
    "model",
    [
        qd.SlottedQueue(qd.Poisson(0.2), qd.Geometric(3, start=1)),
        qd.SlottedQueue(qd.Poisson(2.5), servers=3),
        qd.GatedQueue(qd.Poisson(0.5), 1, qd.Finite({2: 0.5, 3: 0.5})),
        qd.SlottedBuffer(qd.DBMAP.modulated("[.9 .1; .2 .8]", [qd.Poisson(0.3), qd.Poisson(1.2)])),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize("name", ["queue_length", "waiting_time"])
def test_tail_is_the_limit_of_sf(model, name):
    precise = getattr(qd.solve(model, digits=25), name)
    tail, derived = precise.tail(), getattr(qd.derive(model), name).tail()
    same_digits(tail.decay, derived.decay, 25)
    same_digits(tail.constant, derived.constant, 25)
    quick = getattr(qd.solve(model), name)
    close(quick.sf(150), quick.tail().constant * quick.tail().decay ** 150, 1e-9)


def test_a_pole_with_a_close_neighbour():
    model = qd.SlottedQueue(qd.Poisson("1e-12"), qd.Geometric(2, start=1))
    close(qd.solve(model).work.tail().constant, qd.derive(model).work.tail().constant)
    twins = [("1/2", qd.Geometric(p=p, start=0)) for p in ("1/2", "1/2 + 1e-40")]
    same_digits(qd.solve(qd.Mixture(twins), digits=10).tail().constant, "0.25", 10)


@both_roads
def test_pgf_is_refused_beyond_its_radius(road):
    with pytest.raises(qd.ModelError, match="diverges"):
        road(qd.SlottedQueue(qd.Geometric("1/2", start=0))).work.pgf(2.5)


@both_roads
def test_a_bounded_law_has_no_geometric_tail(road):
    with pytest.raises(qd.UnsupportedError, match="no purely geometric tail"):
        road(qd.SlottedQueue(qd.Bernoulli(0.5))).work.tail()


@pytest.mark.parametrize("batch", [qd.Poisson("2.9997"), qd.Finite({0: "0.25001", 4: "0.74999"})])
def test_the_wait_for_several_servers_near_load_1(batch):
    model = qd.SlottedQueue(batch, servers=3)
    laws_agree(qd.solve(model, digits=40).waiting_time, qd.derive(model).waiting_time, 40)
