"""The constructors that a model file can name."""

from collections.abc import Callable
from typing import Any

from qderive.models.arrivals import discrete
from qderive.models.laws import base, counts, transforms
from qderive.models.queues import slotted

_CLASSES = (
    *(base.Deterministic, base.Finite, base.General, base.Mixture, base.Sum, transforms.FromPGF),
    *(counts.Bernoulli, counts.Binomial, counts.DiscretePhaseType, counts.DiscreteUniform),
    *(counts.Geometric, counts.NegativeBinomial, counts.Poisson, discrete.DBMAP),
    *(slotted.GatedQueue, slotted.SlottedBuffer, slotted.SlottedQueue),
)

CONSTRUCTORS: dict[str, Callable[..., Any]] = {kind.__name__: kind for kind in _CLASSES}
CONSTRUCTORS["DBMAP.modulated"] = discrete.DBMAP.modulated
