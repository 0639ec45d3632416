"""Formulas of Ishizaki's thesis, proved for unspecified laws."""

import pytest
import sympy
from cases import close, same_digits

import qderive as qd

BATCH, SERVICE = qd.General("B"), qd.General("C")
NAMES = {"A(z)": "B(C(z))", "rho": "B'(1) C'(1)"}
NUMBER = "(1 - rho)(z - 1) C(B(z)) / (z - C(B(z)))"
WITHOUT_GATE = {
    "queue_length_at_departures": f"{NUMBER} * (B(z) - 1)/(B'(1)(z - 1))",  # (4.25)
    "queue_length": NUMBER,  # (4.36)
    "work": "(1 - rho)(z - 1) A(z) / (z - A(z))",  # (4.46)
    "waiting_time": "(1 - rho)(z - 1)/(z - A(z)) * (1 - A(z))/(B'(1)(1 - C(z)))",  # (4.63)
}
z = sympy.Symbol("z")


@pytest.mark.parametrize("measure", WITHOUT_GATE)
def test_the_queue_without_a_gate(measure):
    verdict = qd.check(WITHOUT_GATE[measure], qd.SlottedQueue(BATCH, SERVICE), measure, where=NAMES)
    assert verdict.status == "proved"


def test_the_same_from_the_recurrences():
    """The kernel engine finds (4.36) and (4.46) from the slot equations alone."""
    for rule in ("max(X - 1, 0) + A", "X - 1 + A if X > 0 else A"):
        verdict = qd.check(
            "(1 - A'(1))(z - 1) A(z) / (z - A(z))", qd.Recurrence(rule, A=qd.General("A"))
        )
        assert verdict.status == "proved"


@pytest.mark.parametrize("name", ["work", "work_after_batch"])
def test_the_decompositions_with_two_inputs(name):
    """(2.54) and (2.57)."""
    model = qd.RenewalQueue(qd.Geometric("g", start=1), qd.General("E"), 1, (qd.General("A"), 1))
    derived = qd.derive(model)
    first, second = derived.decomposition()[name]
    assert qd.check(first, "(1 - A'(1))(z - 1) A(z)/(z - A(z))", functions=["A"]).status == "proved"
    assert (
        qd.check(first * second, getattr(derived, name).pgf(z), functions=["A", "E"]).status
        == "proved"
    )


def diagonal_and_total(model, name):
    # The joint laws are derived without the decompositions, which give the totals.
    derived = qd.derive(model)
    return derived.joint(name).pgf(z, z), getattr(derived, name).pgf(z)


@pytest.mark.parametrize("name", ["queue_length", "work", "waiting_time"])
def test_the_decompositions_with_a_geometric_gate(name):
    """(4.35), (4.45) and (4.62)."""
    sides = diagonal_and_total(qd.GatedQueue(BATCH, SERVICE, qd.Geometric("g", start=1)), name)
    assert qd.check(*sides, functions=["B", "C"]).status == "proved"


@pytest.mark.parametrize("name", ["queue_length", "work", "waiting_time"])
def test_the_decompositions_with_a_bounded_gate(name):
    """(5.47), (5.22) and (5.37). They rest on the zeros, so the laws are concrete."""
    batch, service = qd.Finite({0: 0.8, 1: 0.15, 3: 0.05}), qd.Finite({1: 0.6, 3: 0.4})
    sides = diagonal_and_total(qd.GatedQueue(batch, service, qd.Finite({2: 0.3, 3: 0.7})), name)
    for point in (sympy.Rational(1, 3), sympy.Rational(-7, 8)):
        same_digits(*(side.subs(z, point) for side in sides), 40)


def test_the_correlations_of_a_geometric_gate():
    """(4.66)-(4.69)."""
    model = qd.GatedQueue(qd.General("B"), 1, qd.Geometric(p="1 - gamma", start=1))
    correlation = "sqrt(gamma B'(1)^2/((1 - gamma)(B'(1) + B''(1)) + (2 gamma - 1) B'(1)^2))"
    for kind in ("work", "batch"):
        assert (
            qd.check("gamma B'(1)/(1 - gamma)^2", model, f"interval_{kind}_covariance").status
            == "proved"
        )
        assert qd.check(correlation, model, f"interval_{kind}_correlation")
    close(
        qd.solve(
            qd.GatedQueue(qd.Poisson(0.2), 2, qd.Geometric(2, start=1))
        ).interval_work_covariance,
        0.8,
    )
