"""What a recorder makes of the shots of a code."""

import logging
from typing import Any

import numpy as np

from escd._shots.code_circuit import CodeCircuit
from escd._shots.tables import bit_table
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError

log = logging.getLogger("escd")


class RecordedCode:
    def __init__(self, circuit: Any, qubits: int | None) -> None:
        self._circuit = own = CodeCircuit(circuit)
        if qubits not in (None, own.detectors, own.detectors + own.logicals):
            raise own.misfit(f"qubits is {qubits}")
        self.code = own.code(with_logicals=qubits not in (None, own.detectors))
        self._are_measurements: dict[int, bool] = {}
        """By their width, once some shots have shown it."""

    def events(self, bits: Any) -> Bytes:
        try:
            table = np.asarray(bits)
        except ValueError:
            raise InputError("its shots differ in length", "bits") from None
        table = bit_table(table.reshape(-1, table.shape[-1]) if table.ndim == 3 else table)
        circuit, width = self._circuit, table.shape[1]
        measurements = circuit.are_measurements(table, self._are_measurements.get(width))
        if measurements and circuit.swept:
            raise InputError(
                "measurements of a circuit with sweep bits are not enough; convert them with its "
                "compile_m2d_converter(), and give the detection events",
                "bits",
            )
        events = circuit.converted(table) if measurements else table
        if events.shape[1] < self.code.bits:
            raise InputError("the stream has the logical observables; append those too", "bits")
        if width not in self._are_measurements and table.any():
            self._are_measurements[width] = measurements
            if width > self.code.bits and not measurements:
                log.warning(
                    "escd: to record the observables too, give the Recorder qubits=%d", width
                )
        return events[:, : self.code.bits]
