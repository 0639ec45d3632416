"""Inputs on which sympy, mpmath or float64, used the obvious way, go wrong."""

import pytest
import sympy
from cases import close, same_digits

import qderive as qd

MD1 = "(1-0.9)*(z-1)*exp(0.9*(z-1))/(z-exp(0.9*(z-1)))"


def test_floats_in_a_formula_mean_their_decimals():
    z = sympy.Symbol("z")
    arrivals = sympy.exp(0.9 * (z - 1))
    for formula in (MD1, (1 - 0.9) * (z - 1) * arrivals / (z - arrivals)):
        assert qd.analyze(formula).mean() == sympy.Rational(99, 20)


@pytest.mark.parametrize(
    ("load", "count", "value"),
    [
        (0.9, 100, "2.166699973344970528181647845880e-10"),
        (0.5, 200, "1.225014184165508800576699955093e-109"),
    ],
)
def test_far_probabilities_of_md1(load, count, value):
    queue = qd.SlottedQueue(qd.Poisson(load))
    close(qd.solve(queue).queue_length.pmf(count), float(value), 1e-12)
    same_digits(qd.solve(queue, digits=31).queue_length.pmf(count), value, 31)
    same_digits(qd.derive(queue).queue_length.pmf(count), value, 31)
    same_digits(qd.analyze(MD1.replace("0.9", str(load))).pmf(count), value, 31)


def test_third_factorial_moment_for_a_symbolic_load():
    r = sympy.Symbol("r")
    expected = r**3 * (4 - r) / (4 * (1 - r) ** 3)
    assert qd.analyze(MD1.replace("0.9", "r")).factorial_moment(3) == expected
    assert qd.derive(qd.SlottedQueue(qd.Poisson(r))).queue_length.factorial_moment(3) == expected


@pytest.mark.parametrize(
    ("batch", "servers", "mean"),
    [
        (qd.Binomial(40, "9/20"), 20, "19.08708932455344052943998953623"),
        (qd.Binomial(100, "2/5"), 50, "40.04147928671925317207823024941"),
        (qd.Poisson(18), 20, "20.59714935024800374404408147880"),
        (qd.Poisson(190), 200, "193.7657257857766694293892650361"),
    ],
    ids=str,
)
def test_many_servers(batch, servers, mean):
    queue = qd.SlottedQueue(batch, servers=servers)
    quick, precise, derived = qd.solve(queue), qd.solve(queue, digits=31), qd.derive(queue)
    close(quick.queue_length.mean(), float(mean), 1e-13)
    same_digits(precise.queue_length.mean(), mean, 31)
    same_digits(derived.queue_length.mean(), mean, 31)
    same_digits(precise.queue_length.pmf(0), derived.queue_length.pmf(0), 31)
    close(quick.queue_length.pmf(0), precise.queue_length.pmf(0), 1e-11)


def test_a_gate_that_opens_every_60_slots():
    gate = qd.GatedQueue(qd.Geometric("3/5", start=0), 1, 60)
    for result in (qd.solve(gate), qd.solve(gate, digits=13), qd.derive(gate)):
        same_digits(result.waiting_time.mean(), "47.80685748727", 13)
