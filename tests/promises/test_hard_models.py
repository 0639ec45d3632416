"""Models as people give them: each kind of hard input, for each constructor and each verb."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from cases import close, same_digits
from scipy import sparse, stats

import qderive as qd

SURE = 1 - 1e-5
FAST, ONE = qd.Exponential(2), qd.PoissonProcess(0.5)


def simulate(model):
    return qd.simulate(model, 1, length=20_000)


VERBS = {"solve": qd.solve, "derive": qd.derive, "simulate": simulate}
SOLVED_ONLY = qd.MG1Chain, qd.GM1Chain, qd.PriorityQueue, qd.RandomOrderQueue
each_verb = pytest.mark.parametrize("verb", VERBS)


def table(name, rows):
    return pytest.mark.parametrize(name, rows.values(), ids=rows)


def mean(result):
    """Of the number in the system, or of the work where that is what a model has."""
    names = ("level", "work") if hasattr(result.model, "sojourns") else ("level", "queue_length")
    return getattr(result, next(name for name in names if name in result.measures)).mean()


def is_derived(model):
    if isinstance(model, qd.ProcessorSharingQueue):
        return model.arrivals.phases == 1
    is_finite = getattr(model, "capacity", None) is not None
    return not (isinstance(model, SOLVED_ONLY) or is_finite or getattr(model, "off_states", ()))


def has_mean(model, verb, expected, digits=25):
    if verb == "simulate":
        assert mean(simulate(model)).covers(expected, SURE)
    elif verb == "solve":
        close(mean(qd.solve(model)), expected)
    elif not is_derived(model):
        with pytest.raises(qd.UnsupportedError, match="use solve"):
            qd.derive(model)
    else:
        exact = sympy.Rational(expected) if isinstance(expected, Fraction) else expected
        same_digits(mean(qd.derive(model)), exact, digits)


# Each constructor that takes matrices, as a function of them, with matrices that are right.

D0, D1 = [[-0.9, 0.3], [0.1, -0.5]], [[0.4, 0.2], [0.1, 0.3]]
Q, U = [[-0.3, 0.3], [0.1, -0.1]], [[0.7, 0.3], [0.1, 0.9]]
HALF = [[0.2, 0.1], [0.05, 0.15]]  # of D1
DOWN, LOCAL = [[1.1, 0.1], [0.0, 1.3]], [[-2.1, 0.3], [0.1, -1.8]]


def fed(process):
    return qd.FIFOQueue(process, FAST)


CONSTRUCTORS = {
    "MAP": (lambda D0, D1, **k: fed(qd.MAP(D0, D1, **k)), D0, D1),
    "BMAP": (lambda *D, **k: fed(qd.BMAP(D, **k)), D0, HALF, HALF),
    "MMPP": (lambda Q, rates, **k: fed(qd.MMPP(Q, rates, **k)), Q, [[0.1, 0.7]]),
    "MarkedMAP": (lambda D0, *D, **k: fed(qd.MarkedMAP(D0, D, **k)), D0, HALF, HALF),
    "from_counts": (lambda D0, D, **k: fed(qd.MarkedMAP.from_counts(D0, {2: D}, **k)), D0, D1),
    "DBMAP": (
        lambda *A, **k: qd.SlottedBuffer(qd.DBMAP(A, **k)),
        *([[0.5, 0.2], [0.05, 0.75]], [[0.0, 0.0], [0.0, 0.0]], HALF),
    ),
    "modulated": (
        lambda U, batches, **k: qd.SlottedBuffer(qd.DBMAP.modulated(U, batches, **k)),
        *(U, [[2.0, 0.0]]),
    ),
    "QBD": (
        lambda local, down, up, **k: qd.QBD(down=down, local=local, up=up, **k),
        LOCAL,
        DOWN,
        D1,
    ),
    "MG1Chain": (
        lambda local, down, up, B, **k: qd.MG1Chain([down, local, up, up], [B, up, up], **k),
        *(LOCAL, DOWN, HALF, D0),
    ),
    "GM1Chain": (
        lambda local, down, up, B, **k: qd.GM1Chain([up, local, down], [B, down], **k),
        *(LOCAL, DOWN, D1, D0),
    ),
    "PhaseType": (
        lambda T, alpha, **k: qd.FIFOQueue(ONE, qd.PhaseType(alpha, T, **k)),
        *([[-2.1, 2.1], [0.1, -1.8]], [[0.3, 0.7]]),
    ),
    "DiscretePhaseType": (
        lambda P, alpha, **k: qd.SlottedQueue(
            qd.Bernoulli(0.2), qd.DiscretePhaseType(alpha, P, **k)
        ),
        *([[0.1, 0.9], [0.1, 0.2]], [[0.3, 0.7]]),
    ),
    "HyperExponential": (
        lambda probs, rates, **k: qd.FIFOQueue(ONE, qd.HyperExponential(probs, rates, **k)),
        *([[0.3, 0.7]], [[1.1, 2.3]]),
    ),
    "initial_phase": (
        lambda start, **k: qd.InfiniteServerQueue(qd.MAP(D0, D1), FAST, start, **k),
        [[0.3, 0.7]],
    ),
    "Coxian": (
        lambda rates, probs: qd.FIFOQueue(ONE, qd.Coxian(rates, probs)),
        [[1.1, 2.3]],
        [[0.3]],
    ),
    "service": (
        lambda times: qd.InfiniteServerQueue(qd.MarkedMAP(D0, [HALF, HALF]), times),
        [[0.3, 0.7]],
    ),
    "SwitchedQueue": (
        lambda sojourns, batches: qd.SwitchedQueue(sojourns, batches),
        *([[2.0, 3.0]], [[2.0, 0.0], [1.0, 0.0]]),
    ),
}


def some(*names):
    return table("row", {name: CONSTRUCTORS[name] for name in names})


PROCESSES = "MAP", "BMAP", "MMPP", "MarkedMAP", "from_counts", "DBMAP", "modulated"
CHAINS = "QBD", "MG1Chain", "GM1Chain"
WITH_SUMS = (
    *PROCESSES,
    *CHAINS,
    "PhaseType",
    "DiscretePhaseType",
    "HyperExponential",
    "initial_phase",
)


def text(rows, between=" "):
    return "[" + "; ".join(between.join(map(str, row)) for row in rows) + "]"


def vector_as(change):
    return lambda rows: change(rows[0]) if len(rows) == 1 else rows


FORMS = {
    "tuples": lambda rows: tuple(map(tuple, rows)),
    "fractions": lambda rows: [[Fraction(str(x)) for x in row] for row in rows],
    "array": np.array,
    "float32": lambda rows: np.array(rows, dtype=np.float32),
    "np.matrix": lambda rows: np.array(rows).view(np.matrix),
    "csr_array": sparse.csr_array,
    "coo_matrix": sparse.coo_matrix,
    "sparse float32": lambda rows: sparse.lil_array(np.array(rows, dtype=np.float32)),
    "sympy": sympy.Matrix,
    "mpmath": mpmath.matrix,
    "text": text,
    "text with commas": lambda rows: text(rows, ", ") + ";",
    "printed array": lambda rows: str(np.array(rows)),
    "flat": vector_as(lambda row: row if row[1:] else row[0]),
    "column": vector_as(lambda row: np.array(row)[:, None]),
}


@table("row", CONSTRUCTORS)
def test_every_form_of_a_matrix_gives_the_same_answer(row):
    build, *given = row
    expected = mean(qd.solve(build(*given), digits=25))
    for name, form in FORMS.items():
        model = build(*map(form, given))
        has_mean(model, "solve", expected)
        if name in ("array", "fractions", "csr_array"):  # the three ways in which one is kept
            has_mean(model, "derive", expected)
            has_mean(model, "simulate", expected)


SCALARS = {
    "MAP": fed(qd.MAP(-1, 1)),
    "BMAP": fed(qd.BMAP("[-1 1]")),
    "MMPP": fed(qd.MMPP(0, 1)),
    "MarkedMAP": fed(qd.MarkedMAP(-1, sympy.Matrix([0.5, 0.5]))),
    "PhaseType": qd.FIFOQueue(ONE, qd.PhaseType(1, -1)),
    "DBMAP": qd.SlottedBuffer(qd.DBMAP(np.array([["2/3", 0, "1/3"]], dtype=object))),
    "QBD": qd.QBD(down=np.float64(2), local="-3", up=sparse.coo_array(np.ones(1))),
    "MG1Chain": qd.MG1Chain([2, -3, 1], [-1, 1]),
    "GM1Chain": qd.GM1Chain(np.array([[1, -3, 2]]), "[-1; 2]"),
}


@each_verb
@table("model", SCALARS)
def test_a_scalar_is_a_matrix_of_one_entry(model, verb):
    has_mean(model, verb, Fraction(5, 3) if isinstance(model, qd.SlottedBuffer) else Fraction(1))


def changed(row, place, change):
    """The model after a change to the last entry in the first row of one of its matrices."""
    build, *given = row
    given = [np.array(each) for each in given]
    given[place][0, -1] = change(given[place][0, -1])
    return lambda **options: build(*given, **options)


@some(*WITH_SUMS)
def test_sums_that_miss_by_float_rounding_are_accepted(row):
    expected = mean(qd.solve(row[0](*row[1:]), digits=16))
    for verb, gap in zip(VERBS, (3e-16, -3e-16, 3e-16), strict=True):
        has_mean(changed(row, 0, lambda x, gap=gap: x * (1 + gap))(), verb, expected, digits=14)


@some(*WITH_SUMS)
def test_rounded_figures_are_refused_and_can_be_normalized(row):
    build = changed(row, 0, lambda x: x + 0.0001)
    with pytest.raises(qd.ModelError, match=r"(row 0 of|probs|initial_phase).* 0\.0001.*normalize"):
        build()
    model = build(normalize=True)
    expected = mean(qd.solve(model, digits=25))
    close(expected, mean(qd.solve(row[0](*row[1:]))), 1e-3)
    for verb in VERBS:
        has_mean(model, verb, expected)


@pytest.mark.parametrize("kind", [qd.PhaseType, qd.DiscretePhaseType])
def test_a_rounded_initial_vector(kind):
    steps = np.eye(2) / (2 if kind is qd.DiscretePhaseType else -2)
    with pytest.raises(qd.ModelError, match=r"alpha sums to 1\.0001.*normalize"):
        kind([0.6667, 0.3334], steps)
    for alpha in ([0.6667, 0.3334], [0.6666, 0.3333]):
        assert kind(alpha, steps, normalize=True).mean() == 2


@some(*PROCESSES, *CHAINS)
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("gap", [0, 0.0001])
def test_transposed_matrices_are_named_as_such(row, gap, normalize):
    build, first, *rest = row
    with pytest.raises(qd.ModelError, match=r"row \d of .* probably transposed"):
        build(np.transpose(first) + gap, *map(np.transpose, rest), normalize=normalize)


@some("PhaseType", "DiscretePhaseType")
def test_a_transposed_phase_type_law_is_not_normalized(row):
    build, moves, alpha = row
    with pytest.raises(qd.ModelError, match=r"row 1 of [TP] .* transposed"):
        build(np.transpose(moves), alpha, normalize=True)


@table("row", CONSTRUCTORS)
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, text])
def test_an_entry_that_is_not_finite_or_is_negative(row, form):
    build, *given = row
    for place in range(len(given)):
        for entry, cause in (
            (np.nan, "finite"),
            (np.inf, "finite"),
            (-0.25, "negative|least|between|positive"),
        ):
            faulty = [np.array(each) for each in given]
            faulty[place][0, -1] = entry
            with pytest.raises(qd.ModelError, match=rf"^\w+[\[ ].*({cause})"):
                build(*map(form, faulty))


@table("row", CONSTRUCTORS)
def test_a_matrix_of_the_wrong_shape(row):
    build, *given = row
    for place, matrix in enumerate(given):
        wider = np.pad(matrix, ((0, 0), (0, 1)), constant_values=1e-20)
        with pytest.raises(qd.ModelError, match=r"\d x \d|entr(y|ies)|must hold"):
            build(*given[:place], wider, *given[place + 1 :])


@some(*PROCESSES, *CHAINS)
@pytest.mark.parametrize("verb", [qd.solve, simulate])
def test_several_closed_classes(row, verb):
    build, *given = row
    apart = [np.diag(np.sum(each, axis=1).round(9)) if len(each) == 2 else each for each in given]
    with pytest.raises(qd.ModelError, match="2 closed classes"):
        mean(verb(build(*apart)))


OPPOSITE = {
    "QBD": (lambda: qd.QBD(down=D1, local=LOCAL, up=DOWN), "down and up are not swapped"),
    "MG1Chain": (lambda: qd.MG1Chain([D1, LOCAL, DOWN], [D0, D1]), r"A\[0\] must go down"),
    "GM1Chain": (lambda: qd.GM1Chain([DOWN, LOCAL, D1], [D0, DOWN]), r"A\[0\] must go up"),
    "long MG1Chain": (lambda: qd.MG1Chain([1, 1, -6, 4], [-2, 1, 1]), r"A\[0\] must go down"),
    "long GM1Chain": (lambda: qd.GM1Chain([1, 1, -3, 1], [-1, 2, 1]), r"A\[0\] must go up"),
}


@table("row", OPPOSITE)
@pytest.mark.parametrize("verb", [qd.solve, simulate])
def test_blocks_in_the_opposite_order(row, verb):
    with pytest.raises(qd.ModelError, match=row[1]):
        verb(row[0]())


# Each model at a load r, with the mean from a textbook formula.


def md1(r):
    return r * (2 - r) / (2 * (1 - r))


def mm1(r):
    return r / (1 - r)


def poisson(r):
    return qd.PoissonProcess(r), qd.Exponential(1)


def halves(r):
    return qd.superpose(qd.PoissonProcess(r / 2), qd.PoissonProcess(r / 2))


def geometric(mean):
    return qd.Geometric(mean, start=1)


AT_LOAD = {
    "SlottedQueue": (lambda r: qd.SlottedQueue(qd.Poisson(r)), md1),
    "servers": (
        lambda r: qd.SlottedQueue(qd.Finite({0: 1 - r / 2, 4: r / 2}), 1, 2),
        lambda r: 2 * r + mm1(r),
    ),
    "GatedQueue": (lambda r: qd.GatedQueue(qd.Poisson(r), 1, 1), md1),
    "SlottedBuffer": (lambda r: qd.SlottedBuffer(qd.DBMAP.modulated(U, [qd.Poisson(r)] * 2)), md1),
    "SwitchedQueue": (lambda r: qd.SwitchedQueue([geometric(2), 3], qd.Poisson(r)), md1),
    "RenewalQueue": (
        lambda r: qd.RenewalQueue(geometric(2), qd.Poisson(2 * r), 1),
        lambda r: r + r * r / (1 - r),
    ),
    "OnOffQueue": (
        lambda r: qd.OnOffQueue(geometric(2), geometric(2), qd.Bernoulli(r / 2)),
        lambda r: r * (1 - r / 2) / (1 - r),  # Geo/Geo/1
    ),
    "Recurrence": (lambda r: qd.Recurrence("max(X - 1, 0) + A", A=qd.Poisson(r)), md1),
    "FIFOQueue": (lambda r: qd.FIFOQueue(qd.PoissonProcess(r), 1), md1),
    "classes": (lambda r: qd.FIFOQueue(halves(r), [qd.Exponential(1), qd.Gamma(1, 1)]), mm1),
    "PriorityQueue": (
        lambda r: qd.PriorityQueue(qd.MarkedMAP(-r, [0, r]), qd.Exponential(1), 2),
        mm1,
    ),
    "ProcessorSharingQueue": (lambda r: qd.ProcessorSharingQueue(*poisson(r)), mm1),
    "RandomOrderQueue": (lambda r: qd.RandomOrderQueue(*poisson(r)), mm1),
    "QBD": (lambda r: qd.QBD(down=1, local=-1 - r, up=r), mm1),
    "MG1Chain": (
        lambda r: qd.MG1Chain([1, -1 - r / 2, 0, r / 2], [-r / 2, 0, r / 2]),
        lambda r: 3 * mm1(r) / 2,
    ),
    "GM1Chain": (lambda r: qd.GM1Chain([r, -1 - r, 1], [-r, 1]), mm1),
}
ALWAYS_STABLE = {
    "InfiniteServerQueue": (lambda r: qd.InfiniteServerQueue(*poisson(r)), lambda r: r),
    "one place": (lambda r: qd.SlottedBuffer(qd.Bernoulli(r), 1, "late"), lambda r: r / (1 + r)),
}
UNSTABLE = {name: build for name, (build, _) in AT_LOAD.items()} | {
    "bounded gate": lambda r: qd.GatedQueue(qd.Poisson(r / 2), 2, qd.DiscreteUniform(1, 3)),
    "geometric gate": lambda r: qd.GatedQueue(qd.Poisson(r), 1, geometric(3)),
    "background": lambda r: qd.RenewalQueue(2, qd.Poisson(r), 1, (qd.Poisson(r / 4), 2)),
    "interruptions": lambda r: fed(qd.PoissonProcess(r).with_interruptions(FAST, FAST)),
}


@each_verb
@table("build", UNSTABLE)
@pytest.mark.parametrize("load", ["1", "1.25"])
def test_a_load_of_one_or_more(build, load, verb):
    model = build(Fraction(load))
    if verb == "derive" and not is_derived(model):
        error, message = qd.UnsupportedError, "use solve"
    else:
        error, message = qd.UnstableError, rf"load.* is {load},"
    with pytest.raises(error, match=message):
        VERBS[verb](model)


@table("row", AT_LOAD | ALWAYS_STABLE)
@pytest.mark.parametrize("load", ["1e-9", "0.9999"])
def test_extreme_loads(row, load):
    model, expected = row[0](Fraction(load)), row[1](Fraction(load))
    has_mean(model, "solve", expected)
    same_digits(mean(qd.solve(model, digits=25)), sympy.Rational(expected), 25)
    has_mean(model, "derive", expected)
    if load == "0.9999" and row in ALWAYS_STABLE.values():
        has_mean(model, "simulate", expected)
    else:
        with pytest.raises(qd.AccuracyError, match=r"too short|its clock"):
            mean(simulate(model))


def test_a_run_does_not_report_zero_for_what_it_never_saw():
    rare = qd.superpose(ONE, qd.PoissonProcess(1e-9))
    for call in (
        lambda: simulate(qd.SlottedQueue(qd.Poisson(1e-9))).load,
        lambda: simulate(fed(qd.PoissonProcess(1e-6))).waiting_time.mean(),
        lambda: simulate(fed(rare)).parts[1].queue_length.mean(),
    ):
        with pytest.raises(qd.AccuracyError, match="too short"):
            call()


@pytest.mark.parametrize("gate", [4, geometric(3)], ids=["bounded", "geometric"])
@pytest.mark.parametrize("load", ["1e-9", "0.9999"])
def test_extreme_loads_behind_a_gate(gate, load):
    model = qd.GatedQueue(qd.Poisson(load), 1, gate)
    expected = sympy.N(qd.derive(model).waiting_time.mean(), 20)
    close(qd.solve(model).waiting_time.mean(), expected)


# Arrivals that are Poisson of rate 1/2 in the long run, however they are written.

POISSON_IN_DISGUISE = {
    "stiff": qd.MMPP("[-1e6 1e6; 1e-6 -1e-6]", [0.5, 0.5]),
    "transient phase": qd.MMPP("[-1 1; 0 0]", [9, 0.5]),
    "periodic": qd.MAP("[-0.5 0; 0 -0.5]", "[0 0.5; 0.5 0]"),
    "absent class 0": qd.MarkedMAP(-0.5, [0, 0.5]),
    "absent class 1": qd.MarkedMAP(-1.5, [0.5, 1], batches=[1, 0]),
}
FED = {
    "FIFOQueue": (qd.FIFOQueue, Fraction(1, 3)),
    "ProcessorSharingQueue": (qd.ProcessorSharingQueue, Fraction(1, 3)),
    "RandomOrderQueue": (qd.RandomOrderQueue, Fraction(1, 3)),
    "InfiniteServerQueue": (qd.InfiniteServerQueue, Fraction(1, 4)),
    "PriorityQueue": (
        lambda arrivals, service: qd.PriorityQueue(
            qd.superpose(qd.PoissonProcess(0), arrivals) if arrivals.classes == 1 else arrivals,
            service,
            high_capacity=40,
        ),
        Fraction(1, 3),
    ),
}


@table("arrivals", POISSON_IN_DISGUISE)
@table("row", FED)
def test_odd_arrival_processes(row, arrivals):
    for verb in VERBS:
        has_mean(row[0](arrivals, FAST), verb, row[1])


def chains(name, down, local, up):
    """M/M/1 at load 1/2, with these phases, as each kind of chain."""
    down, local, up = map(np.array, (down, local, up))
    return {
        f"{name} QBD": (qd.QBD(down=down, local=local, up=up), Fraction(1)),
        f"{name} MG1Chain": (qd.MG1Chain([down, local, up], [local + down, up]), Fraction(1)),
        f"{name} GM1Chain": (qd.GM1Chain([up, local, down], [local + down, down]), Fraction(1)),
    }


HALF_LOAD, LOW = qd.Poisson(0.5), md1(Fraction(1, 2))
SOURCES = {
    "transient": qd.DBMAP.modulated("[0.5 0.5; 0 1]", [3, HALF_LOAD]),
    "periodic": qd.DBMAP.modulated("[0 1; 1 0]", [HALF_LOAD] * 2),
}
UNREACHED = qd.DiscretePhaseType([1, 0], "[0.5 0; 0.5 0.25]")
ODD = {
    **chains("transient", [[0, 0], [0, 2]], [[-6, 1], [0, -3]], [[5, 0], [0, 1]]),
    **chains("periodic", [[0, 0.5], [0.5, 0]], [[0, 0.25], [0.25, 0]], [[0, 0.25], [0.25, 0]]),
    **chains("singular", [[2, 0], [2, 0]], [[-4, 1], [0, -3]], [[0, 1], [1, 0]]),
    **chains("stiff", [[2, 0], [0, 2]], [[-1000003, 1e6], [1e-6, -3.000001]], np.eye(2)),
    **{f"{name} buffer": (qd.SlottedBuffer(each), LOW) for name, each in SOURCES.items()},
    **{
        f"{name} recurrence": (qd.Recurrence("max(X - 1, 0) + A", A=each), LOW)
        for name, each in SOURCES.items()
    },
    "periodic states": (qd.SwitchedQueue([2, 2], HALF_LOAD), LOW),
    "unreached phase of a sojourn": (qd.SwitchedQueue([UNREACHED, 1], HALF_LOAD), LOW),
    "absent renewal stream": (qd.RenewalQueue(2, 0, 1, (HALF_LOAD, 1)), LOW),
    "periodic server": (qd.OnOffQueue(1, 1, [0, qd.Bernoulli(0.5)]), Fraction(1, 4)),
    "unreached phase of a service": (
        qd.FIFOQueue(ONE, qd.PhaseType([1, 0], "[-1 0; 1e-6 -1e-6]")),
        Fraction(1),
    ),
}


@each_verb
@table("row", ODD)
def test_odd_structures(row, verb):
    has_mean(row[0], verb, row[1])


@pytest.mark.parametrize("verb", [qd.solve, qd.derive, qd.verify])
def test_arrivals_without_a_queue(verb):
    with pytest.raises(qd.ModelError, match="no queue; give it to one"):
        verb(ONE)


def test_a_gap_that_is_not_phase_type_names_its_place():
    with pytest.raises(qd.UnsupportedError, match="law of Renewal must be phase-type"):
        qd.Renewal(1)
    with pytest.raises(qd.UnsupportedError, match=r"^off must be phase-type"):
        ONE.with_interruptions(FAST, 1)


def test_a_heavy_tail_that_is_never_drawn():
    service = qd.Mixture([(1, 1), (0, stats.pareto(0.5))])
    for verb in VERBS:
        has_mean(qd.FIFOQueue(ONE, service), verb, LOW)
