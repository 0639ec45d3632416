"""Correct formulas as people type them, and mutants of them.

Equation numbers are those of Ishizaki's thesis (1996) on discrete-time queues. The other
entries are textbook results, or special cases of the models in the papers that they name.
"""

import random
import re
from dataclasses import dataclass, field, replace

import qderive as qd


@dataclass(frozen=True)
class Entry:
    name: str
    formula: str
    model: object
    measure: str | None = None
    where: dict = field(default_factory=dict)
    unknowns: tuple = ()

    def check(self, **options):
        wording = {"where": self.where, "unknowns": self.unknowns}
        return qd.check(self.formula, self.model, self.measure, **wording, **options)


A, B, C, H = map(qd.General, "ABCH")
UNIT = qd.SlottedQueue(A)
BATCH = qd.SlottedQueue(B, C)
BATCH_NAMES = {"A(z)": "B(C(z))"}
GEO = qd.SlottedQueue(qd.Bernoulli("p"), qd.Geometric(p="q", start=1))
ARRIVALS = qd.PoissonProcess("lambda")
MM1 = qd.FIFOQueue(ARRIVALS, qd.Exponential("mu"))
MG1 = qd.FIFOQueue(ARRIVALS, B)
RHO = {r"\rho": r"\lambda/\mu"}
LOAD = {r"\rho": r"\lambda E[B]"}
TWO_CLASSES = qd.superpose(qd.PoissonProcess("lambda_1"), qd.PoissonProcess("lambda_2"))
TWO_LOADS = {"rho_1": "lambda_1/mu", "rho_2": "lambda_2/mu"}

# A gate that opens after one slot or two, with batches of 0 or 2: the zero has a closed form.
GATE_LAW = qd.Finite({1: "1/3", 2: "2/3"})
ANY_GATE = qd.GatedQueue(B, C, GATE_LAW)
GATE_NAMES = BATCH_NAMES | {"G(z)": "z/3 + 2z^2/3"}
GEOMETRIC_GATE = qd.GatedQueue(qd.Bernoulli("1/4"), 2, qd.Geometric(p="3/5", start=1))
TWO_SLOTS = qd.GatedQueue(qd.Geometric("m", start=0), 1, 2)
TWO_SLOT_NAMES = {
    "A(z)": "1/(1 + m - m z)",
    "B(z)": "A(z)",
    "C(z)": "z",
    "G(z)": "z^2",
    "y": r"\frac{1 + m - \sqrt{(1 + m)^2 + 4m}}{2m}",  # the zero of z + A(z) in the disk
    "c": r"G'(1)\{1 - A'(1)\}",
    "X(z, w)": r"c \frac{w - y}{1 - y} z^2",
    "L(0, z)": r"\frac{(z-1)X(A(z)/z, z)}{1 - G(A(z)/z)}",
    r"\hat{G}_{idle}(z)": r"\frac{X(1, z)}{(1 - A'(1))G'(1)}",
}

RENEWAL = qd.RenewalQueue(qd.Geometric(p="q", start=1), qd.General("A_g"), 1)
TWO_INPUTS = qd.RenewalQueue(
    qd.Geometric(p="q", start=1), qd.General("A_g"), 1, background=(qd.General("A_b"), 1)
)
RENEWAL_NAMES = {"G(z)": "q z/(1 - (1 - q) z)", "X_g(z)": "(G'(1) - A_g'(1)) G(z)"}
TWO_INPUT_NAMES = {
    "G(z)": "q z/(1 - (1 - q) z)",
    "X(z)": "(G'(1)(1 - A_b'(1)) - A_g'(1)) G(z)",
    r"\hat{X}(z)": "X(z)/(1 - A_b'(1))",
    "U_b(z)": r"(1 - A'_b(1)) \frac{(z-1)A_b(z)}{z - A_b(z)}",
}
# Geometric on-periods, so that the renewal function m is linear and (2.90) has a closed form.
ON_OFF = qd.OnOffQueue(qd.Geometric(p="q", start=1), H, (A, B))
ON_OFF_NAMES = {
    "K(z)": "A(z)(1 - q + q H(B(z)))",
    "u": "K'(1) + K''(1)/(2(1 - K'(1)))",
    "r": "H''(1)/(2H'(1))",
    "x_1": "u - K'(1) + A''(1)/(2A'(1))",
    "x_2": "u - q H'(1) B'(1) + r B'(1) + B''(1)/(2B'(1))",
    r"\eta": "A'(1)/(A'(1) + q H'(1) B'(1))",
    "m(k, x)": "q (x + 1)",
    "m(-1, x)": "q x",
}

