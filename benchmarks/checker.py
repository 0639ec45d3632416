"""The time of ``check`` over the corpus of the tests, from cold caches."""

import runpy
import statistics
from pathlib import Path

from benchmarks.timing import report, timed

FORMULAS = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "formula_corpus.py"))


def times_of(entries, is_expected):
    times = {}
    for entry in entries:
        verdict, times[entry.name.partition(":")[0]] = timed(entry.check, repeats=2)
        assert is_expected(verdict), f"{entry.name}: {verdict}"
    return times


def summary(subject, times, aims=(None, None)):
    worst = max(times, key=times.get)
    report(f"median of {len(times)} {subject}", statistics.median(times.values()), aims[0])
    report(f"worst of {len(times)} {subject}", times[worst], aims[1], f", for {worst}")


def run():
    summary("correct formulas", times_of(FORMULAS["CORPUS"], bool), (0.3, 5))
    mutants = [mutant for _, mutant in FORMULAS["mutants"](42)]
    refuted = times_of(mutants, lambda verdict: verdict.status == "refuted")
    summary("mutants, with the search for a hint", refuted)
