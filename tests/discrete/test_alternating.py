import numpy as np
import pytest
import sympy
from cases import both_roads, cases, close, law, law_matches, laws_agree, matches, same_digits

import qderive as qd


def model_of(case):
    given = {name: law(spec) for name, spec in case["parameters"].items()}
    if case["model"] == "sbbp":
        tables = (
            [[given[f"{kind}_{i}{j}"] for j in "12"] for i in "12"] for kind in ("batch", "service")
        )
        return qd.SwitchedQueue([given["sojourn_1"], given["sojourn_2"]], *tables)
    if case["model"] == "gi_g1":
        return qd.RenewalQueue(**given)
    if case["model"] == "two_inputs":
        background = given["slot_batch"], given["slot_service"]
        return qd.RenewalQueue(
            given["interarrival"], given["renewal_batch"], given["renewal_service"], background
        )
    pairs = ([given[f"{kind}_{state}"] for state in ("on", "off")] for kind in ("batch", "service"))
    return qd.OnOffQueue(given["on_period"], given["off_period"], *pairs)


def laws_of(case, result):
    """The result's law for each name in the reference values."""
    found = {"work": result.work, "wait": result.waiting_time}
    if case["model"] in ("gi_g1", "two_inputs"):
        found |= {"work_after_batch": result.work_after_batch, "batch_wait": result.batch_wait}
    else:
        for part, state in zip(
            result.parts,
            ("state_1", "state_2") if case["model"] == "sbbp" else ("on", "off"),
            strict=True,
        ):
            found |= {f"work_in_{state}": part.work, f"work_first_slot_{state}": part.work_at_start}
            found[f"wait_arrived_{state}"] = part.waiting_time
    assert all(key == "load" or key.rsplit("_", 1)[0] in found for key in case["values"])
    return {name: each for name, each in found.items() if f"{name}_mean" in case["values"]}


KINDS = ("sbbp", "gi_g1", "two_inputs", "interruptions")
CHOSEN = (
    "sbbp_double_zero",
    "sbbp_never_empty_batch",
    "gi_lattice",
    "two_geometric",
    "interruptions_deterministic",
)


@both_roads
@cases("discrete", KINDS)
def test_reference_values(case, road):
    result = road(model_of(case))
    matches(case, "load", result.load)
    for name, found in laws_of(case, result).items():
        law_matches(case, name, found)


@cases("discrete", KINDS, lambda name: name in CHOSEN)
def test_roads_agree_to_40_digits(case):
    solved, derived = qd.solve(model_of(case), digits=40), qd.derive(model_of(case))
    for name in ("work", "waiting_time", "sojourn_time"):
        laws_agree(getattr(solved, name), getattr(derived, name), 40, far=15)


@pytest.mark.parametrize("off", [qd.Poisson("3/2") + 1, qd.FromPGF("z exp(z^2/2 - 1/2)")], ids=repr)
def test_any_off_period(off):
    model = qd.OnOffQueue(
        qd.Finite({2: 0.75, 3: 0.25}),
        off,
        [qd.Poisson(0.1), qd.Bernoulli(0.1)],
        [1, qd.Finite({1: 0.5, 2: 0.5})],
    )
    solved, derived = qd.solve(model), qd.derive(model)
    for name in ("work", "waiting_time", "sojourn_time"):
        laws_agree(getattr(solved, name), getattr(derived, name), 11, far=20)
    tail = solved.waiting_time.tail()
    close(solved.waiting_time.sf(400), tail.constant * tail.decay**400, 1e-7)


@cases("discrete", "interruptions")
def test_littles_law_with_unit_service(case):
    given = model_of(case)
    result = qd.solve(qd.OnOffQueue(given.on, given.off, given.batches, 1))
    share = given.on.mean() / (given.on.mean() + given.off.mean())
    close(result.queue_length.mean(), result.load * share * result.sojourn_time.mean())


@cases("discrete", "two_inputs")
def test_the_factors_are_the_work_of_the_special_queue(case):
    """(2.74): solve builds that queue from busy periods, derive reads it off the factors."""
    solved, derived = qd.solve(model_of(case)), qd.derive(model_of(case))
    for name in ("background_work", "busy_period", "special_work", "special_work_after_batch"):
        laws_agree(getattr(solved, name), getattr(derived, name), 10, far=12)
    theta = solved.busy_period.pgf(0.5)
    close(
        solved.work.pgf(theta / 2),
        solved.background_work.pgf(theta / 2) * solved.special_work.pgf(0.5),
    )
    for name, (first, second) in derived.decomposition().items():
        same_digits(
            (first * second).subs("z", sympy.Rational(1, 3)), getattr(solved, name).pgf("1/3"), 12
        )


@both_roads
def test_a_state_in_which_exactly_one_unit_arrives(road):
    switched = qd.SwitchedQueue([2, qd.Geometric(2, start=1)], [1, qd.Poisson(0.5)])
    moves = [[0, 1, 0], [0, 0, 1], [0.5, 0, 0.5]]
    buffer = qd.SlottedBuffer(qd.DBMAP.modulated(moves, [1, 1, qd.Poisson(0.5)]))
    for name in ("work", "waiting_time"):
        laws_agree(getattr(road(switched), name), getattr(qd.solve(buffer), name), 11)


@both_roads
def test_a_period_without_a_rational_pgf_is_refused(road):
    with pytest.raises(qd.UnsupportedError, match="interarrival"):
        road(qd.RenewalQueue(qd.Poisson(3) + 1, 1, 1)).work.mean()


def test_the_busy_period_of_geometric_batches():
    model = qd.RenewalQueue(6, 1, 1, background=(qd.Geometric("1/5", start=0), 1))
    solved, derived = qd.solve(model), qd.derive(model)
    laws_agree(solved.special_work, derived.special_work, 10, far=12)
    close(solved.special_work.pgf(0.5), solved.special_work.pmf(range(60)) @ 0.5 ** np.arange(60))
