"""Model files, and the matrices beside them as people and programs save them."""

import re

import numpy as np
import pytest
from cases import ROOT, close, same_digits
from scipy import io, sparse

import qderive as qd
from qderive.matrix_files import read_matrix
from qderive.models.catalogue import CONSTRUCTORS
from qderive.models.spec import Spec

EXAMPLES = ROOT / "examples"
D0, D1 = np.array([[-1.5, 0.25], [2, -2.5]]), np.array([[1.25, 0], [0.125, 0.375]])


@pytest.fixture
def load(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return qd.load_model(tmp_path / "model.toml")

    return call


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8", **options):
        (tmp_path / "D.csv").write_bytes(text.encode(encoding))
        return read_matrix(tmp_path, "D.csv", **options)

    return call


def test_every_public_constructor_can_be_named():
    kinds = [getattr(qd, name) for name in qd.__all__]
    specs = {kind.__name__ for kind in kinds if isinstance(kind, type) and issubclass(kind, Spec)}
    assert specs <= CONSTRUCTORS.keys()


def test_examples_are_the_models_they_describe():
    bursts = qd.MAP([[-0.9, 0.4], [0.4, -0.5]], [[0.5, 0], [0, 0.1]], qd.Geometric(2, start=1))
    fifo = qd.FIFOQueue(qd.superpose(qd.PoissonProcess(0.3), bursts), [qd.Erlang(2, 2), "1/2"])
    found, expected = (qd.solve(x, 25) for x in (qd.load_model(EXAMPLES / "fifo.toml"), fifo))
    same_digits(found.work.mean(), expected.work.mean(), 25)
    mixed = qd.MarkedMAP.from_counts(-1.5, {(1, 0): 1, (1, 2): 0.5})
    assert qd.load_model(EXAMPLES / "infinite_server.toml").arrivals == mixed
    close(qd.solve(qd.load_model(EXAMPLES / "gm1_chain.toml")).R, [[(5**0.5 - 1) / 2]])


@pytest.mark.parametrize(
    "text",
    [
        "-1.5,0.25\n2,-2.5",
        "-1,5;0,25\r\n2;-2,5\r\n;\r\n",
        "sep=;\n-1.5;0.25\n2;-2.5\n",
        '"-1,5","0,25"\r"2","-2,5"\r',
        "-1,5\t0,25\n2\t-2,5\n",
        "  -1.5   0.25\n   2    -2.5\n",
        "-1,5 0,25\n2 -2,5\n",
        "Rates, by phase\n\nphase 1;phase 2\n\n-1,5;0,25\n\n2;-2,5\n",
        ",0,1\n0,-1.5,0.25\n1,2,-2.5\n",
        '"","V1","V2"\n"1",-1.5,0.25\n"2",2,-2.5\n',
        "from,on,off\non,-1.5,0.25\noff,2,-2.5\n",
        ",,,\n,-1.5,0.25,\n,2,-2.5,\n",
        "# rates\n−1.5, 25%\n+2E+00, -5/2\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_csv_as_it_is_saved(read, text, encoding):
    assert read(text, encoding).tolist() == D0.tolist()


def test_options_settle_what_is_ambiguous(read):
    assert read("0,5\n0,25", decimal=",").tolist() == [[0.5], [0.25]]
    assert read("1,125;2", decimal=",").tolist() == [[1.125, 2]]
    assert read("1.125;2", decimal=".").tolist() == [[1.125, 2]]
    assert read("0,1\n0.5,0.25", header=True).tolist() == [[0.5, 0.25]]


def test_a_code_page_does_no_harm_in_headers_and_comments(read, load):
    assert read("Zustände;Maß\n1;0,5", "cp1252").tolist() == [[1, 0.5]]
    assert load('# Größe\ntype = "Poisson"\nmean = 1', "cp1252") == qd.Poisson(1)
    with pytest.raises(qd.ModelError, match="mean is in an unknown encoding"):
        load('type = "Poisson"\nmean = "µ"', "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3", "line 2 of D.csv has 1 cells"),
        ("1,,2\n3,4,5", "line 1 of D.csv: a cell is empty"),
        (",0.5\n0.25,1", "line 1 of D.csv: a cell is empty"),
        ("1,2\n3,O.5", "line 2 of D.csv: 'O.5' is no number"),
        ("NaN,NaN\n1,2", "line 1 of D.csv: 'NaN' is no number"),
        ("#DIV/0!,#DIV/0!\n1,2", "'#DIV/0!' is no number"),
        ("1.234,5;1\n1;1", "is no number"),
        ("1.234;0,5", "1.234 does not have the decimal comma"),
        ('"1,234",5', "may group thousands"),
        ("1.234;5", "may group thousands"),
        (",off,on\non,1,2\noff,3,4", "labelled in different orders"),
        ("a,b\n", "holds no numbers"),
        ("", "holds no numbers"),
    ],
)
def test_a_doubtful_csv_is_refused(read, text, message):
    with pytest.raises(qd.ModelError, match=re.escape(message)):
        read(text)


def test_digits_in_csv(read, tmp_path):
    long = "0.1000000000000000000000000000000001"
    assert qd.Poisson(read(long)[0, 0]) == qd.Poisson(long)
    np.savetxt(tmp_path / "saved.txt", [[0.1, 1 / 3]], header="two rates")
    assert read_matrix(tmp_path, "saved.txt").tolist() == [[0.1, 1 / 3]]


@pytest.mark.parametrize(
    "blocks",
    [
        "[\"d0.NPY\", 'Data\\D1.npy']",
        '"stack.npy"',
        '[{ File = "all.mat", variable = "d0" }, { file = "all.mat", variable = "sparse" }]',
        '{ file = "all.mat", variable = "pages" }',
        '{ file = "all.mat", variable = "cells" }',
        '{ file = "wide.mat", blocks = 2 }',
    ],
)
def test_binary_files(load, tmp_path, blocks):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "D0.npy", np.asfortranarray(D0))
    np.save(tmp_path / "data" / "D1.npy", D1.astype(">f4"))
    np.save(tmp_path / "stack.npy", [D0, D1])
    cells = np.empty(2, dtype=object)
    cells[:] = D0, D1
    content = {"D0": D0, "sparse": sparse.csc_array(D1), "pages": np.dstack([D0, D1])}
    io.savemat(tmp_path / "all.mat", content | {"cells": cells})
    io.savemat(tmp_path / "wide.mat", {"D": np.hstack([D0, D1])})
    assert load(f'type = "BMAP"\nD = {blocks}') == qd.BMAP([D0, D1])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ('"D00.csv"', "D0: there is no D00.csv beside the model file (did you mean D0.csv?)"),
        ('"../D0.csv"', "must lie in the folder of the model file"),
        ('"D0.csv"', "but is 3 x 2 (D0.csv is 3 x 2)"),
        ('"D0.xlsx"', "save the matrix as one"),
        ('{ file = "D0.csv", heder = true }', "did you mean header?"),
        ('{ fiel = "D0.csv" }', "did you mean file?"),
        ('{ file = "D0.csv", blocks = 3 }', "do not divide into 3 blocks"),
        ('"two.mat"', "holds A, B; name one with variable"),
        ('{ file = "two.mat", variable = "B" }', "must hold real numbers"),
        ('"text.mat"', "save it with the option -v7"),
        ('"objects.npy"', "is no .npy file of numbers"),
        ('"data\\D0.csv"', "backslash in single quotes"),
    ],
)
def test_a_bad_matrix_file(load, tmp_path, value, message):
    (tmp_path / "D0.csv").write_text("0,1\n-1,1\n1,-1")
    (tmp_path / "text.mat").write_text("1 2")
    io.savemat(tmp_path / "two.mat", {"A": D0, "B": D0 * 1j})
    np.save(tmp_path / "objects.npy", np.array([None]))
    with pytest.raises(qd.ModelError, match=re.escape(message)):
        load(f'type = "MAP"\nD0 = {value}\nD1 = 1')


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("priority", "high_capacity", "HighCapacty", "did you mean high_capacity?"),
        ("gate", "{ type", "{ tpye", "batch: type is missing, and 'tpye' is no key (did you mean"),
        ("recurrence", "rule =", "rul =", "did you mean rule for 'rul'?"),
        ("buffer", "[arrivals]", "[arivals]", "did you mean arrivals?"),
        ("buffer", "U =", 'normalize = "false"\nU =', "normalize must be true or false"),
        ("gate", "gate = 5", "gate = 5\nGate = 4", "gate is given twice"),
    ],
)
def test_a_wrong_key(load, name, old, new, message):
    with pytest.raises(qd.ModelError, match=re.escape(message)):
        load((EXAMPLES / f"{name}.toml").read_text().replace(old, new))


def test_other_spellings(load):
    text = 'Type = "slotted buffer"\nARRIVALS = { type = "poisson", Mean = 0.5 }\ntiming = "Late"'
    assert load(text) == qd.SlottedBuffer(qd.Poisson(0.5), timing="late")
    text = 'type = "Finite"\nprobs = { 0.5 = 0.25, 0.75 = 0.25, 2 = 0.5 }'
    assert load(text) == qd.Finite({0.5: 0.25, 0.75: 0.25, 2: 0.5})
