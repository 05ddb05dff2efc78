"""The Aer source against one Aer circuit a record, on a noisy GHZ state, each on one core.

Ours is all that the source does to make a batch: drawing, simulating, ordering and packing. The
baseline sends Aer a list of circuits in one call, without transpiling, and is timed with each of
the methods that suit it; the fastest counts.
"""

import time
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qasm2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from escd_lab.sources.aer.config import AerConfig
from escd_shared import batch

DEPOLARIZING, READOUT = 0.02, 0.01
BASELINE_RECORDS = 500
REPEATS = 3


def ghz(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for qubit in range(1, qubits):
        circuit.cx(qubit - 1, qubit)
    return circuit


def best_rate(work):
    """Records a second of processor time; `work` returns how many it made."""
    rates = []
    for seed in range(REPEATS):
        start = time.process_time()
        records = work(np.random.default_rng(seed))
        rates.append(records / (time.process_time() - start))
    return max(rates)


def our_rate(preparation):
    noise = {"depolarizing": DEPOLARIZING, "readout": READOUT}
    config = AerConfig.model_validate(
        {"name": "b", "qasm": qasm2.dumps(preparation), "noise": noise}
    )
    experiment = config.schedule(Path()).phases[0].experiment
    rounds = experiment.method.block_rounds
    return best_rate(lambda rng: batch.encode(experiment.measure(rng, rounds), 0).count)


def baseline_rate(preparation, method):
    qubits = preparation.num_qubits
    # The same noise as ours, in Aer's usual way: a model that acts on an identity gate.
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(DEPOLARIZING, 1), "id")
    model.add_all_qubit_readout_error([[1 - READOUT, READOUT], [READOUT, 1 - READOUT]])
    simulator = AerSimulator(method=method, noise_model=model, max_parallel_threads=1)
    state = QuantumCircuit(qubits, qubits).compose(preparation)
    state.id(range(qubits))

    def work(rng):
        circuits = []
        for bases in rng.integers(0, 3, (BASELINE_RECORDS, qubits)).tolist():
            circuit = state.copy()
            for qubit, basis in enumerate(bases):
                if basis == 1:
                    circuit.sdg(qubit)
                if basis != 2:
                    circuit.h(qubit)
            circuit.measure(circuit.qubits, circuit.clbits)
            circuits.append(circuit)
        result = simulator.run(circuits, shots=1).result()
        assert result.success
        return len([next(iter(run.data.counts)) for run in result.results])

    return best_rate(work)


def rows() -> list[tuple[str, str, str]]:
    table = []
    for qubits in (4, 10):
        methods = ["stabilizer", "statevector"] + ["density_matrix"] * (qubits < 6)
        ours = our_rate(ghz(qubits))
        baseline = max(baseline_rate(ghz(qubits), method) for method in methods)
        table.append(
            (
                f"Aer source, local, {qubits} noisy qubits",
                f"{ours:,.0f} records/s",
                f"{ours / baseline:.1f} times as fast as one circuit a record",
            )
        )
    return table


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
