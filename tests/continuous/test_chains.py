import brute_force
import numpy as np
import pytest
import scipy.sparse
from cases import close, same_digits

import qderive as qd

PASSAGE = [
    "auto",
    "newton",
    "functional-iteration",
    "cyclic-reduction",
    "censoring",
    "censoring-schur",
]
LEVELS = ["original", "fft", "censored"]
TOP = 260  # where the brute-force chain is cut


def random_blocks(seed, size=5, count=4, rank=2, load=0.6, common=False, density=0.7):
    """Rates: ``blocks[0]`` has ``rank`` nonzero columns, in no particular places."""
    source = np.random.default_rng(seed)
    blocks = source.random((count, size, size)) * (source.random((count, size, size)) < density)
    blocks[1] += np.roll(np.eye(size), 1, axis=1)
    blocks[0] = (blocks[0] + 0.1) * np.isin(np.arange(size), source.permutation(size)[:rank])
    if common:
        blocks[2:] = (blocks[2] + np.eye(size)) * 0.5 ** np.arange(count - 2)[:, None, None]
    for _ in range(20):
        weights = brute_force.stationary(blocks.sum(axis=0))
        flows = blocks.sum(axis=2) @ weights
        blocks[2:] *= load * flows[0] / (flows[2:] @ np.arange(1, count - 1))
    return blocks


def balanced(blocks, place):
    blocks = [block.copy() for block in blocks]
    np.fill_diagonal(blocks[place], 0)
    np.fill_diagonal(blocks[place], -sum(block.sum(axis=1) for block in blocks))
    return blocks


def mg1(seed, **options):
    blocks, source = balanced(random_blocks(seed, **options), 1), np.random.default_rng(seed + 99)
    size = len(blocks[0])
    boundary = balanced([source.random((3, 3)), *source.random((2, 3, size))], 0)
    return blocks, boundary, blocks[0].sum(axis=1)[:, None] * source.dirichlet(np.ones(3), size)


def gm1(seed, **options):
    blocks = random_blocks(seed, **options).swapaxes(1, 2).copy()
    for _ in range(30):
        flows = blocks.sum(axis=2) @ brute_force.stationary(blocks.sum(axis=0))
        blocks[0] *= 0.6 * (flows[2:] @ np.arange(1, len(blocks) - 1)) / flows[0]
    blocks, source = balanced(blocks, 1), np.random.default_rng(seed + 99)
    size = len(blocks[0])
    falls = [
        sum(blocks[k:]).sum(axis=1)[:, None] * source.dirichlet(np.ones(3), size)
        for k in range(2, len(blocks))
    ]
    local, rise = balanced([source.random((3, 3)), source.random((3, size))], 0)
    return blocks, [local, *falls], rise


