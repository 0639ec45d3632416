"""The simulation against solve for every model, and against closed forms."""

import math
import pickle

import numpy as np
import pytest
from cases import ROOT
from scipy import sparse, stats

import qderive as qd
from qderive.models.catalogue import CONSTRUCTORS
from qderive.models.queues.chains import Chain
from qderive.selection import available
from qderive.simulation.draws import draw
from qderive.simulation.loads import offered_load

SURE = 1 - 1e-5
EXAMPLES = sorted((ROOT / "examples").glob("*.toml"))
BURSTS = qd.DBMAP.modulated("[0.8 0.2; 0.3 0.7]", [[0, 1], [qd.Poisson(0.3), qd.Poisson(1.4)]])
SHORT = qd.Finite({1: "3/4", 3: "1/4"})
SWITCHING = qd.MarkedMAP("[-1 0.2; 1 -2]", ["[0.4 0.1; 0.2 0.1]", "[0.1 0.2; 0.5 0.2]"], [1, SHORT])
MM1 = qd.FIFOQueue(qd.PoissonProcess(0.5), qd.Exponential(1))

MODELS = {path.stem: qd.load_model(path) for path in EXAMPLES if path.stem != "general"} | {
    "long service": qd.SlottedQueue(qd.Poisson(0.4), SHORT),
    "geometric gate": qd.GatedQueue(qd.Poisson(0.4), SHORT, qd.Geometric(3, start=1)),
    "bounded gate": qd.GatedQueue(qd.Poisson(0.4), SHORT, qd.DiscreteUniform(1, 4)),
    "early loss": qd.SlottedBuffer(BURSTS, 3, "early"),
    "late loss": qd.SlottedBuffer(BURSTS, 3, "late"),
    "unlimited buffer": qd.SlottedBuffer(BURSTS),
    "one stream": qd.RenewalQueue(4, qd.Poisson(1.5), SHORT),
    "low states": qd.Recurrence(
        "min(X - 2 + A, 6) if X > 1 else min(B + 1, 5)", A=qd.Poisson(1.8), B=SHORT
    ),
    "correlated input": qd.Recurrence("max(X + 2A - S, 0)", A=BURSTS, S=SHORT + 1),
    "first service": qd.FIFOQueue(
        qd.PoissonProcess(0.4, SHORT),
        qd.PhaseType([0.5, 0.3], "[-2 1; 0 -1]"),
        qd.PhaseType([0.6], -0.5),
    ),
    "arrivals that switch the server": qd.FIFOQueue(
        SWITCHING, qd.Exponential(4), off_states=[1], off_service=qd.Erlang(2, 20)
    ),
    "constant service": qd.FIFOQueue(qd.PoissonProcess(0.6), 1),
    "priority in bursts": qd.PriorityQueue(SWITCHING, qd.Erlang(2, 5), 2),
    "own boundary": qd.MG1Chain(
        ["[2 0; 1 2]", "[-4 1; 0 -4]", "[0 1; 0.5 0]", "[0 0; 0 0.5]"], [-1, [0.5, 0.5]], [[2], [3]]
    ),
}
SLOW_TO_DERIVE = "fifo", "geometric gate", "on_off", "correlated input"


def is_solved(solution, name):
    return name in solution.measures and available(solution, name) is not None


def test_every_kind_of_model_is_tried():
    kinds = {name for name, kind in CONSTRUCTORS.items() if ".queues." in kind.__module__}
    assert kinds == {type(model).__name__ for model in MODELS.values()}


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(model, id=name, marks=[pytest.mark.slow] * (name in SLOW_TO_DERIVE))
        for name, model in MODELS.items()
    ],
)
def test_simulation_is_a_third_witness(model):
    run, solution = qd.simulate(model, seed=1, length=100_000), qd.solve(model)
    shared = [name for name in run.measures if is_solved(solution, name)]
    table = qd.verify(model, 6, measures=shared, simulation=run)
    assert table, table
    assert None not in table["consistent"]
    means = [row for row in table if row["measure"].endswith(".mean") and row["value"]]
    assert means
    assert all(row["simulation"].error < 0.05 * row["value"] for row in means)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_means_of_the_whole_and_of_parts(model):
    run, solution = qd.simulate(model, seed=2, length=50_000), qd.solve(model)
    pairs = [(run, solution), *((run.parts[k], part) for k, part in enumerate(solution.parts))]
    for simulated, solved in pairs:
        laws = [
            name for name in simulated.measures if isinstance(available(simulated, name), qd.Sample)
        ]
        shared = [name for name in laws if is_solved(solved, name)]
        assert shared
        for name in shared:
            assert getattr(simulated, name).mean().covers(getattr(solved, name).mean(), SURE), name
    for name in set(solution._joint_measures()) & set(run._joint) if solution.parts[1:] else ():
        found, expected = run.joint(name), solution.joint(name)
        assert found.cov()[0, 1].covers(expected.cov()[0, 1], SURE), name
        assert found.pmf(1, 1).covers(expected.pmf(1, 1), SURE), name


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_load_that_is_checked_before_a_run(model):
    assert offered_load(model) == pytest.approx(qd.solve(model).load, rel=1e-13, abs=0)