MISPRINTED = [
    Entry(
        "2.69",
        r"U_b(z) \frac{z}{G'(1)A_b(z)} \left[\frac{A_g(z)\hat{X}(A_b(z)/z)}{1 - A_g(z)G(A_b(z)/z)}"
        r" \left\{ 1 - G\left(\frac{A_b(z)}{z}\right) \right\} + \frac{A_b(z)}{z} \hat{X}(1)"
        r" - \hat{X}\left(\frac{A_b(z)}{z}\right) \right]. \quad (2.69)",
        TWO_INPUTS,
        "work",
        TWO_INPUT_NAMES,
    ),
    Entry(
        "2.89",
        r"\eta (x_1 + H'(1) m(0, x_1)) + (1 - \eta)(x_2 + H'(1) m(-1, x_2) + r)",
        ON_OFF,
        "waiting_time.mean",
        ON_OFF_NAMES,
    ),
    Entry("D.3", "L(0, z)", TWO_SLOTS, "supercustomer_sojourn", TWO_SLOT_NAMES),
]

THESIS = [
    Entry(
        "2.41",
        r"$$L_g(0, z) = \frac{(z-1)A_g(z)X_g(1/z)}{1 - A_g(z)G(1/z)}, \quad (2.41)$$",
        RENEWAL,
        "work_after_batch",
        RENEWAL_NAMES,
    ),
    Entry(
        "2.47",
        r"F_g(z) = \frac{(z-1)X_g(1/z)}{1 - A_g(z)G(1/z)}",
        RENEWAL,
        "batch_wait",
        RENEWAL_NAMES,
    ),
    Entry(
        "2.55",
        r"$$U_b(z) = (1 - A'_b(1)) \frac{(z-1)A_b(z)}{z - A_b(z)}, \quad (2.55)$$",
        qd.SlottedQueue(qd.General("A_b")),
        "work",
    ),
    Entry(
        "2.58",
        r"U_b(z) \frac{1}{G'(1)(1 - A'_b(1))} \frac{z}{A_b(z)} \left[\frac{(A_g(z) - 1)X(A_b(z)/z)}"
        r"{1 - A_g(z)G(A_b(z)/z)} + \frac{A_b(z)}{z} X(1) \right].",
        TWO_INPUTS,
        "work",
        TWO_INPUT_NAMES,
    ),
    Entry(
        "4.25",
        r"Q_{Db}(z) = (1 - B'(1)C'(1)) \frac{(z-1)C(B(z))}{z - C(B(z))} \cdot"
        r" \frac{B(z) - 1}{B'(1)(z-1)} \quad (4.25)",
        BATCH,
        "queue_length_at_departures",
    ),
    Entry("4.36", r"Q_{Ab}(z) = (1 - B'(1)C'(1))\frac{(z - 1)C(B(z))}{z - C(B(z))}", BATCH),
    Entry("4.46", r"(1 - B'(1)C'(1)) \frac{(z-1)A(z)}{z - A(z)},", BATCH, "work", BATCH_NAMES),
    Entry(
        "4.60",
        r"$$W_{c1}(z) = \frac{1-\gamma}{1-\gamma z}, \quad (4.60)$$",
        GEOMETRIC_GATE,
        "parts[0].waiting_time",
        {r"\gamma": "2/5"},
    ),
    Entry(
        "4.63",
        r"W_b(z) = (1-B'(1)C'(1)) \frac{z-1}{z-A(z)} \cdot \frac{1-A(z)}{B'(1)(1-C(z))},",
        BATCH,
        "waiting_time",
        BATCH_NAMES,
    ),
    Entry(
        "5.16",
        r"U(z_1, z_2) = \frac{1}{G'(1)\{1 - A(z_1)/z_2\}} \left[L(0, z_2) \left\{ 1 - G\left("
        r"\frac{A(z_1)}{z_2}\right) \right\} + (z_2 - 1) \left\{ \frac{A(z_1)}{z_2} X(1, A(z_1))"
        r" - X\left(\frac{A(z_1)}{z_2}, z_2\right) \right\} \right]. \quad (5.16)",
        TWO_SLOTS,
        "joint(work)",
        TWO_SLOT_NAMES,
    ),
    Entry("5.20", r"\frac{1 - G(A(z))}{G'(1)(1 - A(z))}", ANY_GATE, "parts[0].work", GATE_NAMES),
    Entry(
        "5.22",
        r"\frac{(z - 1)A(z)}{z - A(z)} (1 - A'(1)) \hat{G}_{idle}(A(z))",
        TWO_SLOTS,
        "work",
        TWO_SLOT_NAMES,
    ),
    Entry(
        "5.25",
        r"W_s(z) = G\left(\frac{1}{z}\right) L(0, z) + (z - 1) X\left(\frac{1}{z}, z\right).",
        TWO_SLOTS,
        "supercustomer_wait",
        TWO_SLOT_NAMES,
    ),
    Entry("5.35", r"\frac{1 - G(z)}{G'(1)(1 - z)}", ANY_GATE, "parts[0].waiting_time", GATE_NAMES),
    Entry(
        "D.1",
        r"\frac{(z - 1)(L(0, 0) + L(1, 0) z) [A(z)]^2}{z^2 - [A(z)]^2}. \quad (\text{D.1})",
        qd.GatedQueue(qd.Poisson("3/5"), 1, 2),
        "supercustomer_sojourn",
        {"A(z)": "e^{3(z - 1)/5}", "L(0, 0)": "a", "L(1, 0)": "b"},
        ("a", "b"),
    ),
]