def assert_matches_truncation(result, expected):
    close(result.pi(0), expected[0], 1e-11)
    close(result.pi(range(1, 40)), expected[1:40], 1e-11)
    masses = np.array([row.sum() for row in expected])
    close(result.level.moment(2), masses @ np.arange(len(masses)) ** 2, 1e-9)
    close(result.level.sf(30), masses[31:].sum(), 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_mg1_methods_against_a_truncated_chain(seed):
    given = mg1(seed, rank=1 + seed % 5, count=3 + seed % 3, common=seed % 2)
    expected, passage = brute_force.mg1_levels(*given, TOP), qd.solve(qd.MG1Chain(*given)).G
    extra = ["censoring-sylvester", "censoring-sylvester+block-sylvester"] * (seed % 2)
    for method in [*PASSAGE, *LEVELS, *extra]:
        result = qd.solve(qd.MG1Chain(*given), method=method)
        assert_matches_truncation(result, expected)
        close(result.G, passage, 1e-12)
    residual = sum(block @ np.linalg.matrix_power(passage, k) for k, block in enumerate(given[0]))
    assert abs(residual).max() < 1e-13


@pytest.mark.parametrize("seed", range(6))
def test_gm1_methods_against_a_truncated_chain(seed):
    given = gm1(seed, rank=1 + seed % 5, count=3 + seed % 3, common=seed % 2)
    expected = brute_force.gm1_levels(*given, TOP)
    for method in PASSAGE + ["censoring-sylvester"] * (seed % 2):
        result = qd.solve(qd.GM1Chain(*given), method=method)
        assert_matches_truncation(result, expected)
        close(result.pi(3) @ result.R, result.pi(4), 1e-12)


@pytest.mark.parametrize(("kind", "build"), [(qd.MG1Chain, mg1), (qd.GM1Chain, gm1)])
def test_all_methods_reach_40_digits(kind, build):
    chain = kind(*build(7, size=4, common=True))
    expected = qd.solve(chain, digits=60).level
    close(qd.solve(chain).level.sf(300), expected.sf(300), 1e-11)
    for method in [*PASSAGE, *LEVELS, "censoring-sylvester"]:
        level = qd.solve(chain, digits=40, method=method).level
        same_digits(level.var(), expected.var(), 40)
        same_digits(level.sf(60), expected.sf(60), 40)


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("size", [60, 460])
def test_the_sparse_route_agrees_with_the_dense_one(size, common):
    blocks, boundary, down = mg1(3, size=size, rank=3, density=3 / size, common=common, load=0.9)
    sparse = qd.MG1Chain(
        *([scipy.sparse.csr_array(b) for b in part] for part in (blocks, boundary)), down
    )
    result, expected = (
        qd.solve(sparse),
        qd.solve(qd.MG1Chain(blocks, boundary, down), method="censored"),
    )
    assert "sparse" in result.info.method
    close(result.G, expected.G)
    close(result.pi(range(1, 50)), expected.pi(range(1, 50)))
    for statistic in (lambda x: x.moment(3), lambda x: x.sf([400, 3000]), lambda x: x.pgf(0.7)):
        close(statistic(result.level), statistic(expected.level))
    if size < 100:
        tail = result.level.tail()
        close(tail.constant * tail.decay**400, expected.level.sf(400), 1e-8)


@pytest.mark.parametrize("method", ["auto", "newton", "cyclic-reduction"])
@pytest.mark.parametrize("load", [1e-9, 0.9999, 1 - 1e-8])
def test_extreme_loads(load, method):
    blocks = balanced(random_blocks(1, rank=5, load=load), 1)
    chain = qd.MG1Chain(blocks, [blocks[0] + blocks[1], *blocks[2:]])
    quick, precise = qd.solve(chain, method=method), qd.solve(chain, digits=25)
    close(quick.level.mean(), precise.level.mean())
    close(quick.pi([1, 5]), precise.pi([1, 5]))


def test_the_shift_keeps_the_steps_few_near_load_1():
    down, local, up = balanced(random_blocks(1, count=3, rank=5, load=0.9999), 1)
    result = qd.solve(qd.QBD(down=down, local=local, up=up), method="logarithmic-reduction")
    assert result.info.iterations <= 8


def test_qbd_in_discrete_and_continuous_time():
    down, local, up = balanced(random_blocks(2, count=3, rank=5), 1)
    rates = qd.solve(qd.QBD(down=down, local=local, up=up))
    steps = qd.solve(qd.QBD(down=down / 64, local=np.eye(5) + local / 64, up=up / 64))
    mirror = qd.solve(qd.GM1Chain([up, local, down], [local + down, down]))
    for other in (steps, mirror):
        for name in ("G", "R", "load"):
            close(getattr(other, name), getattr(rates, name), 1e-12)
        close(other.pi(range(9)), rates.pi(range(9)), 1e-12)
    close(rates.R @ down, up @ rates.G, 1e-12)


def test_rates_over_twelve_orders_of_magnitude():
    # Two M/M/1 queues that hardly ever swap: one is fast and light, the other slow and heavy.
    down, up = np.diag([1e6, 1.0]), np.diag([1e5, 0.9])
    chain = qd.QBD(down=down, local=balanced([down, np.full((2, 2), 1e-6), up], 1)[1], up=up)
    quick, precise = qd.solve(chain), qd.solve(chain, digits=30)
    close(quick.G, precise.G)
    close(quick.pi([0, 10, 200]), precise.pi([0, 10, 200]))


def test_a_periodic_chain_with_a_transient_phase():
    down, up = [[0, 0.6, 0], [0.6, 0, 0], [0.3, 0, 0.3]], [[0, 0.4, 0], [0.4, 0, 0], [0, 0, 0.4]]
    result = qd.solve(qd.QBD(down=down, local=np.zeros((3, 3)), up=up))
    close(result.pi(range(5)), np.outer((2 / 3) ** np.arange(5) / 6, [1, 1, 0]), 1e-13)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qd.solve(qd.QBD(down=1, local=-3, up=2)), "is 2, .*down and up are not swapped"),
        (lambda: qd.solve(qd.QBD(down=1, local=-2, up=1)), "is 1, "),
        (lambda: qd.MG1Chain([1, -3, 2], [-1, 2]), r"row 0 of B\[0\] \+ B\[1\] misses"),
        (lambda: qd.MG1Chain([-3, 2, 1], [-1, 1]), r"A\[0\]\[0, 0\] is -3"),
        (lambda: qd.MG1Chain([2, -3, 1], [-1, 1], C0=1), r"C0 \+ A\[1\] \+ A\[2\] misses"),
        (lambda: qd.MG1Chain([2, -3, 1], [np.zeros((2, 2))]), r"C0 .* must be 1 x 2"),
        (lambda: qd.MG1Chain(np.ones((2, 6)), [1]), "list of matrices"),
        (lambda: qd.GM1Chain([1, -4, 2, 1], [-1, 2]), r"B\[1\] misses"),
        (lambda: qd.QBD(down=np.eye(2), local="[-2 2; 1 -3]", up=0 * np.eye(2)), "transposed"),
        (lambda: qd.QBD(down=scipy.sparse.csr_array([[-1.0]]), local=-3, up=4), "may not be neg"),
        (
            lambda: qd.solve(qd.QBD(down=2 * np.eye(2), local=-3 * np.eye(2), up=np.eye(2))).pi(0),
            "closed",
        ),
        (lambda: qd.solve(qd.MG1Chain([4, -6, 1, 1], [-1, 1])).R, "skip levels"),
        (lambda: qd.solve(qd.QBD(down=2, local=-3, up=1)).pi(-1), "whole number"),
    ],
)
def test_bad_chains(build, message):
    with pytest.raises(qd.ModelError, match=message):
        build()


