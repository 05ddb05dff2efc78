"""Memory experiments from Stim, with faults put into the circuit."""

import numpy as np
import stim

import escd

SURFACE, REPETITION = "surface_code:rotated_memory_z", "repetition_code:memory"
KINDS = "data", "readout", "gate"
CHIP = {"preset": "chip"}
_NOISE = (
    "after_clifford_depolarization",
    "before_round_data_depolarization",
    "before_measure_flip_probability",
    "after_reset_flip_probability",
)


def _pairs(step):
    qubits = [target.value for target in step.targets_copy()]
    return [tuple(sorted(pair)) for pair in zip(qubits[::2], qubits[1::2], strict=True)]


class Memory:
    """With `uneven`, each part's errors are from a third to three times `p`."""

    def __init__(self, kind=SURFACE, distance=5, p=0.002, rounds=10, uneven=False, seed=0):
        self.rng = np.random.default_rng(seed)
        noise = dict.fromkeys(_NOISE, p)
        self.circuit = stim.Circuit.generated(kind, distance=distance, rounds=rounds, **noise)
        self._steps = list(self.circuit.flattened())
        if uneven:
            self._steps = list(self._uneven())
        gates = {pair for step in self._steps if step.name == "CX" for pair in _pairs(step)}
        ancillas = {t.value for s in self._steps if s.name == "MR" for t in s.targets_copy()}
        data = {qubit for pair in gates for qubit in pair} - ancillas
        self.parts = {
            "data": [(qubit,) for qubit in sorted(data)],
            "readout": [(qubit,) for qubit in sorted(ancillas)],
            "gate": sorted(gates),
        }

    def _uneven(self):
        factors = {}
        for step in self._steps:
            if step.name not in ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR"):
                yield step
                continue
            for targets in step.target_groups():
                key = step.name, *sorted(target.value for target in targets)
                factor = factors.setdefault(key, 3 ** self.rng.uniform(-1, 1))
                yield stim.CircuitInstruction(
                    step.name, targets, [factor * step.gate_args_copy()[0]]
                )

    def any(self, kind):
        return self.parts[kind][self.rng.integers(len(self.parts[kind]))]

    def with_faults(self, *faults, scale=1):
        """A fault is a kind, a part and the error that it adds in each round."""
        lines, begins = [], True
        for step in self._steps:
            if scale != 1 and step.name in ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR"):
                chance = min(scale * step.gate_args_copy()[0], 0.5)
                step = stim.CircuitInstruction(step.name, step.targets_copy(), [chance])
            before, after = [], []
            for kind, part, size in faults:
                on = f"({size}) {' '.join(map(str, part))}"
                if kind == "data" and step.name == "CX" and begins:
                    before.append(f"DEPOLARIZE1{on}")
                if kind == "readout" and step.name == "MR":
                    before.append(f"X_ERROR{on}")
                if kind == "gate" and step.name == "CX" and part in _pairs(step):
                    after.append(f"DEPOLARIZE2{on}")
            begins = step.name == "MR" or (begins and step.name != "CX")
            lines += [*before, str(step), *after]
        return stim.Circuit("\n".join(lines))

    def shots(self, count, *faults, scale=1):
        circuit = self.with_faults(*faults, scale=scale)
        return circuit.compile_detector_sampler(seed=self.rng.integers(2**62)).sample(count)

    def leaking(self, count, qubit, most):
        """More and more shots, up to the share `most`, lose this data qubit from some round on."""
        shots, coordinates = self.shots(count), self.circuit.get_detector_coordinates()
        around = self.shots(256, ("data", qubit, 0.75), scale=0).any(axis=0)
        rounds = np.array([coordinates[each][-1] for each in range(len(around))])
        leaks = self.rng.random(count) < np.linspace(0, most, count)
        lost = rounds >= self.rng.integers(rounds.max(), size=(leaks.sum(), 1))
        shots[leaks] ^= lost & around & (self.rng.random(lost.shape) < 0.5)
        return shots

    def far_apart(self):
        """Two faults, on a data qubit and an ancilla at opposite ends."""
        return [("data", self.parts["data"][0]), ("readout", self.parts["readout"][-1])]

    def records(self, *stretches):
        return escd.read_records(np.concatenate(stretches), code=self.circuit)
