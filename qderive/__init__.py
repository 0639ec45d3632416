"""Derive, check and compute queueing results. The names in ``__all__`` are the public interface."""

from qderive import testing
from qderive.checking.entry import check
from qderive.checking.own_pgf import analyze
from qderive.checking.verdict import Verdict, Witness
from qderive.model_files import load_model
from qderive.models.arrivals.continuous import (
    BMAP,
    MAP,
    MMPP,
    MarkedMAP,
    PoissonProcess,
    Renewal,
    superpose,
)
from qderive.models.arrivals.discrete import DBMAP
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
from qderive.models.laws.times import (
    Coxian,
    Erlang,
    Exponential,
    Gamma,
    HyperExponential,
    PhaseType,
    Uniform,
)
from qderive.models.laws.transforms import FromLST, FromPGF
from qderive.models.queues.alternating import OnOffQueue, RenewalQueue, SwitchedQueue
from qderive.models.queues.chains import QBD, GM1Chain, MG1Chain
from qderive.models.queues.continuous import FIFOQueue, PriorityQueue
from qderive.models.queues.infinite_server import InfiniteServerQueue
from qderive.models.queues.recurrence import Recurrence
from qderive.models.queues.sharing import ProcessorSharingQueue, RandomOrderQueue
from qderive.models.queues.slotted import GatedQueue, SlottedBuffer, SlottedQueue
from qderive.models.results.distribution import Distribution, Tail
from qderive.models.results.joint import JointDistribution
from qderive.models.results.solution import Info, Solution
from qderive.simulation.entry import simulate
from qderive.simulation.estimates import Estimate
from qderive.simulation.results import Simulation
from qderive.simulation.samples import Sample
from qderive.sweeps import Sweep, sweep
from qderive.table import Table
from qderive.verbs import derive, light_traffic, solve
from qderive.verification import verify

__version__ = "0.1.0"

__all__ = [
    "BMAP",
    "DBMAP",
    "MAP",
    "MMPP",
    "QBD",
    "AccuracyError",
    "Bernoulli",
    "Binomial",
    "Coxian",
    "Deterministic",
    "DiscretePhaseType",
    "DiscreteUniform",
    "Distribution",
    "Erlang",
    "Estimate",
    "Exponential",
    "FIFOQueue",
    "Finite",
    "FormulaError",
    "FromLST",
    "FromPGF",
    "GM1Chain",
    "Gamma",
    "GatedQueue",
    "General",
    "Geometric",
    "HyperExponential",
    "InfiniteServerQueue",
    "Info",
    "JointDistribution",
    "MG1Chain",
    "MarkedMAP",
    "Mixture",
    "ModelError",
    "NegativeBinomial",
    "OnOffQueue",
    "PhaseType",
    "Poisson",
    "PoissonProcess",
    "PriorityQueue",
    "ProcessorSharingQueue",
    "QderiveError",
    "RandomOrderQueue",
    "Recurrence",
    "Renewal",
    "RenewalQueue",
    "Sample",
    "Simulation",
    "SlottedBuffer",
    "SlottedQueue",
    "Solution",
    "Sweep",
    "SwitchedQueue",
    "Table",
    "Tail",
    "Uniform",
    "UnstableError",
    "UnsupportedError",
    "Verdict",
    "Witness",
    "analyze",
    "check",
    "derive",
    "light_traffic",
    "load_model",
    "simulate",
    "solve",
    "superpose",
    "sweep",
    "testing",
    "verify",
]
