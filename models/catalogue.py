"""The constructors that a model file can name."""

from collections.abc import Callable
from typing import Any

from qderive.models.arrivals import continuous as streams
from qderive.models.arrivals import discrete
from qderive.models.arrivals.interruptions import Interrupted
from qderive.models.laws import base, counts, times, transforms
from qderive.models.queues import chains, continuous, slotted
from qderive.models.queues.alternating import OnOffQueue, RenewalQueue, SwitchedQueue
from qderive.models.queues.infinite_server import InfiniteServerQueue
from qderive.models.queues.recurrence import Recurrence
from qderive.models.queues.sharing import ProcessorSharingQueue, RandomOrderQueue

_CLASSES = (
    *(
        base.Deterministic,
        base.Finite,
        base.General,
        base.Mixture,
        base.Sum,
        transforms.FromPGF,
        transforms.FromLST,
    ),
    *(counts.Bernoulli, counts.Binomial, counts.DiscretePhaseType, counts.DiscreteUniform),
    *(counts.Geometric, counts.NegativeBinomial, counts.Poisson, discrete.DBMAP),
    *(slotted.GatedQueue, slotted.SlottedBuffer, slotted.SlottedQueue),
    *(times.Coxian, times.Erlang, times.Exponential, times.Gamma, times.HyperExponential),
    *(times.PhaseType, times.Uniform, streams.BMAP, streams.MAP, streams.MarkedMAP, streams.MMPP),
    *(streams.PoissonProcess, streams.Renewal, chains.GM1Chain, chains.MG1Chain, chains.QBD),
    *(OnOffQueue, Recurrence, RenewalQueue, SwitchedQueue),
    *(continuous.FIFOQueue, continuous.PriorityQueue),
    *(InfiniteServerQueue, ProcessorSharingQueue, RandomOrderQueue),
)

CONSTRUCTORS: dict[str, Callable[..., Any]] = {kind.__name__: kind for kind in _CLASSES}
CONSTRUCTORS |= {
    "DBMAP.modulated": discrete.DBMAP.modulated,
    "MAP.fit": streams.MAP.fit,
    "MarkedMAP.from_counts": streams.MarkedMAP.from_counts,
    "PhaseType.fit": times.PhaseType.fit,
    "with_interruptions": Interrupted,
    "superpose": streams._Superposition,
}
