"""Estimates of states and matrices on a few qubits of a stream of any size.

Seen from the operator's k qubits, a snapshot is a few commuting signed Paulis G: each qubit's own
under the local ensemble, and at most k under the joint one. The estimate comes from the trace of
the operator with the product of (I + gain·G), where the gain is 3 for local and 1 for joint.
"""

import numpy as np

from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE, ZERO, revealed_products, times
from escd_core.observables import pauli_table
from escd_core.observables.operators import Matrix, PureState
from escd_shared.arrays import Bytes, Complexes, Floats, Integers, Words
from escd_shared.ensembles import local
from escd_shared.kernel import kernel, lowest_bit, popcount
from escd_shared.records import Shape

_RECORDS_AT_ONCE = 4096


class DenseOperator:
    def __init__(self, row: int, operator: Matrix | PureState, shape: Shape) -> None:
        self._row = row
        self._qubits = np.array(operator.qubits, np.int64)
        self._local = shape.ensemble == "local"
        self._scale = 1.0 if self._local else 2.0**shape.qubits + 1
        self._amplitudes: Complexes | None = None
        if isinstance(operator, Matrix):
            self._table = pauli_table.traceless_from_matrix(operator.entries)
        else:
            self._amplitudes = operator.amplitudes

    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        shots, row = snapshots.shots, out[self._row]
        step = max(1, _RECORDS_AT_ONCE // shots)
        for column in range(0, len(row), step):
            part = row[column : column + step]
            values = self._record_values(snapshots, start + column, start + column + len(part))
            # A running sum has one order, however many rounds are taken at once.
            part[:] = values.reshape(-1, shots).cumsum(axis=1)[:, -1] * (self._scale / shots)

    def _record_values(self, snapshots: Snapshots, start: int, stop: int) -> Floats:
        settings, shots = snapshots.records.settings[start:stop], snapshots.shots
        span = slice(start * shots, stop * shots)
        if self._local:
            outcomes = snapshots.records.outcomes[span]
            paulis, counts = _local_paulis(settings, outcomes, self._qubits)
        else:
            paulis, counts = _joint_paulis(settings, snapshots.outcome_masks[span], self._qubits)
        gain = 3.0 if self._local else 1.0
        if self._amplitudes is None:
            return _matrix_values(paulis, counts, gain, self._table)
        return _state_values(paulis, counts, gain, self._amplitudes)


def _local_paulis(bases: Bytes, outcomes: Bytes, qubits: Integers) -> tuple[Words, Integers]:
    chosen = np.repeat(bases[:, qubits], len(outcomes) // len(bases), axis=0)
    bits = ONE << np.arange(len(qubits), dtype=np.uint64)
    columns = [bits * (chosen != local.Z), bits * (chosen != local.X), outcomes[:, qubits]]
    paulis = np.ascontiguousarray(np.stack(columns, axis=2), np.uint64)
    return paulis, np.full(len(outcomes), len(qubits))


@kernel
def _joint_paulis(tableaux: Words, outcomes: Words, qubits: Integers) -> tuple[Words, Integers]:
    k, shots = len(qubits), len(outcomes) // len(tableaux)
    letters = np.zeros((2 * k, 3), np.uint64)
    for place in range(k):
        letters[place, 0] = letters[k + place, 1] = ONE << np.uint64(qubits[place])
    scratch, found = np.empty((2 * k, 3), np.uint64), np.empty((k, 5), np.uint64)
    paulis, counts = np.zeros((len(outcomes), k, 3), np.uint64), np.empty(len(outcomes), np.int64)
    for record in range(len(outcomes)):
        if record % shots == 0:
            count = revealed_products(tableaux[record // shots], letters, scratch, found)
            counts[record : record + shots] = count
        for index in range(counts[record]):
            row, pauli = found[index], paulis[record, index]
            for place in range(k):
                pauli[0] |= (row[0] >> np.uint64(qubits[place]) & ONE) << np.uint64(place)
                pauli[1] |= (row[1] >> np.uint64(qubits[place]) & ONE) << np.uint64(place)
            pauli[2] = (popcount(row[2] & outcomes[record]) + popcount(row[3])) & 1
    return paulis, counts


@kernel
def _matrix_values(paulis: Words, counts: Integers, gain: float, table: Floats) -> Floats:
    """Visit every non-empty product of the Paulis, in Gray-code order, and look it up."""
    values = np.zeros(len(counts))
    k = paulis.shape[1]
    gains = gain ** np.arange(k + 1)
    positions = np.empty(k, np.uint64)
    for record in range(len(counts)):
        for index in range(counts[record]):
            row = paulis[record, index]
            positions[index] = 0
            for q in range(k):
                digit = (row[0] >> np.uint64(q) & ONE) | (row[1] >> np.uint64(q) & ONE) << ONE
                positions[index] |= digit << np.uint64(2 * q)
        x, z, phase, position = ZERO, ZERO, 0, ZERO
        for step in range(1, 1 << counts[record]):
            changed = lowest_bit(np.uint64(step))
            x, z, phase = times(x, z, phase, paulis[record, changed])
            position ^= positions[changed]
            sign = 1 - ((phase - popcount(x & z)) & 2)
            values[record] += sign * gains[popcount(np.uint64(step ^ step >> 1))] * table[position]
    return values


@kernel
def _state_values(paulis: Words, counts: Integers, gain: float, amplitudes: Complexes) -> Floats:
    """Apply each (I + gain·G) to the state, and take the overlap with the state."""
    values = np.zeros(len(counts))
    size = len(amplitudes)
    vector, image = np.empty_like(amplitudes), np.empty_like(amplitudes)
    powers_of_i = np.array([1, 1j, -1, -1j])
    for record in range(len(counts)):
        if counts[record] == 0:
            continue
        vector[:] = amplitudes
        for row in paulis[record, : counts[record]]:
            factor = gain * powers_of_i[(popcount(row[0] & row[1]) + 2 * popcount(row[2])) & 3]
            for index in range(size):
                source = np.uint64(index) ^ row[0]
                sign = 1.0 - 2.0 * (popcount(source & row[1]) & 1)
                image[index] = vector[index] + factor * sign * vector[source]
            vector, image = image, vector
        overlap = 0.0
        for index in range(size):
            overlap += (amplitudes[index].conjugate() * vector[index]).real
        values[record] = (overlap - 1) / size
    return values
