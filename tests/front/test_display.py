"""Plots, and the forms that a notebook shows."""

import json
import math
import re

import numpy as np
import pytest
import scipy.sparse
from cases import ROOT, both_roads, close
from matplotlib.figure import Figure
from scipy import stats

import qderive as qd
from qderive.models.results.display import solution_markdown

GATE = qd.GatedQueue(qd.Geometric("3/5", start=0), 1, 3)
MM1 = qd.FIFOQueue(qd.PoissonProcess(1), qd.Exponential(2))
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SPECS = [
    GATE,
    MM1,
    qd.General("A"),
    qd.Poisson("rho/2") + 1,
    qd.Finite({1: "1/3", 4: "2/3"}),
    qd.Finite(dict.fromkeys(range(50), "1/50")),
    qd.Mixture([(0.25, 1), (0.75, qd.Erlang(2, 1e-7))]),
    qd.FromPGF("exp(z^2/2 - 1/2)"),
    qd.PhaseType.fit(1, 2),
    qd.Recurrence("X - 1 + A if X > 0 else B", A=qd.General("A"), B=qd.Bernoulli("p_0")),
    qd.SlottedBuffer(qd.DBMAP.modulated("[0.9 0.1; 0.2 0.8]", [qd.Poisson(0.5), 0]), 5, "late"),
    qd.SwitchedQueue([2, 3], [qd.Poisson(0.5), qd.Poisson(0.7)]),
    qd.MarkedMAP.from_counts(-1, {(1, 0): 0.5, (2, 1): 0.5}),
    qd.superpose(qd.PoissonProcess(1), qd.MMPP("[-1 1; 2 -2]", [1, 2])),
    qd.PoissonProcess(1).with_interruptions(qd.Exponential(1), qd.Exponential(2)),
    qd.FIFOQueue(qd.PoissonProcess(0.1), stats.lognorm(0.5)),
    qd.QBD(down=2, local=-3, up=1),
]


def new_axes():
    return Figure().subplots()


@both_roads
def test_the_tail_of_a_geometric_law_is_its_asymptote(road):
    ax = new_axes()
    law = road(qd.SlottedQueue(qd.Geometric("1/2", start=0))).work
    assert law.plot_tail(ax, down_to=1e-12) is ax
    for line in ax.lines:
        counts, heights = line.get_data()
        assert list(counts) == list(range(40))
        close(heights, 0.5 ** (counts + 1), 1e-12)
    assert (len(ax.lines), ax.get_yscale(), ax.get_ylabel()) == (2, "log", "P(work > x)")
    assert ax.get_legend().get_texts()[1].get_text() == "asymptote 0.5 exp(−0.693 x)"


def test_tails_of_times_share_axes():
    ax, result = new_axes(), qd.solve(MM1)
    result.waiting_time.plot_tail(ax, label="wait")
    result.sojourn_time.plot_tail(ax, label="sojourn")
    for line, constant in zip(ax.lines, [0.5, 0.5, 1, 1], strict=True):
        close(line.get_ydata(), constant * np.exp(-line.get_xdata()), 1e-9)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["wait", "sojourn"]


@both_roads
def test_a_bounded_law_has_no_asymptote(road):
    (line,) = road(qd.DiscreteUniform(0, 3)).plot_tail(new_axes()).lines
    close(line.get_ydata(), [0.75, 0.5, 0.25], 1e-14)


@both_roads
def test_the_heat_map_has_part_0_along_x(road):
    joint, ax = road(GATE).joint("work"), new_axes()
    assert joint.plot(ax, shape=(4, 3)) is ax
    cells = ax.images[0].get_array()
    assert cells.shape == (3, 4)
    # The gate has been shut for 0, 1 or 2 slots, and in each of them nobody came.
    close(joint.pgf(0, 1), (1 + 5 / 8 + 25 / 64) / 3)
    close(cells[2, 0], joint.pmf(0, 2))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("work, part 0", "work, part 1")


def test_the_default_heat_map_holds_nearly_all_the_mass():
    assert qd.solve(GATE).joint().plot(new_axes()).images[0].get_array().sum() > 0.98


def test_zeros_are_drawn_where_the_kernel_vanishes():
    ax = qd.derive(qd.SlottedQueue(qd.Poisson(2), servers=3)).plot_zeros(new_axes())
    zeros = ax.lines[1].get_xdata() + 1j * ax.lines[1].get_ydata()
    assert len(set(zeros)) == 3
    assert abs(zeros**3 - np.exp(2 * (zeros - 1))).max() < 1e-14


