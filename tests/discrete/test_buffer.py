import brute_force
import numpy as np
import pytest
from cases import both_roads, cases, close, law, laws_agree, matches, same_digits

import qderive as qd

TIMINGS = pytest.mark.parametrize("timing", ["early", "late"])
BLOCKS = np.array(
    [
        [[0.5, 0.1, 0], [0, 0, 0], [0.3, 0, 0.3]],  # a singular down block
        [[0.1, 0, 0.1], [0, 0.2, 0.5], [0.1, 0.1, 0]],
        [[0, 0.1, 0], [0.2, 0, 0], [0, 0, 0.1]],
        [[0, 0, 0.1], [0, 0.1, 0], [0.1, 0, 0]],
    ]
)


def arrivals(case):
    given = case["parameters"]
    batches = [[law(each) for each in row] for row in given["batch"]]
    return qd.DBMAP.modulated(given["transition"], batches)


@TIMINGS
@cases("discrete", "dbmap_loss")
def test_exact_loss(case, timing):
    sizes = case["parameters"]["capacities"]
    results = [qd.solve(qd.SlottedBuffer(arrivals(case), size, timing)) for size in sizes]
    matches(case, f"loss_{timing}_exact", [each.loss_probability for each in results])
    numbers = results[0].queue_length.pmf(range(sizes[0] + 1))
    matches(case, f"number_{timing}_pmf_first_capacity", numbers)
    matches(case, f"loss_{timing}_approx", [each.approximate_loss() for each in results])


@both_roads
@cases("discrete", "dbmap_loss")
def test_infinite_buffer(case, road):
    sizes = case["parameters"]["capacities"]
    for timing in ("early", "late"):
        result = road(qd.SlottedBuffer(arrivals(case), timing=timing))
        matches(case, f"loss_{timing}_approx", [result.approximate_loss(size) for size in sizes])
    matches(case, "load", result.load)
    matches(case, "infinite_buffer_number_pmf", result.queue_length.pmf(range(12)))
    matches(case, "infinite_buffer_number_mean", result.queue_length.mean())
    matches(case, "infinite_buffer_tail", result.queue_length.sf(sizes))


@cases("discrete", "dbmap_loss")
def test_roads_agree_to_40_digits(case):
    model = qd.SlottedBuffer(arrivals(case), timing="late")
    solved, derived = qd.solve(model, digits=40), qd.derive(model)
    for name in ("queue_length", "waiting_time", "sojourn_time", "queue_length_at_departures"):
        laws_agree(getattr(solved, name), getattr(derived, name), 40)
    same_digits(solved.approximate_loss(30), derived.approximate_loss(30), 40)


@TIMINGS
@pytest.mark.parametrize("capacity", [1, 2, 7])
def test_finite_buffer_against_its_slot_rule(capacity, timing):
    result = qd.solve(qd.SlottedBuffer(qd.DBMAP(BLOCKS), capacity, timing))
    expected = brute_force.buffer(BLOCKS, capacity, timing)
    close(result.loss_probability, expected["loss"], 1e-12)
    for name in ("queue_length", "waiting_time", "queue_length_at_departures"):
        close(getattr(result, name).pmf(range(capacity + 1)), expected[name], 1e-12)


@TIMINGS
def test_approximation_is_exact_for_independent_slots(timing):
    result = qd.solve(qd.SlottedBuffer(qd.Poisson("1/10"), 90, timing), digits=40)
    assert result.loss_probability < 1e-130
    same_digits(result.loss_probability, result.approximate_loss(), 40)
    close(qd.solve(result.model).loss_probability, result.loss_probability, 1e-12)


@TIMINGS
@cases("discrete", "dbmap_loss")
def test_smallest_capacity(case, timing):
    size, loss = case["parameters"]["capacities"][-1], case["values"][f"loss_{timing}_exact"][-1]
    result = qd.solve(qd.SlottedBuffer(arrivals(case), timing=timing))
    assert result.smallest_capacity(loss * 1.000001) == size
    assert result.smallest_capacity(loss * 0.999999) == size + 1


def test_overload_with_finite_room():
    result = qd.solve(qd.SlottedBuffer(qd.Poisson(2), 2000))
    close(result.loss_probability, 0.5, 1e-12)
    with pytest.raises(qd.ModelError, match=r"at least 0\.5"):
        result.smallest_capacity(0.1)
    with pytest.raises(qd.UnstableError, match="load is 2"):
        result.approximate_loss()


@both_roads
@pytest.mark.parametrize(
    "source",
    [
        qd.DBMAP.modulated([[0, 1], [1, 0]], [qd.Poisson(1.2), 0]),
        qd.DBMAP.modulated([[0.5, 0.5, 0], [0, 0.6, 0.4], [0, 0.3, 0.7]], [5, 1, qd.Poisson(0.4)]),
        qd.DBMAP.modulated([[0.5, 0.5], [0.25, 0.75]], [2, 0]),
        qd.DBMAP.modulated([[0, 1, 0], [0, 0, 1], [1, 0, 0]], [2, 0, 0]),
    ],
    ids=["periodic", "transient phase", "singular down block", "never long"],
)
def test_awkward_phase_processes(source, road):
    finite = qd.solve(qd.SlottedBuffer(source, 400)).queue_length
    found = road(qd.SlottedBuffer(source)).queue_length
    close(found.pmf(range(30)), finite.pmf(range(30)))
    close(found.var(), finite.var())


def test_a_finite_buffer_names_the_road_that_serves_it():
    with pytest.raises(qd.UnsupportedError, match="use solve"):
        qd.derive(qd.SlottedBuffer(qd.Poisson(0.5), 3))


def test_load_exactly_one_is_unstable_although_floats_round():
    source = qd.DBMAP.modulated([[0.7, 0.3], [0.6, 0.4]], [qd.Poisson(0.7), qd.Poisson(1.6)])
    for road in (qd.solve, qd.derive):
        with pytest.raises(qd.UnstableError, match="load is 1,"):
            road(qd.SlottedBuffer(source))


def test_a_transient_phase_does_not_set_the_tail():
    source = qd.DBMAP.modulated("[0.99 0.01; 0 1]", [qd.Geometric(9, start=0), qd.Poisson(0.5)])
    found, plain = (
        qd.solve(qd.SlottedBuffer(each)).work.tail() for each in (source, qd.Poisson(0.5))
    )
    close([found.decay, found.constant], [plain.decay, plain.constant], 1e-12)


def test_one_arrival_in_every_slot_has_no_single_stationary_law():
    with pytest.raises(qd.ModelError, match="closed class"):
        qd.solve(qd.SlottedBuffer(qd.DBMAP.modulated("[0 1; 0 1]", [3, 1]), 7))


def test_a_zero_just_outside_the_circle():
    batches = [qd.Finite({0: "0.855065", 6: "0.11312", 12: "0.031815"}), qd.Poisson("0.4545")]
    model = qd.SlottedBuffer(qd.DBMAP.modulated([[0.95, 0.05], [0.45, 0.55]], batches))
    close(qd.derive(model).queue_length.mean(), qd.solve(model).queue_length.mean())