def test_the_load_of_a_large_sparse_chain():
    rates = np.linspace(0.5, 1.5, 60)  # of the arrivals, in a cycle of phases that last as long
    up, turn = sparse.diags_array(rates), sparse.csr_array(np.roll(np.eye(60), 1, axis=1))
    down = 4 * sparse.eye_array(60)
    chain = qd.QBD(down=down, local=turn - up - 5 * sparse.eye_array(60), up=up)
    assert qd.simulate(chain, 1, length=2000).load.value == pytest.approx(0.25, rel=1e-13)


def test_verify_fails_when_the_simulation_disagrees():
    run = qd.simulate(qd.SlottedQueue(qd.Poisson(0.52)), seed=1)
    model = qd.SlottedQueue(qd.Poisson(0.5))
    with pytest.raises(qd.ModelError, match="same model"):
        qd.verify(model, simulation=run)
    run.model = model
    assert not qd.verify(model, 10, simulation=run)
    assert qd.verify(model, 10, simulation=True)


def test_intervals_cover_as_often_as_they_say():
    runs = [qd.simulate(MM1, seed, length=10_000) for seed in range(100)]
    for statistic, exact in [
        (lambda run: run.queue_length.mean(), 1),
        (lambda run: run.waiting_time.sf(2), math.exp(-1) / 2),
        (lambda run: run.sojourn_time.ppf(0.9), 2 * math.log(10)),
        (lambda run: run.sojourn_time.sf(14), math.exp(-7)),
    ]:
        assert sum(exact in statistic(run) for run in runs) >= 88
    assert sum(1 in qd.Estimate(x.value, x.error, 0.5) for x in means_of(runs)) in range(35, 66)


def means_of(runs):
    return [run.queue_length.mean() for run in runs]


def test_an_event_that_was_never_seen_is_not_called_impossible():
    far = qd.simulate(MM1, 1, length=5000).queue_length
    assert far.sf(60).value == 0
    assert 0.5**61 in far.sf(60)
    assert 1 - 0.5**31 in far.cdf(30)
    with pytest.raises(qd.AccuracyError, match="beyond this quantile"):
        far.isf(1e-6)


def test_a_rate_that_was_never_seen_is_not_called_zero():
    queue = qd.PriorityQueue(SWITCHING, qd.Erlang(2, 5), 12)
    found = qd.simulate(queue, 1, length=5000).full_rate
    assert found.value == 0 < qd.solve(queue).full_rate < found.high


def test_an_atom_survives_rounding():
    run = qd.simulate(qd.FIFOQueue(qd.PoissonProcess(6), 0.1), 1, length=50_000)
    assert run.sojourn_time.cdf(0.1).covers(0.4, SURE)
    assert run.waiting_time.cdf(0).covers(0.4, SURE)
    light = qd.simulate(qd.FIFOQueue(qd.PoissonProcess(1e-5), 0.1), 1, length=50_000)
    assert light.sojourn_time.pmf(0.1).covers(1 - 1e-6, SURE)


def test_sharing_and_random_order_by_closed_forms():
    shared = qd.simulate(qd.ProcessorSharingQueue(qd.PoissonProcess(0.6), 1), 1, length=100_000)
    assert shared.queue_length.pmf(2).covers(0.4 * 0.6**2, SURE)  # whatever the law of service
    assert shared.sojourn_time.mean().covers(2.5, SURE)
    drawn = qd.simulate(qd.RandomOrderQueue(qd.PoissonProcess(0.5), qd.Exponential(1)), 1)
    second = drawn.waiting_time.moment(2)  # that of FIFO, which is 4, over 1 - load / 2
    assert second.covers(4 / 0.75, SURE)
    assert not second.covers(4, SURE)


