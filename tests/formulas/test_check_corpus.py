"""Correct formulas pass; misprints and mutants do not."""

from dataclasses import replace

import pytest
import sympy
from cases import close
from formula_corpus import CORPUS, MISPRINTED, mutants
from sympy.core.function import AppliedUndef

import qderive as qd

ENTRIES = {entry.name: entry for entry in MISPRINTED}
SLOW = {"5.20", "two servers", "M/M/1 wait"}


def test_the_size_of_the_corpus():
    assert len({entry.name for entry in CORPUS}) >= 40


@pytest.mark.parametrize(
    "entry",
    [pytest.param(x, id=x.name, marks=[pytest.mark.slow] * (x.name in SLOW)) for x in CORPUS],
)
def test_correct_formulas_pass(entry):
    assert entry.check(timeout=600).status in ("proved", "agrees")


def misprinted(name, right, printed):
    entry = ENTRIES[name]
    assert right in entry.formula
    return replace(entry, formula=entry.formula.replace(right, printed))


def test_2_69_as_printed_lacks_a_factor_z():
    verdict = misprinted("2.69", r"\frac{z}{G'(1)", r"\frac{1}{G'(1)").check(timeout=600)
    assert (verdict.status, verdict.hint) == ("refuted", "the formula lacks the factor z")


def test_2_89_as_printed_starts_the_on_period_at_the_wrong_age():
    verdict = misprinted("2.89", "m(-1, x_2)", "m(0, x_2)").check(timeout=600)
    assert verdict.status == "refuted"
    # The excess is one off-period, with probability q, for those who arrive in an off-period.
    given = verdict.witness.parameters
    q, off, on_rate, off_rate = given["q"], *(given[name].mean() for name in "HAB")
    share = q * off * off_rate / (on_rate + q * off * off_rate)
    close(verdict.witness.value - verdict.witness.expected, share * q * off, 1e-6)


def test_d_3_as_printed_has_a_stream_that_the_model_lacks():
    entry, printed = ENTRIES["D.3"], {"c": r"G'(1)\{1 - A'_b(1) - A'(1)\}"}
    with pytest.raises(qd.FormulaError, match="A_b is not a known function"):
        replace(entry, where=entry.where | printed).check()
    verdict = replace(entry, where=entry.where | printed | {"A_b(z)": "A(z)"}).check(timeout=600)
    assert verdict.status == "refuted"
    assert qd.check(verdict.repaired, entry.model, entry.measure)


def have_one_value(first, second):
    """By sympy alone, with unrelated numbers for the symbols and cubics for the functions."""

    def number(name):
        return sympy.Float(sum(k * ord(x) for k, x in enumerate(name, 3)) % 89 + 5, 60) / 397

    def value(expr):
        expr = expr.replace(
            lambda part: isinstance(part, AppliedUndef),
            lambda call: number(call.name) + call.args[0] ** 3 / 2,
        )
        return sympy.N(expr.xreplace({x: number(x.name) for x in expr.free_symbols}), 50)

    return abs(value(first) - value(second)) <= 1e-40 * abs(value(first))


def mutation_run(pairs):
    """The names of the mutants that differ in value, and of those among them with a repair."""
    different, repaired, originals = [], [], {}
    for entry, mutant in pairs:
        try:
            verdict = mutant.check(timeout=600)
        except qd.FormulaError as error:
            assert "divides by zero" in str(error), mutant.name
            different.append(mutant.name)
            continue
        if verdict:
            if entry.name not in originals:
                originals[entry.name] = entry.check(timeout=600).parsed
            assert have_one_value(verdict.parsed, originals[entry.name]), mutant.name
            continue
        different.append(mutant.name)
        if verdict.repaired is not None:
            assert qd.check(verdict.repaired, entry.model, entry.measure, timeout=600), mutant.name
            repaired.append(mutant.name)
    return different, repaired


def test_a_few_mutants():
    different, repaired = mutation_run([x for x in mutants(42) if x[0].name not in SLOW][2::4])
    assert len(repaired) >= 0.8 * len(different) > 6


@pytest.mark.slow
def test_no_mutant_passes_and_most_are_repaired():
    different, repaired = mutation_run(mutants(540))
    assert len(different) >= 500
    assert len(repaired) >= 0.8 * len(different)


def test_2_89_is_proved_for_unspecified_laws():
    assert ENTRIES["2.89"].check(timeout=600).status == "proved"
