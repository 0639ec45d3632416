import pytest
import sympy
from cases import both_roads, cases, close, law, law_matches, laws_agree, matches, same_digits

import qderive as qd

MEASURES = {
    "work": "work",
    "number": "queue_length",
    "departure_number": "queue_length_at_departures",
    "wait": "waiting_time",
}


def gated(case):
    given = case["parameters"]
    return qd.GatedQueue(law(given["batch"]), law(given["service"]), law(given["gate_interval"]))


def assert_reference_values(case, result):
    matches(case, "load", result.load)
    for key, name in MEASURES.items():
        law_matches(case, f"{key}_total", getattr(result, name))
        law_matches(case, f"{key}_first", getattr(result.parts[0], name))
        law_matches(case, f"{key}_second", getattr(result.parts[1], name))
        joint = result.joint(name)
        for row, values in enumerate(joint.table((3, 8))):
            matches(case, f"{key}_joint_pmf_row{row}", values)
        matches(case, f"{key}_joint_pgf", joint.pgf("1/2", "3/4"))
        matches(case, f"{key}_covariance", joint.cov()[0, 1])
        matches(case, f"{key}_correlation", joint.corr()[0, 1])
    law_matches(case, "supercustomer_wait", result.supercustomer_wait)
    law_matches(case, "supercustomer_sojourn", result.supercustomer_sojourn)


@both_roads
@cases("discrete", "gate_bounded")
def test_bounded_reference_values(case, road):
    result = road(gated(case))
    assert_reference_values(case, result)
    matches(case, "second_queue_empty_given_age", result.second_queue_empty_given_age)


@both_roads
@cases("discrete", "gate_geometric")
def test_geometric_reference_values(case, road):
    assert_reference_values(case, road(gated(case)))


@cases("discrete", "gate_geometric", lambda name: "mixed" in name)
def test_geometric_roads_agree_to_40_digits(case):
    solved, derived = qd.solve(gated(case), digits=40), qd.derive(gated(case))
    for name in (*MEASURES.values(), "supercustomer_wait"):
        laws_agree(getattr(solved, name), getattr(derived, name), 40)
    for name in MEASURES.values():
        same_digits(solved.joint(name).pmf(1, 2), derived.joint(name).pmf(1, 2), 40)
    same_digits(solved.interval_work_correlation, derived.interval_work_correlation, 40)
    same_digits(
        solved.work.pgf("1/3"),
        derived.work.pgf(sympy.Symbol("z")).subs("z", sympy.Rational(1, 3)),
        40,
    )


@pytest.mark.slow
@cases("discrete", "gate_geometric", lambda name: "mixed" in name)
def test_geometric_correlation_of_the_waits_to_40_digits(case):
    roads = qd.solve(gated(case), digits=40), qd.derive(gated(case))
    same_digits(*(each.joint("waiting_time").corr()[0, 1] for each in roads), 40)


@cases("discrete", "gate_bounded")
def test_bounded_roads_agree_to_40_digits(case):
    solved, derived = qd.solve(gated(case), digits=40), qd.derive(gated(case))
    for name in (*MEASURES.values(), "sojourn_time", "supercustomer_wait", "supercustomer_sojourn"):
        laws_agree(getattr(solved, name), getattr(derived, name), 40)
    for name in MEASURES.values():
        same_digits(solved.joint(name).cov()[0, 1], derived.joint(name).cov()[0, 1], 40)
        same_digits(solved.joint(name).pmf(1, 2), derived.joint(name).pmf(1, 2), 40)


@pytest.mark.parametrize(
    "service", [qd.Geometric("3/2", start=1), qd.Poisson("1/2") + 1, qd.Finite({1: 0.7, 3: 0.3})]
)
def test_numbers_behind_the_gate_for_any_service_law(service):
    model = qd.GatedQueue(qd.Poisson(0.4), service, qd.Finite({1: 0.2, 2: 0.3, 4: 0.5}))
    solved, derived = qd.solve(model, digits=25), qd.derive(model)
    for name in ("queue_length", "queue_length_at_departures"):
        laws_agree(getattr(solved.parts[1], name), getattr(derived.parts[1], name), 25, far=30)
    # Little's law, for the queue behind the gate.
    close(solved.parts[1].queue_length.mean(), 0.4 * solved.parts[1].sojourn_time.mean(), 1e-14)


def test_the_readme_gate():
    gate = qd.GatedQueue(batch=qd.Geometric(mean="3/5", start=0), service=1, gate=5)
    close(qd.solve(gate).waiting_time.mean(), 4.30669493610272, 1e-14)
    same_digits(
        qd.solve(gate, digits=50).waiting_time.sf(200), qd.derive(gate).waiting_time.sf(200), 50
    )


def test_a_gate_that_always_opens_is_no_gate():
    batch, service = qd.General("B"), qd.General("C")
    gate, plain = (
        qd.derive(qd.GatedQueue(batch, service, 1)),
        qd.derive(qd.SlottedQueue(batch, service)),
    )
    assert sympy.cancel(gate.waiting_time.mean() - plain.waiting_time.mean()) == 0


def test_symbolic_gate_evaluates_after_substitution():
    mean = sympy.Symbol("m")
    formula = qd.derive(qd.GatedQueue(qd.Poisson(mean), 1, 3)).waiting_time.mean()
    number = qd.solve(qd.GatedQueue(qd.Poisson("7/10"), 1, 3), digits=30).waiting_time.mean()
    same_digits(formula.subs(mean, sympy.Rational(7, 10)), number, 30)


@both_roads
def test_a_constant_part_has_no_correlation(road):
    joint = road(qd.GatedQueue(qd.Poisson(0.5), 1, 1)).joint("work")
    assert joint.cov()[0, 1] == 0
    with pytest.raises(qd.ModelError, match="constant"):
        joint.corr()