def test_infinite_servers_at_a_time():
    run = qd.simulate(qd.InfiniteServerQueue(qd.PoissonProcess(3), qd.Exponential(1)), 1)
    assert run.queue_length.var().covers(3, SURE)
    assert run.at(1).queue_length.pmf(0).covers(math.exp(-3 * (1 - 1 / math.e)), SURE)
    bursts = qd.MMPP("[-1 1; 1 -1]", [4, 0])
    started = qd.simulate(qd.InfiniteServerQueue(bursts, 5, initial_phase=[1, 0]), 1).at(1)
    assert started.queue_length.mean().covers(3 - math.exp(-2), SURE)


@pytest.mark.parametrize(
    "law",
    [
        qd.Binomial(7, 0.3),
        qd.NegativeBinomial(2.5, p=0.4),
        qd.Geometric(p=0.3, start=1) + qd.Poisson(2),
        qd.DiscretePhaseType([0.5, 0.3], "[0.5 0.25; 0.1 0.6]"),
        qd.FromPGF("exp(2(z^2 - 1)) (1 - z^3) / (3(1 - z))"),
        qd.Mixture([(0.3, qd.Uniform(1, 2)), (0.7, qd.Gamma(0.5, 2))]),
        qd.Coxian([1, 3], [0.4]),
        qd.HyperExponential([0.9, 0.1], [2, 0.5]),
        qd.FromLST("exp(1 - sqrt(1 + 2s))"),
        qd.Deterministic(1) + stats.weibull_min(2, scale=3),
    ],
    ids=lambda law: type(law).__name__,
)
def test_draws_have_the_moments_of_their_law(law):
    values = draw(law, 200_000, np.random.default_rng(1))
    for order in (1, 2, 3):
        powers = values**order
        assert abs(powers.mean() - float(law.moment(order))) < 5 * stats.sem(powers)


def test_a_seed_repeats_the_run():
    run = qd.simulate(MM1, length=20_000)
    for twin in (qd.simulate(MM1, run.seed, length=20_000), pickle.loads(pickle.dumps(run))):
        assert twin.load == run.load
    assert qd.simulate(MM1, run.seed + 1, length=20_000).load != run.load


def test_estimates_in_a_sweep():
    from matplotlib.figure import Figure

    table = qd.sweep(lambda seed: qd.simulate(MM1, seed, length=2000).load, {"seed": [1, 2]})
    assert table.outputs == ("value", "value.low", "value.high")
    ax = table.plot(ax=Figure().subplots())
    assert (len(ax.lines), len(ax.collections)) == (1, 1)


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (qd.SlottedQueue(qd.Poisson(1.2)), qd.UnstableError, "the load is 1.2"),
        (qd.SlottedQueue(qd.Poisson(0.999)), qd.AccuracyError, "too short"),
        (qd.QBD(down=1, local=-3, up=2), qd.UnstableError, "is 2, "),
        (
            qd.FIFOQueue(qd.MMPP("[-1e-9 1e-9; 1e-9 -1e-9]", [0.1, 0.5]), 1),
            qd.AccuracyError,
            "each phase",
        ),
        (qd.FIFOQueue(qd.PoissonProcess(0.1), stats.pareto(1.8)), qd.AccuracyError, "heavy"),
        (qd.SlottedQueue(qd.Poisson("r")), qd.UnsupportedError, "leaves r open"),
        (qd.SlottedQueue(qd.Poisson(9000), servers=10_000), qd.ModelError, "lower length"),
        (qd.Poisson(1), qd.ModelError, "a queue or a chain"),
    ],
)
def test_no_estimate_without_a_sound_interval(model, error, message):
    with pytest.raises(error, match=message):
        run = qd.simulate(model, 1, length=20_000)
        getattr(run, "level" if isinstance(model, Chain) else "queue_length").mean()


def test_without_customers():
    for model in (qd.SlottedQueue(0), qd.FIFOQueue(qd.PoissonProcess(0), 1)):
        run = qd.simulate(model, 1, length=1000)
        assert run.queue_length.mean().value == 0
        with pytest.raises(qd.ModelError, match="no observation"):
            run.waiting_time.mean()
        assert "queue_length.mean" in repr(run)
