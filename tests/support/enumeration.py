"""Every setting and outcome of a small system, with the chance of each in a given state."""

from functools import cache
from itertools import product

import numpy as np
import stim
from qiskit.quantum_info import Clifford, Operator, SparsePauliOp
from scipy.optimize import minimize_scalar

from escd_core.measurement.estimator import Estimator
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables.observable import build_observables
from escd_shared.ensembles import joint
from escd_shared.records import Records, Shape
from escd_shared.validation import validated
from tests.support import born


def qiskit_tableau(tableau):
    x2x, x2z, z2x, z2z, x_signs, z_signs = tableau.to_numpy()
    return np.block([[x2x, x2z, x_signs[:, None]], [z2x, z2z, z_signs[:, None]]])


@cache
def everything(ensemble, qubits):
    """All records, and the snapshot of each as a state vector."""
    if ensemble == "local":
        settings = np.array(list(product(range(3), repeat=qubits)), np.uint8)
        unitaries = [born.local_unitary(bases) for bases in settings]
    else:
        tableaux = list(stim.Tableau.iter_all(qubits))
        settings = joint.from_tableaux(np.array([qiskit_tableau(t) for t in tableaux]))
        # Stim's matrices are single precision. Entries squared are Gaussian dyadic, so round there.
        rough = np.array([t.to_unitary_matrix(endian="little") for t in tableaux], complex)
        unitaries = np.sqrt(np.round(np.abs(rough) ** 2 * 4) / 4) * np.exp(
            1j * np.round(np.angle(rough) / (np.pi / 4)) * np.pi / 4
        )
    size = 2**qubits
    bits = born.bits_of(np.tile(np.arange(size), len(settings)), qubits)
    records = Records(Shape(qubits, ensemble), np.repeat(settings, size, axis=0), bits)
    return records, np.concatenate(unitaries).conj()


def chances(snapshots, state):
    weights = np.einsum("si,ij,sj->s", snapshots.conj(), born.density(state), snapshots).real
    return weights * snapshots.shape[1] / len(snapshots)


def estimates(records, observables):
    """The product's (observables, rounds) estimates."""
    specs = validated(MonitorSpec, {"observables": observables}).observables
    estimator = Estimator(build_observables(specs, records.shape.qubits), records.shape)
    traceless = estimator.traceless(Snapshots(records), 0, records.rounds)
    return traceless + [[each.constant] for each in estimator.operators]


def random_observable(rng, form, qubits):
    """A spec on some of the qubits, in some order, and its full matrix according to Qiskit."""
    chosen = [
        int(q) for q in rng.permutation(qubits)[: rng.integers(max(1, qubits - 1), qubits + 1)]
    ]
    k = len(chosen)
    if form in ("pauli", "terms"):
        count = 1 if form == "pauli" else int(rng.integers(2, 12))
        labels = ["".join(rng.choice(list("IXYZ"), k)) for _ in range(count)]
        labels[0] = labels[0][:-1] + "Y"
        weights = [-1.0] if form == "pauli" else rng.normal(size=count)
        terms = list(zip(labels, weights, strict=True))
        value, small = "-" + labels[0] if form == "pauli" else terms, SparsePauliOp.from_list(terms)
    elif form == "matrix":
        square = rng.normal(size=(2**k, 2**k)) + 1j * rng.normal(size=(2**k, 2**k))
        small = square + square.conj().T
        value = [[[entry.real, entry.imag] for entry in row] for row in small]
    elif form == "state":
        vector = born.random_state(rng, k)
        value, small = [str(amplitude) for amplitude in vector], born.density(vector)
    else:
        clifford = Clifford(joint.to_tableaux(joint.draw(rng, 1, k))[0].astype(bool))
        value, small = clifford.to_labels(mode="S"), born.density(clifford.to_matrix()[:, 0])
    full = Operator(np.eye(2**qubits)).compose(Operator(small), qargs=chosen).data
    return {form: value, "qubits": chosen}, full


def as_operator(snapshots, values):
    """The operator whose expectation in a state is the mean of `values` there."""
    return (snapshots.T * values) @ snapshots.conj() * snapshots.shape[1] / len(snapshots)


def worst_healthy_mean(gain, excess):
    """An upper bound on <gain> over all states with <excess> ≤ 0, tight by duality."""
    scale = np.abs(gain - np.eye(len(gain))).max() / np.abs(excess).max()

    def dual(price):
        return np.linalg.eigvalsh(gain - price * scale * excess)[-1]

    return minimize_scalar(dual, bounds=(0, 50), options={"xatol": 1e-12}).fun