def test_a_method_that_needs_a_common_matrix_says_so():
    chain = qd.MG1Chain(*mg1(0, count=5))
    for method in ("censoring-sylvester", "block-sylvester"):
        with pytest.raises(qd.UnsupportedError, match="multiples of one matrix"):
            qd.solve(chain, method=method).pi(9)


@pytest.mark.parametrize("load", [1e-9, 0.6, 0.9999])
@pytest.mark.parametrize("density", [0.3, 1])
def test_the_route_for_qbds_agrees_with_ramaswami(load, density):
    down, local, up = balanced(random_blocks(4, count=3, rank=4, load=load, density=density), 1)
    chain = qd.QBD(down=down, local=local, up=up)
    quick, expected = qd.solve(chain), qd.solve(chain, digits=40, method="newton+recursion")
    close(quick.G, expected.G, 1e-13)
    assert "cyclic-reduction" in quick.info.method
    close(quick.pi(range(21)), expected.pi(range(21)))
    for statistic in (lambda x: x.moment(3), lambda x: x.sf(25), lambda x: x.pgf(0.7)):
        close(statistic(quick.level), statistic(expected.level))
    same_digits(qd.solve(chain, digits=40).level.sf(25), expected.level.sf(25), 40)


def test_the_default_boundary_may_cancel():
    result = qd.solve(qd.QBD(down=1e6, local=-1e6 - 1e-3, up=1e-3))
    close(result.pi(2), [(1 - 1e-9) * 1e-18], 1e-13)
    with pytest.raises(qd.ModelError, match=r"local \+ down \+ boundary_up misses"):
        qd.QBD(down=2, local=-3, up=1, boundary_up=2)


def test_a_level_too_high_to_tabulate_is_refused():
    with pytest.raises(qd.AccuracyError, match="not tabulated"):
        qd.solve(qd.QBD(down=2, local=-3, up=1)).pi(1e30)


@pytest.mark.parametrize(("kind", "name"), [(qd.MG1Chain, "G"), (qd.GM1Chain, "R")])
@pytest.mark.parametrize("switch", [1e-4, 1e-6])
def test_the_error_estimate_of_nearly_critical_phases_that_hardly_mix(kind, name, switch):
    loads, swap = np.diag([0.999, 0.99]), np.full((2, 2), switch)
    single, others = (np.eye(2), loads) if name == "G" else (loads, np.eye(2))
    blocks = balanced([single, swap, others / 2, others / 4], 1)
    falls = [sum(blocks[k:]) for k in (1, 2, 3)]
    boundary = [blocks[0] + blocks[1], *blocks[2:]] if name == "G" else falls
    quick, precise = (qd.solve(kind(blocks, boundary), digits) for digits in (None, 20))
    found = getattr(quick, name)
    close(found, getattr(precise, name), min(1e-10, 10 * quick.info.error))