def test_what_cannot_be_plotted_says_why():
    three = qd.solve(qd.FIFOQueue(qd.MarkedMAP(-0.3, [0.1] * 3), 1)).joint()
    symbolic = qd.derive(qd.GatedQueue(qd.Poisson("r"), 1, 2))
    with pytest.raises(qd.UnsupportedError, match="has 3"):
        three.plot(new_axes())
    for plot in (symbolic.joint("work").plot, symbolic.work.plot_tail, symbolic.plot_zeros):
        with pytest.raises(qd.UnsupportedError, match="symbols"):
            plot(new_axes())
    with pytest.raises(qd.ModelError, match="always 0"):
        qd.solve(qd.Deterministic(0)).plot_tail(new_axes())
    for level in (0, 2.0, "small", math.nan):
        with pytest.raises(qd.ModelError, match="down_to"):
            qd.solve(GATE).work.plot_tail(new_axes(), down_to=level)


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: type(spec).__name__)
def test_every_spec_is_short_and_well_formed(spec):
    latex = spec._repr_latex_()
    assert len(repr(spec)) < 400
    assert len(latex) < 1200
    assert latex.count("$") == 2
    assert "object" not in latex
    bare = re.sub(r"\\[{}]", "", latex)
    for opening, closing in (("{", "}"), (r"\left", r"\right"), (r"\begin", r"\end")):
        assert bare.count(opening) == bare.count(closing)


def test_parameters_are_typeset_exactly():
    assert r"\mathrm{mean} = \frac{\rho}{2}" in qd.Poisson("rho/2")._repr_latex_()
    assert r"1\colon \tfrac{1}{3}" in qd.Finite({1: "1/3", 4: "2/3"})._repr_latex_()
    assert r"1 \times 10^{-7}" in qd.Exponential(1e-7)._repr_latex_()
    assert r"-1 & 1 \\ 2 & -2" in qd.MMPP("[-1 1; 2 -2]", [1, 2])._repr_latex_()


def test_a_large_matrix_is_given_by_its_size():
    ring = scipy.sparse.csr_array(np.roll(np.eye(40), 1, axis=1))
    chain = qd.QBD(down=2 * ring, local=-3 * scipy.sparse.eye_array(40), up=ring)
    assert r"40 \times 40" in chain._repr_latex_()


def test_typed_text_is_escaped():
    assert r"X\ {>}\ 0" in qd.Recurrence("X - 1 if X > 0 else A", A=2)._repr_latex_()


def test_results_show_their_moments_to_their_digits():
    queue = qd.SlottedQueue(qd.Bernoulli("1/3"))
    assert r"\approx 0.3333333333 " in qd.solve(queue).work._repr_latex_()
    assert "0." + "2" * 30 in qd.solve(queue, digits=30).work._repr_latex_()
    assert r"{constant} &\approx 0.5" in qd.solve(MM1).work.tail()._repr_latex_()


@both_roads
def test_a_joint_law_shows_its_means(road):
    assert re.search(r"pmatrix}(0.6|\\frac\{3}\{5}) &", road(GATE).joint("work")._repr_latex_())


def test_a_moment_that_is_not_served_is_left_out():
    arrivals = qd.superpose(qd.PoissonProcess(0.25), qd.PoissonProcess(0.5))
    latex = qd.solve(qd.PriorityQueue(arrivals, qd.Exponential(1), 60)).sojourn_time._repr_latex_()
    assert r"\mathrm{mean} &\approx 4" in latex
    assert "variance" not in latex


def test_a_solution_shows_its_model_and_measures():
    page = solution_markdown(qd.solve(GATE), "Solution")
    assert r"\mathrm{GatedQueue}" in page
    assert "`waiting_time`" in page


def test_a_derivation_typesets_the_notation_in_its_sentences():
    rule = qd.Recurrence("X - 1 + A if X > 0 else B", A=qd.General("A"), B=qd.General("B"))
    assert "X &#62; 0" in qd.derive(rule)._repr_markdown_()
    assert "`.queue_length`." in qd.derive(rule)._repr_markdown_()
    assert "$p_{k}$" in qd.derive(GATE)._repr_markdown_()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_as_one_clean_run(path):
    text = path.read_text(encoding="utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert outputs
    assert not [x for x in outputs if x["output_type"] == "error" or x.get("name") == "stderr"]
    assert all((path.parent / name).exists() for name in re.findall(r"\(([\w-]+\.ipynb)\)", text))
