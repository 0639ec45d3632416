"""derive for each slotted model: mean, variance and 100 probabilities, to 30 digits."""

import math

import sympy

import qderive as qd
from benchmarks.timing import report, timed

BATCH = qd.Geometric("3/10", start=0)
SERVICE = qd.Finite({1: 0.5, 3: 0.5})
PERIOD = qd.Finite({2: 0.5, 5: 0.5})
SOURCE = qd.DBMAP.modulated([[0.9, 0.1], [0.2, 0.8]], [qd.Bernoulli(0.3), qd.Binomial(3, 0.5)])
MODELS = {
    "SlottedQueue": qd.SlottedQueue(qd.Poisson(4), servers=5),
    "GatedQueue, bounded": qd.GatedQueue(BATCH, SERVICE, 5),
    "GatedQueue, geometric": qd.GatedQueue(BATCH, SERVICE, qd.Geometric(3, start=1)),
    "SlottedBuffer": qd.SlottedBuffer(SOURCE),
    "SwitchedQueue": qd.SwitchedQueue([PERIOD, qd.Geometric(3, start=1)], [BATCH, qd.Poisson(1)]),
    "RenewalQueue": qd.RenewalQueue(PERIOD, 1, SERVICE, (BATCH, 1)),
    "OnOffQueue": qd.OnOffQueue(PERIOD, qd.Geometric(2, start=1), BATCH),
    "Recurrence": qd.Recurrence("max(X - S, 0) + A", S=PERIOD, A=qd.Poisson(3)),
}


def law_of(model, road):
    result = road(model)
    if isinstance(model, qd.GatedQueue):
        return result.parts[1].work  # the total needs no zeros
    return result.queue_length if isinstance(model, qd.Recurrence) else result.work


def values(law):
    return [sympy.N(each, 30) for each in (law.mean(), law.var(), *law.pmf(range(100)))]


def seconds_for(model):
    found, duration = timed(lambda: values(law_of(model, qd.derive)))
    for ours, other in zip(found, values(law_of(model, qd.solve)), strict=True):
        assert abs(ours - other) <= 1e-9 * other
    return duration


def run():
    for name, model in MODELS.items():
        report(name, seconds_for(model), 2)
    few, many = (
        seconds_for(qd.SlottedQueue(qd.Binomial(2 * size, "2/5"), servers=size))
        for size in (20, 200)
    )
    report("20 unknowns", few)
    report("200 unknowns", many, note=f"; growth exponent {math.log10(many / few):.2f} (aim 3)")
