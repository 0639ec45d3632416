import csv
import io
import json
import subprocess
import sys

import pytest
from cases import ROOT, close, same_digits

import qderive as qd
from qderive.cli import main

EXAMPLES = ROOT / "examples"
GATE, GENERAL, BUFFER = (EXAMPLES / f"{name}.toml" for name in ("gate", "general", "buffer"))
MEAN_WAIT = 4.30669493610272


@pytest.fixture
def run(capsys):
    def call(*arguments):
        return main([str(each) for each in arguments]), *capsys.readouterr()

    return call


@pytest.mark.parametrize("verb", ["solve", "derive"])
def test_digits_survive_json_and_csv(run, verb):
    common = verb, GATE, "--digits", 40, "--measure", "waiting_time.mean", "--format"
    expected = qd.solve(qd.load_model(GATE), digits=45).waiting_time.mean()
    for rows in (
        json.loads(run(*common, "json")[1]),
        csv.DictReader(io.StringIO(run(*common, "csv")[1])),
    ):
        [row] = rows
        assert row["measure"] == "waiting_time.mean"
        same_digits(row["value"], expected, 40)


def test_solve_lists_every_measure(run):
    status, output, _ = run("solve", GATE, "--format", "json")
    values = {row["measure"]: row["value"] for row in json.loads(output)}
    assert status == 0
    close([values["load"], values["waiting_time.mean"]], [0.6, MEAN_WAIT], 1e-14)


def test_measures_with_arguments(run):
    names = ["parts[0].waiting_time.pmf(2)", "joint(waiting_time).cov", "work.tail"]
    output = run("solve", GATE, "--format", "json", *(f"--measure={name}" for name in names))[1]
    values = {row["measure"]: row["value"] for row in json.loads(output)}
    close(
        [values[names[0]], values[f"{names[1]}[0, 1]"], values["work.tail.decay"]], [0.2, -1.2, 0.6]
    )
    assert run("solve", BUFFER, "--measure", "smallest_capacity(1e-12)")[1].split()[-1] == "56"


def test_latex_is_escaped(run):
    output = run(
        "solve", BUFFER, "--measure", "loss_probability", "--format", "latex", "--digits", 5
    )[1]
    assert r"loss\_probability & $8.9580 \times 10^{-13}$" in output


def test_derive_prints_its_steps(run):
    text, latex = (run("derive", GATE, "--format", form)[1] for form in ("table", "latex"))
    for title in ("Equation", "Kernel", "Zeros", "Linear system", "Unknowns", "Result"):
        assert title in text
        assert f"\\paragraph{{{title}.}}" in latex


def test_exit_status_of_check(run):
    assert run("check", GENERAL, "1 - A'(1)", "--measure", "work.pmf(0)")[0] == 0
    assert (
        run("check", GENERAL, "1 - rho", "--measure", "work.pmf(0)", "--where", "rho=A'(1)")[0] == 0
    )
    status, output, _ = run("check", GENERAL, "0 - A'(1)", "--measure=load", "--format=csv")
    assert status == 1
    assert next(csv.DictReader(io.StringIO(output)))["parsed"] == "'-A'(1)"
    assert run("check", GENERAL, "1/2z")[0] == 2


def test_verify(run):
    status, output, _ = run("verify", GATE, "--digits", 25, "--format", "json")
    rows = json.loads(output)
    assert status == 0
    assert {row["transform"] for row in rows} == {25}
    assert min(row["float64"] for row in rows) >= 13
    assert qd.verify(qd.load_model(BUFFER)).digits.keys() == {"float64"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mean =", "maen =", "batch: 'maen' is no key of Geometric (did you mean mean?)"),
        ('"3/5"', "-1", "batch: mean must be at least 0"),
        ('"3/5"', '"3/5)"', "batch: mean: this ')' closes nothing"),
        ('"3/5"', "3/5", "not valid TOML"),
        ("gate = 5", "", "gate is missing"),
        ("gate = 5", "gate = [5]", "gate must be a law"),
        ('"GatedQueue"', '"GateQueue"', "did you mean GatedQueue"),
        ('type = "GatedQueue"', "", "type is missing"),
        ("service = 1", "service = 2", "the load is 1.2"),
    ],
)
def test_a_bad_file_gets_one_line(run, tmp_path, old, new, message):
    path = tmp_path / "model.toml"
    path.write_text(GATE.read_text().replace(old, new))
    status, output, error = run("solve", path)
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert message in error


def test_a_missing_file(run, tmp_path):
    status, _, error = run("solve", tmp_path / "none.toml")
    assert status == 2
    assert "cannot be read" in error


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    text = (
        GATE.read_text()
        .replace("\n", "\r\n")
        .replace("batch =", "Batch =")
        .replace("GatedQ", "gatedq")
    )
    (tmp_path / "model.toml").write_bytes(text.encode(encoding))
    assert qd.load_model(tmp_path / "model.toml") == qd.load_model(GATE)


def test_long_decimals_in_a_file_are_kept(tmp_path):
    (tmp_path / "law.toml").write_text('type = "Poisson"\nmean = 0.1000000000000000000000001')
    assert qd.load_model(tmp_path / "law.toml") == qd.Poisson("1/10 + 1e-25")


@pytest.mark.parametrize(
    "path", sorted(set(EXAMPLES.glob("*.toml")) - {GENERAL}), ids=lambda x: x.stem
)
@pytest.mark.parametrize("verb", [["solve"], ["simulate", "--length", 20_000]], ids=lambda x: x[0])
def test_every_example_runs(run, path, verb):
    status, output, error = run(*verb, path, "--format", "json")
    assert (status, error) == (0, "")
    assert any(row["measure"].endswith(".mean") and row["value"] > 0 for row in json.loads(output))


def test_simulation(run):
    common = GATE, "--measure", "waiting_time.mean", "--format", "json", "--length", 20_000
    [row] = json.loads(run("simulate", *common, "--confidence", 0.999)[1])
    assert row["low"] < MEAN_WAIT < row["high"] < 5
    status, output, _ = run("verify", *common, "--simulation")
    assert (status, json.loads(output)[0]["consistent"]) == (0, True)


def test_a_closed_pipe_is_no_error_message():
    command = [sys.executable, "-m", "qderive", "solve", GATE]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdout.close()
        assert (run.stderr.read(), run.wait()) == (b"", 141)


def test_an_argument_of_a_plain_measure_is_not_ignored(run):
    status, _, message = run("solve", GATE, "--measure", "work(3)")
    assert (status, "takes no argument" in message) == (2, True)
