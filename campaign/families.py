"""For each family, a model at a given load and its measures, of which one is drawn."""

import numpy as np

import qderive as qd

MOMENTS = "queue_length: mean var moment(3)"
JOINT = "joint(queue_length).cov"
SLOTTED = ("work", "waiting_time")


def slotted(draws, load):
    if draws.random() < 0.5:
        servers = draws.randint(2, 5)
        return qd.SlottedQueue(draws.count(load * servers), servers=servers), SLOTTED
    service, mean = draws.slots()
    return qd.SlottedQueue(draws.count(load / mean), service), ("queue_length", "sojourn_time")


def gated(draws, load):
    service, mean = draws.slots()
    batch, gate = draws.count(load / mean), draws.slots()[0]
    server = "parts[1].work: mean pmf(0)" if isinstance(gate, qd.Geometric) else "parts[1].work"
    return qd.GatedQueue(batch, service, gate), ("queue_length", server, "waiting_time")


def buffer(draws, load):
    moves, shares = draws.moves()
    source = qd.DBMAP.modulated(moves, list(map(draws.count, draws.means(shares, load))))
    capacity = draws.choice([None, None, 3, 40])
    model = qd.SlottedBuffer(source, capacity, draws.choice(["early", "late"]))
    return model, ("queue_length", "loss_probability" if capacity else "waiting_time")


def switched(draws, load):
    sojourns, lengths = zip(draws.slots(), draws.slots(), strict=True)
    means = draws.means([each / sum(lengths) for each in lengths], load)
    return qd.SwitchedQueue(sojourns, list(map(draws.count, means))), SLOTTED


def renewal(draws, load):
    (gap, length), share = draws.slots(), draws.choice([0, draws.fraction()])
    background = (draws.count(load * share), 1) if share else None
    return qd.RenewalQueue(gap, draws.count(load * (1 - share) * length), 1, background), SLOTTED


def on_off(draws, load):
    (on, working), (off, resting) = draws.slots(), draws.slots()
    means = draws.means([1, resting / working], load)
    return qd.OnOffQueue(on, off, list(map(draws.count, means))), (
        "work",
        "work",
        "waiting_time: mean pmf(0) sf(12)",
    )


def recurrence(draws, load):
    taken, mean = draws.slots()
    rule = draws.choice(["max(X - S, 0) + A", "max(X + A - S, 0)", "min(max(X - S, 0) + A, 6)"])
    return qd.Recurrence(rule, S=taken, A=draws.count(load * mean)), ("queue_length",)


def _modulated(draws, *means):
    """The generator of a phase, and for each mean a diagonal of rates that average to it."""
    moves, shares = draws.moves()
    switching = (np.array(moves, object) - np.eye(len(moves), dtype=int)) * draws.rate()
    return switching, *(np.diag(draws.means(shares, mean)) for mean in means)


def qbd(draws, load):
    switching, up, down = _modulated(draws, load, 1)
    return qd.QBD(down=down, local=switching - up - down, up=up), ("level",)


def long_steps(draws, load):
    """An M/G/1-type or GI/M/1-type chain with steps of 1, and of 3 in the other direction."""
    if draws.random() < 0.5:
        switching, up, down = _modulated(draws, load / 3, 1)
        blocks = [down, switching - up - down, 0 * up, 0 * up, up]
        return qd.MG1Chain(blocks, [switching - up, *blocks[2:]]), ("level",)
    switching, up, down = _modulated(draws, 3 * load, 1)
    blocks = [up, switching - up - down, 0 * up, 0 * up, down]
    return qd.GM1Chain(blocks, [switching - up, down, down, down]), ("level",)


def fifo(draws, load):
    service, mean = draws.time()
    first = draws.choice([None, None, None, qd.Exponential(draws.fraction(5, 40) / mean)])
    model = qd.FIFOQueue(draws.stream(load / mean), service, first)
    return model, ("queue_length", "work", "waiting_time", "sojourn_time")


def interrupted(draws, load):
    (service, mean), (failing, repairing) = draws.time(), draws.weights(2)
    switching = np.array([[-failing, failing], [repairing, -repairing]]) / mean
    rates = draws.means([repairing, failing], load * repairing / mean)
    model = qd.FIFOQueue(qd.MMPP(switching, rates), service, off_states=[1])
    return model, ("queue_length", MOMENTS, "waiting_time", "work")


def power_series(draws, load):
    """Its float64 and 40 digits are held against the matrix method."""
    service, mean = draws.phase_type()
    model = qd.FIFOQueue(draws.stream(load / mean), service)
    return model, ("queue_length.mean", "queue_length.pmf(0)"), "power-series"


def _two_classes(draws, load, law):
    (services, means), shares = zip(law(), law(), strict=True), draws.weights(2)
    rates = [load * share / mean for share, mean in zip(shares, means, strict=True)]
    return qd.superpose(draws.stream(rates[0]), qd.PoissonProcess(rates[1])), list(services)


def classes(draws, load):
    model = qd.FIFOQueue(*_two_classes(draws, load, draws.time))
    return model, ("parts[0].queue_length", "parts[1].queue_length", "parts[0].waiting_time", JOINT)


def priority(draws, load):
    model = qd.PriorityQueue(*_two_classes(draws, load, draws.phase_type), draws.randint(1, 2))
    return model, ("parts[1].queue_length", "queue_length", "loss_probability", JOINT)


def infinite_server(draws, load):
    service, mean = draws.phase_type()
    return qd.InfiniteServerQueue(draws.stream(3 * load / mean), service), (
        *[MOMENTS] * 11,
        "queue_length: pmf(0) sf(12)",
    )


def _unordered(draws, load, kind, time):
    """Far tails are served for single Poisson arrivals; others get the moments of the time."""
    rate = draws.rate()
    if draws.random() < 0.3:
        return kind(qd.PoissonProcess(load * rate), qd.Exponential(rate)), (time,)
    return kind(draws.stream(load * rate), qd.Exponential(rate)), (
        "queue_length",
        f"{time}: mean var",
    )


def sharing(draws, load):
    return _unordered(draws, load, qd.ProcessorSharingQueue, "sojourn_time")


def random_order(draws, load):
    return _unordered(draws, load, qd.RandomOrderQueue, "waiting_time")


FAMILIES = [
    *(slotted, gated, buffer, switched, renewal, on_off, recurrence),
    *(qbd, long_steps, fifo, interrupted, classes, priority),
    *(infinite_server, sharing, random_order, power_series),
]
