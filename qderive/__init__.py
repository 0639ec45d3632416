"""Derive, check and compute queueing results. The names in ``__all__`` are the public interface."""

from qderive.checking.entry import check
from qderive.checking.verdict import Verdict, Witness
from qderive.model_files import load_model
from qderive.models.arrivals.discrete import DBMAP
from qderive.models.distribution import Distribution, JointDistribution, Tail
from qderive.models.errors import (
    AccuracyError,
    FormulaError,
    ModelError,
    QderiveError,
    UnstableError,
    UnsupportedError,
)
from qderive.models.laws.base import Deterministic, Finite, General, Mixture
from qderive.models.laws.counts import (
    Bernoulli,
    Binomial,
    DiscretePhaseType,
    DiscreteUniform,
    Geometric,
    NegativeBinomial,
    Poisson,
)
from qderive.models.laws.transforms import FromPGF
from qderive.models.queues.slotted import GatedQueue, SlottedBuffer, SlottedQueue
from qderive.models.solution import Info, Solution
from qderive.verbs import analyze, derive, solve
from qderive.verification import verify

__version__ = "0.1.0"

__all__ = [
    "DBMAP",
    "AccuracyError",
    "Bernoulli",
    "Binomial",
    "Deterministic",
    "DiscretePhaseType",
    "DiscreteUniform",
    "Distribution",
    "Finite",
    "FormulaError",
    "FromPGF",
    "GatedQueue",
    "General",
    "Geometric",
    "Info",
    "JointDistribution",
    "Mixture",
    "ModelError",
    "NegativeBinomial",
    "Poisson",
    "QderiveError",
    "SlottedBuffer",
    "SlottedQueue",
    "Solution",
    "Tail",
    "UnstableError",
    "UnsupportedError",
    "Verdict",
    "Witness",
    "analyze",
    "check",
    "derive",
    "load_model",
    "solve",
    "verify",
]