SLOTTED = [
    Entry("slotted work", "(1 - A'(1))(z - 1) A(z) / (z - A(z))", UNIT, "work"),
    Entry("slotted mean", "A'(1) + A''(1)/(2(1 - A'(1)))", UNIT, "work.mean"),
    Entry("slotted wait", "A''(1)/(2A'(1)(1 - A'(1)))", UNIT, "waiting_time.mean"),
    Entry("slotted idle", "1 - B'(1) C'(1)", BATCH, "work.pmf(0)"),
    Entry(
        "slotted variance",
        "A''(1) + ρ − ρ² + A'''(1)/(3(1 − ρ)) + A''(1)/(2(1 − ρ)) + (A''(1)/(2(1 − ρ)))²",
        UNIT,
        "work.var",
        {"ρ": "A′(1)"},
    ),
    Entry("M/D/1", "(1 - r)(1 - z)/(1 - z e^(r(1 - z)))", qd.SlottedQueue(qd.Poisson("r"))),
    Entry(
        "M/D/1 third moment",
        "r^3 (4 - r) / (4 (1 - r)^3)",
        qd.SlottedQueue(qd.Poisson("r")),
        "queue_length.factorial_moment(3)",
    ),
    Entry("Geo/Geo/1 mean", "p(1 - p)/(q - p)", GEO, "queue_length.mean"),
    Entry("Geo/Geo/1 sojourn", "(q - p) z/(1 - p - (1 - q) z)", GEO, "sojourn_time"),
    Entry(
        "geometric batches", "(1 - m) m^n", qd.SlottedQueue(qd.Geometric("m", start=0)), "work.pmf"
    ),
    Entry(
        "two servers",
        "(z - 1)(a + b z) A(z)/(z^2 - A(z))",
        qd.SlottedQueue(qd.Binomial(3, "p"), servers=2),
        None,
        {"A(z)": "(1 - p + p z)^3"},
        ("a", "b"),
    ),
    Entry("loss", "p/(1 + p)", qd.SlottedBuffer(qd.Bernoulli("p"), 1, "late"), "loss_probability"),
    Entry("binomial", r"\binom{5}{n} p^n (1-p)^{5-n}", qd.Binomial(5, "p"), "pmf"),
]

