"""Files in the shapes that other tools write, through `escd estimate`."""

import json

import numpy as np
import pennylane as qml
import pytest
from typer.testing import CliRunner

from escd._commands import app
from escd_shared.errors import InputError
from tests.library.samples import INPUTS, put, saved

BIG = ["--qubit-order", "big"]


def estimate(records, observables, *flags):
    arguments = ["estimate", INPUTS / records, "--observables", INPUTS / observables, *flags]
    arguments += ["--method", "plain", "--json"]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return [item["mean"] for item in json.loads(result.stdout)["items"]], result.stderr


@pytest.mark.parametrize(
    "records", ["state.npz", "positional.npz", "mitiq.npy", "rows.json", "mitiq_table.csv"]
)
def test_records(records):
    means, _ = estimate(records, "huang_observables.txt", *BIG * records.endswith("csv"))
    assert means == pytest.approx([-0.99, 1.09], abs=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "paulis.json",
        "to_list.json",
        "terms.txt",
        "pennylane_print.txt",
        "label_then_coefficient.txt",
    ],
)
def test_hamiltonians(name):
    means, _ = estimate("state.npz", name, *BIG * name.startswith("label"))
    assert means == pytest.approx([1.685], abs=1e-3)


def test_the_output_says_which_order_was_taken():
    assert "rightmost" in estimate("mitiq_table.csv", "huang_observables.txt")[1]
    assert "taken to be leftmost" in estimate("mitiq_table.csv", "huang_observables.txt", *BIG)[1]
    assert "terms.txt: qubit 0 was taken to be rightmost" in estimate("state.npz", "terms.txt")[1]
    assert estimate("state.npz", "pennylane_print.txt")[1] == ""
    with pytest.raises(InputError, match="order of its own"):
        estimate("state.npz", "pennylane_print.txt", *BIG)


def test_stims_labels_need_their_order_stated(tmp_path):
    with pytest.raises(InputError, match="`qubit_order` to big"):
        estimate("state.npz", "stim_stabilizers.json")
    (fidelity,) = json.loads((INPUTS / "stim_stabilizers.json").read_text())
    stated = put(tmp_path, json.dumps([fidelity | {"qubit_order": "big"}]))
    assert estimate("state.npz", stated)[0] == pytest.approx([0.974], abs=1e-3)
    symmetric = put(tmp_path, '[{"stabilizers": ["XXX", "ZZ_", "_ZZ"]}]')
    assert len(estimate("state.npz", symmetric)[0]) == 1


def test_what_pennylane_prints_has_the_value_that_it_gives(tmp_path):
    terms = [qml.I(0), qml.Z(0), qml.X(1) @ qml.Y(2), qml.Z(0) @ qml.I(1) @ qml.Y(2), qml.Y(1)]
    shadow = qml.ClassicalShadow(**np.load(INPUTS / "state.npz"))
    for operator in (
        qml.dot([-1.5, 1, -2e-5, 0.25, 3], terms),
        qml.Hamiltonian([0.1, -1, 0.5 + 0j] * 5, terms * 3),
        qml.Z(0) - qml.X(1),
    ):
        means, _ = estimate("state.npz", put(tmp_path, repr(operator)))
        assert means == pytest.approx([float(shadow.expval(operator).real)])


@pytest.mark.parametrize(
    ("text", "means"),
    [
        ("IIZ 0.5\nYXI 2\n", [1.685]),
        ("# H\n0.5*Z0 + 2 X1 Y2\n", [1.685]),
        ("0.5,IIZ\r\n2e0,YXI".encode("utf-16"), [1.685]),
        ("IIZ\nYXI\n", [-0.99, 1.09]),
        ("- Z0\n- X1 Y2\n", [-0.99, 1.09]),
    ],
)
def test_lists_as_people_type_them(tmp_path, text, means):
    assert estimate("state.npz", put(tmp_path, text))[0] == pytest.approx(means, abs=1e-3)


@pytest.mark.parametrize(
    ("records", "observables", "message"),
    [
        ("records.h5", "terms.txt", "HDF5.*numpy.savez"),
        ("state.npz", "hamiltonian.hdf5", "HDF5.*write the terms"),
        (b"HDF5-based Julia Data Format, version 0.1", "terms.txt", "JLD2"),
        ("state.npz", b"\x80\x04K\x01.", "pickle"),
        ("six_codes.txt", "terms.txt", "ambiguous.*letters"),
        (saved(np.savez, bits=[[0]], recipes=[[0]], counts=[9]), "terms.txt", "counts would be"),
        ("state.npz", b"0.5 IIZ\n2,5 YXI", "term 2: cannot read '2,5 YXI'"),
        ("state.npz", b"3\n1 Z 0\n2 X 1", "line 3: expected a count"),
    ],
    ids=range(8),
)
def test_what_is_not_read_is_refused_by_name(tmp_path, records, observables, message):
    files = (put(tmp_path, f) if isinstance(f, bytes) else f for f in (records, observables))
    with pytest.raises(InputError, match=message):
        estimate(*files)
