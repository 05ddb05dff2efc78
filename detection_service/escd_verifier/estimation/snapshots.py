"""Records in the layouts that the kernels read, built once and shared by every monitor."""

import numpy as np

from escd_shared.arrays import Bytes, Words
from escd_shared.kernel import kernel
from escd_shared.records import Records


class Snapshots:
    def __init__(self, records: Records) -> None:
        self.records = records
        self.shots = records.shape.shots_per_setting
        # Not `cached_property`: in Python 3.11 its one lock makes a live step wait for a replay's.
        self._planes: Words | None = None
        self._outcome_masks: Words | None = None

    @property
    def planes(self) -> Words:
        """Local records as rows of bits, 64 records a word.

        Row 3q + b marks the records with qubit q in basis b; row 3d + q holds its outcomes.
        """
        if self._planes is None:
            self._planes = _bit_planes(self.records.settings, self.records.outcomes, self.shots)
        return self._planes

    @property
    def outcome_masks(self) -> Words:
        """Joint outcomes, a word a record."""
        if self._outcome_masks is None:
            packed = np.packbits(self.records.outcomes, axis=1, bitorder="little")
            words = np.zeros((len(packed), 8), np.uint8)
            words[:, : packed.shape[1]] = packed
            self._outcome_masks = words.view("<u8").reshape(-1).astype(np.uint64, copy=False)
        return self._outcome_masks


@kernel
def _bit_planes(bases: Bytes, outcomes: Bytes, shots: int) -> Words:
    count, qubits = outcomes.shape
    planes = np.empty((4 * qubits, (count + 63) // 64), np.uint64)
    word = np.empty((3, qubits), np.uint64)
    # Counting shots off spares a division for each record.
    setting, shots_left = 0, shots
    for index in range(planes.shape[1]):
        word[:] = 0
        for record in range(64 * index, min(64 * index + 64, count)):
            shift = np.uint64(record % 64)
            for q in range(qubits):
                word[0, q] |= np.uint64(bases[setting, q] & 1) << shift
                word[1, q] |= np.uint64(bases[setting, q] >> 1) << shift
                word[2, q] |= np.uint64(outcomes[record, q]) << shift
            shots_left -= 1
            if not shots_left:
                setting, shots_left = setting + 1, shots
        for q in range(qubits):
            planes[3 * q, index] = ~(word[0, q] | word[1, q])
            planes[3 * q + 1, index] = word[0, q]
            planes[3 * q + 2, index] = word[1, q]
            planes[3 * qubits + q, index] = word[2, q]
    return planes
