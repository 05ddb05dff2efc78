"""Each library's objects, against that library's own values in an asymmetric, complex state."""

import io
import json

import cirq
import numpy as np
import openfermion
import pennylane as qml
import pytest
import stim
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import (
    Clifford,
    Pauli,
    PauliList,
    SparseObservable,
    SparsePauliOp,
    StabilizerState,
    Statevector,
)

import escd
from tests.library.samples import INPUTS, put
from tests.support import born

STATE = born.random_state(np.random.default_rng(5), 3)
BIG_ENDIAN = Statevector(STATE).reverse_qargs().data
RECORDS = born.measure(np.random.default_rng(6), STATE, 3000)
LINE = cirq.LineQubit.range(3)


def check(observable, matrix, *, big_endian=False):
    """The same estimate as the library's own matrix gives, and near the true value."""
    order = {"qubit_order": "big" if big_endian else "little"}
    ours, theirs = escd.estimate(RECORDS, [observable, {"matrix": np.asarray(matrix)} | order])
    state = BIG_ENDIAN if big_endian else STATE
    assert ours.mean == pytest.approx(theirs.mean, abs=1e-5)
    assert ours.mean == pytest.approx((state.conj() @ matrix @ state).real, abs=4 * ours.stderr)


def projector(vector):
    return np.outer(vector, np.conj(vector))


def clifford_circuit():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.s(0)
    circuit.cx(0, 1)
    circuit.x([1, 2])
    return circuit


@pytest.mark.parametrize(
    "operator",
    [
        qml.Y(2),
        0.5 * qml.Z(0) - 2 * qml.Y(2) @ qml.X(1) + qml.I(0),
        qml.Hamiltonian(qml.numpy.array([0.5, 2.0]), [qml.Z(0), qml.X(1) @ qml.Y(2)]),
        qml.Hadamard(2) @ qml.Y(0),
        qml.Hermitian(np.kron([[1, 1j], [-1j, 0]], [[2, 1], [1, 0]]), [2, 0]),
        qml.Projector([0, 1], [2, 1]),
        qml.Projector(np.array([1, 2j, 0, 2]) / 3, [0, 2]),
        qml.pauli.PauliSentence({qml.pauli.PauliWord({0: "X", 2: "Y"}): 1.5}),
    ],
    ids=lambda operator: type(operator).__name__,
)
def test_pennylane(operator):
    matrix = qml.matrix(operator, wire_order=range(3))
    check(operator, matrix, big_endian=True)
    check({"terms": operator, "max": 9}, matrix, big_endian=True)


def test_pennylanes_state_preparation():
    target = qml.StatePrep(np.array([1, 2j, 0, 0, 0, 2, 0, 4]) / 5, [2, 0, 1])
    check(target, projector(target.state_vector(wire_order=range(3)).ravel()), big_endian=True)


def test_qiskits_operators():
    sparse = SparseObservable.from_list([("IYZ", 0.5), ("r0I", -2)])
    ket = Statevector.from_label("r0").data
    check(sparse, 0.5 * Pauli("IYZ").to_matrix() - 2 * np.kron(projector(ket), np.eye(2)))
    check(SparsePauliOp(["XYI"], [2]), 2 * Pauli("XYI").to_matrix())
    paulis = PauliList(["-IYZ", "XII"])
    assert escd.estimate(RECORDS, paulis) == escd.estimate(RECORDS, ["-IYZ", "XII"])
    assert escd.detect(RECORDS, {"observables": [{"pauli": paulis, "min": 0.9}]}).alarms


def test_qiskits_states():
    circuit = clifford_circuit()
    target = projector(Statevector(circuit).data)
    generators = PauliList(Clifford(circuit).to_labels(mode="S"))
    for state in (
        circuit,
        circuit.measure_all(inplace=False),
        Clifford(circuit),
        {"state": StabilizerState(circuit)},
        {"stabilizers": generators},
    ):
        check(state, target)
    circuit.ry(0.7, 2)
    check({"state": circuit}, projector(Statevector(circuit).data))


def test_cirq():
    a, b, c = LINE
    for operator in (
        cirq.Y(c),
        -cirq.Y(b) * cirq.Z(a),
        0.5 * cirq.Z(a) + cirq.X(b) * cirq.Y(c) + 3,
    ):
        check(operator, operator.matrix(LINE), big_endian=True)
    dense = -cirq.DensePauliString("ZIY")
    check(dense, cirq.unitary(dense), big_endian=True)


def test_stim():
    pauli = stim.PauliString("-ZY_")
    check(pauli, pauli.to_unitary_matrix(endian="little"))
    tableau = stim.Circuit("H 0\nS 0\nCX 0 1\nX 1 2").to_tableau()
    for state in (tableau, {"stabilizers": tableau.to_stabilizers()}):
        check(state, projector(Statevector(clifford_circuit()).data))


def test_openfermion():
    operator = openfermion.QubitOperator("0.5 [Z0] + 2 [X1 Y2] + 1 []")
    matrix = openfermion.get_sparse_operator(operator, 3).toarray()
    check(operator, matrix, big_endian=True)
    check({"openfermion": operator}, matrix, big_endian=True)


def test_mitiq():
    mitiq = pytest.importorskip("mitiq")
    string = mitiq.PauliString("YZ", coeff=-2, support=(2, 0))
    check(string, string.matrix([0, 1, 2]), big_endian=True)
    total = mitiq.Observable(string, mitiq.PauliString("IXY"))
    check(total, total.matrix([0, 1, 2]), big_endian=True)


def test_a_file_as_a_monitor_or_as_observables(tmp_path):
    monitor = {"observables": [{"pauli": "Y0", "min": 0.9}]}
    path, (alarm,) = put(tmp_path, json.dumps(monitor)), escd.detect(RECORDS, monitor).alarms
    for source in (path, str(path), io.StringIO(path.read_text())):
        assert escd.detect(RECORDS, source).alarms[0].record == alarm.record
    (energy,) = escd.estimate(INPUTS / "state.npz", INPUTS / "terms.txt")
    assert energy.mean == 1.5
    with pytest.raises(escd.InputError, match="give a list"):
        escd.detect(RECORDS, {"observables": str(path)})


def changed(change):
    circuit = QuantumCircuit(3, 3).compose(clifford_circuit())
    change(circuit)
    return circuit


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        (object(), "object is no observable"),
        ({"terms": cirq.H(LINE[0])}, r"observables\[0\].terms: cirq.GateOperation is no"),
        (stim.Circuit("H 0"), "stim.Circuit is no"),
        (qml.Z("a"), "map_wires"),
        (qml.S(0), "Hermitian"),
        (cirq.Z(cirq.GridQubit(0, 1)), "LineQubits"),
        (openfermion.FermionOperator("0^ 0"), "jordan_wigner"),
        ({"pauli": stim.PauliString("XYZ"), "qubit_order": "big"}, "their own order"),
        ({"state": qml.Z(0)}, "pure state"),
        (PauliList(["iXXX"]), "not one Pauli"),
        (changed(lambda circuit: circuit.measure(0, 1)), "bit of another number"),
        (changed(lambda circuit: circuit.reset(1)), "midway"),
        (changed(lambda circuit: circuit.rx(Parameter("a"), 0)), "assign_parameters"),
        (transpile(clifford_circuit(), coupling_map=[[0, 2], [2, 1]]), "transpiling"),
    ],
    ids=range(14),
)
def test_what_has_no_clear_meaning_is_refused(observable, message):
    with pytest.raises(escd.InputError, match=message):
        escd.estimate(RECORDS, observable)