CONTINUOUS = [
    Entry("M/M/1", r"\frac{1-\rho}{1-\rho z}", MM1, None, RHO),
    Entry("M/M/1 masses", r"P(N = n) = (1-\rho)\rho^n", MM1, "queue_length.pmf", RHO),
    Entry("M/M/1 variance", "rho/(1 - rho)^2", MM1, "queue_length.var", RHO),
    Entry("M/M/1 sojourn", "(mu - lambda)/(mu - lambda + s)", MM1, "sojourn_time"),
    Entry("M/M/1 wait", r"\rho e^{-\mu(1-\rho)t}", MM1, "waiting_time.sf", RHO),
    Entry(
        "Pollaczek-Khinchine LST",
        r"\[ W^*(s) = \dfrac{(1-\rho)s}{s - \lambda + \lambda B^*(s)} \]",
        MG1,
        "waiting_time",
        LOAD,
    ),
    Entry(
        "Pollaczek-Khinchine PGF",
        r"\frac{(1-\rho)(1-z)\tilde{B}(\lambda-\lambda z)}{\tilde{B}(\lambda-\lambda z)-z}",
        MG1,
        None,
        LOAD,
    ),
    Entry(
        "Pollaczek-Khinchine mean",
        r"E[W] = \frac{\lambda \mathbb{E}[B^2]}{2(1-\rho)}",
        MG1,
        "waiting_time.mean",
        LOAD,
    ),
    Entry("M/G/1 sojourn", "c s B(s)/(s - lambda(1 - B(s)))", MG1, "sojourn_time", unknowns=("c",)),
    Entry(
        "M/D/1 wait",
        "(1 - lambda d) s/(s - lambda + lambda exp(-d s))",
        qd.FIFOQueue(ARRIVALS, "d"),
        "waiting_time",
    ),
    Entry(
        "M^X/M/1",
        "(mu - lambda A'(1))(1 - z)/(mu(1 - z) - lambda z (1 - A(z)))",
        qd.FIFOQueue(qd.PoissonProcess("lambda", batch=A), qd.Exponential("mu")),
    ),
    Entry(
        "two classes (Masuyama and Takine)",
        r"\frac{1 - \rho_1 - \rho_2}{1 - \rho_1 z_1 - \rho_2 z_2}",
        qd.FIFOQueue(TWO_CLASSES, qd.Exponential("mu")),
        "joint(queue_length)",
        TWO_LOADS,
    ),
    Entry(
        "birth and death",
        "(mu - lambda)/(mu - lambda z)",
        qd.QBD(down="mu", local="-lambda - mu", up="lambda"),
    ),
    Entry("Erlang", r"\left(\frac{\mu}{\mu + s}\right)^{3}", qd.Erlang(3, "mu")),
]

CORPUS = [*MISPRINTED, *THESIS, *SLOTTED, *CONTINUOUS]

_LETTER = r"(?<![A-Za-z\\_])(?<!_\{)[zpqrms](?![A-Za-z_(])|\\(?:rho|lambda|mu|eta)\b(?!_)"
_LABEL = r"\\quad \([^)]*\)"


def _slips(text):
    """One sign, exponent, factor or symbol, changed in the text: (start, end, replacement)."""
    start = text.rfind("=") + 1
    body = " " * start + re.sub(_LABEL, lambda label: " " * len(label[0]), text[start:])
    letters = sorted(set(re.findall(_LETTER, body)))
    for found in re.finditer("[-+−]", body):
        yield "sign", *found.span(), "-" if found[0] == "+" else "+"
    for found in re.finditer(r"(?<=\^)\d|(?<=\^\{)\d(?=\})", body):
        yield "exponent", *found.span(), str(int(found[0]) + 1)
    for found in re.finditer(_LETTER + r"|\b[A-Z]'*\([z1]\)", body):
        if body[found.end() : found.end() + 1] not in ("^", "²") and body[found.start() - 1] != "^":
            yield "exponent", *found.span(), found[0] + "^2 "
            yield "factor", *found.span(), f"(2 {found[0]})"
            yield from (("factor", *found.span(), f"({x} * {found[0]})") for x in letters[-1:])
        others = (each for each in letters if found[0] in letters and each != found[0])
        yield from (("symbol", *found.span(), f" {each} ") for each in others)
    for found in re.finditer(r"\b[A-Z]'(?=\()", body):
        yield "symbol", *found.span(), found[0] + "'"


def _used(entry):
    """The definitions whose names the formula leads to."""
    used, text = {}, entry.formula.rpartition("=")[2]
    for _ in entry.where:
        for key, body in entry.where.items():
            name = re.escape(key.partition("(")[0]) + (
                r"'*(?:\\left)?\(" if "(" in key else "(?![a-z_])"
            )
            if key not in used and re.search(rf"(?<![a-y]){name}", text):
                used[key], text = body, f"{text} {body}"
    return used


def mutants(count, seed=0):
    """Entries with one slip each, in the formula or a definition, from each entry in turn."""
    source, pools = random.Random(seed), []
    for entry in (each for each in CORPUS if not each.unknowns):
        pool = []
        for key, text in [(None, entry.formula), *_used(entry).items()]:
            for kind, start, end, new in _slips(text):
                changed = text[:start] + new + text[end:]
                part = {"where": entry.where | {key: changed}} if key else {"formula": changed}
                mutant = replace(entry, name=f"{entry.name}: {kind} in {changed}", **part)
                pool.append((entry, mutant))
        pools.append(source.sample(pool, len(pool)))
    rounds = range(max(map(len, pools)))
    return [pool[k] for k in rounds for pool in pools if k < len(pool)][:count]
