import itertools
import random

import brute_force
import numpy as np
import pytest
from cases import both_roads, close, laws_agree

import qderive as qd

TOP = 220
RULES = {
    "max(X - 2, 0) + A": lambda x, a, b, s: max(x - 2, 0) + a,
    "max(X + A - 3, 0)": lambda x, a, b, s: max(x + a - 3, 0),
    "(X - S)^+ + A": lambda x, a, b, s: max(x - s, 0) + a,
    "X' = max(X + B - S, 0)": lambda x, a, b, s: max(x + b - s, 0),
    "A + max(0, X + B - S - 1) + 1": lambda x, a, b, s: max(x + b - s - 1, 0) + a + 1,
    "max(X - 3, 0) + A + 2*B": lambda x, a, b, s: max(x - 3, 0) + a + 2 * b,
    "max(X - S, 2) + A": lambda x, a, b, s: max(x - s, 2) + a,
    "X - 2 + A if X > 1 else B + 2 if X == 1 else A + B": lambda x, a, b, s: (
        x - 2 + a if x > 1 else b + 2 if x else a + b
    ),
    "max(X - S, 0) + A if X >= 3 else min(X + B + 1, 4)": lambda x, a, b, s: (
        max(x - s, 0) + a if x >= 3 else min(x + b + 1, 4)
    ),
    "min(max(X - S, 0) + A + B, 6)": lambda x, a, b, s: min(max(x - s, 0) + a + b, 6),
}


def random_masses(source, weights, step=1):
    masses = {
        step * k: source.randint(5, 10) * weight for k, weight in enumerate(weights) if weight
    }
    return {value: mass / sum(masses.values()) for value, mass in masses.items()}, qd.Finite(
        masses, normalize=True
    )


def geometric(mean, start):
    ratio = (mean - start) / (mean - start + 1)
    return {start + k: (1 - ratio) * ratio**k for k in range(150)}, qd.Geometric(mean, start=start)


def brute_law(step, a, b, s):
    def moves(x):
        for (i, p), (j, q), (k, r) in itertools.product(a.items(), b.items(), s.items()):
            target = step(x, i, j, k)  # the cut keeps the parity, for the lattice laws
            yield target if target <= TOP else TOP - (target - TOP) % 2, p * q * r

    start = 0
    for _ in range(50):  # the smallest inputs lead to a recurrent state
        start = step(start, min(a), min(b), max(s))
    return brute_force.tally(brute_force.explore(start, moves).items(), TOP + 1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rule", RULES)
def test_random_laws_against_the_rule(rule, seed):
    source, step = random.Random(f"{rule}{seed}"), 2 if seed == 1 else 1
    drawn = {
        "A": random_masses(source, [30, 6, 2] if step == 2 else [12, 6, 0, 1], step),
        "B": random_masses(source, [20, 3, 1] if seed != 3 else [30, 0, 1], step),
        "S": geometric(4, seed % 2) if seed >= 2 else random_masses(source, [1, 3, 4, 4], step),
    }
    used = {name: law for name, (_, law) in drawn.items() if name in rule}
    expected = brute_law(
        RULES[rule], *(masses if name in used else {0: 1} for name, (masses, _) in drawn.items())
    )
    for road in (qd.solve, qd.derive):
        found = road(qd.Recurrence(rule, **used)).queue_length
        close(found.pmf(range(15)), expected[:15], 1e-9)
        close(found.moment(2), expected @ np.arange(TOP + 1) ** 2, 1e-9)


BLOCKS = np.array(
    [
        [[0.5, 0.1], [0, 0.1]],
        [[0.2, 0.1], [0.2, 0.2]],
        [[0, 0.05], [0, 0.2]],
        [[0.05, 0], [0.1, 0.2]],
    ]
)


@both_roads
@pytest.mark.parametrize(
    ("rule", "step"),
    [
        ("max(X - 2, 0) + A", lambda x, a: max(x - 2, 0) + a),
        ("max(X + A - 2, 0)", lambda x, a: max(x + a - 2, 0)),
        ("X - 2 + A if X > 1 else 3", lambda x, a: x - 2 + a if x > 1 else 3),
        ("min(max(X + A - 1, 0), 4)", lambda x, a: min(max(x + a - 1, 0), 4)),
    ],
)
def test_a_dbmap_as_input(rule, step, road):
    def moves(state):
        x, phase = state
        return (((min(step(x, a), TOP), j), BLOCKS[a, phase, j]) for a, j in np.ndindex(4, 2))

    law = brute_force.explore((3, 0), moves)
    expected = brute_force.tally(((x, p) for (x, _), p in law.items()), 12)
    close(road(qd.Recurrence(rule, A=qd.DBMAP(BLOCKS))).queue_length.pmf(range(12)), expected)


def test_lindleys_equation_to_40_digits():
    model = qd.Recurrence(
        "max(X + B - T, 0)", B=qd.Poisson(3), T=qd.NegativeBinomial(2, mean=3) + 1
    )
    laws_agree(qd.solve(model, digits=40).queue_length, qd.derive(model).queue_length, 40)


def test_the_page_shows_every_step():
    derived = qd.derive(
        qd.Recurrence("X - 1 + A if X > 0 else B", A=qd.General("A"), B=qd.General("B"))
    )
    assert [step.title for step in derived.steps] == [
        "Equation",
        "Kernel",
        "Zeros",
        "Linear system",
        "Unknowns",
        "Result",
    ]
    assert r"X \textgreater{} 0" in derived.latex()
    assert (
        qd.check("(1 - A'(1))/(1 - A'(1) + B'(1))", derived.model, "queue_length.pmf(0)").status
        == "proved"
    )


@pytest.mark.parametrize(
    ("rule", "error", "message"),
    [
        ("X - min(X, 2) + A", qd.UnsupportedError, "'X - min\\(X, 2\\)' is not served"),
        ("max(X - 1, 0) + A*X", qd.UnsupportedError, "'A\\*X' is not served"),
        ("max(X - 1, 0) + A + A", qd.UnsupportedError, "may occur once"),
        ("max(max(X - 1, 0) + A - 1, 0)", qd.UnsupportedError, "inside the max"),
        ("X/2 + A", qd.UnsupportedError, "quotient"),
        ("X - 1 + A if A > 0 else X", qd.UnsupportedError, "compares X"),
        ("X - 1 + A", qd.ModelError, "negative X"),
        ("max(X - c, 0) + A", qd.ModelError, "c, which has no law"),
        ("max(X - 1, 0)", qd.ModelError, "A does not occur"),
        ("max(X - 1.5, 0) + A", qd.FormulaError, "character 10"),
        ("__import__('os')", qd.FormulaError, "cannot be read"),
    ],
)
def test_rules_outside_the_class(rule, error, message):
    with pytest.raises(error, match=message):
        qd.Recurrence(rule, A=qd.Poisson(0.5))


@both_roads
@pytest.mark.parametrize("rule", ["max(X - 1, 0) + A", "X + A"])
def test_unstable(rule, road):
    with pytest.raises(qd.UnstableError):
        road(qd.Recurrence(rule, A=qd.Poisson(1.5)))
