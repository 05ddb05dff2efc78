"""The keys of a simulated stream in lab.toml, and the schedule that they describe."""

from contextlib import suppress
from pathlib import Path

from pydantic import Field
from qiskit import QuantumCircuit

from escd_lab.sources.aer.experiment import Experiment
from escd_lab.sources.aer.gates import basic_gates
from escd_lab.sources.aer.methods import fastest_method
from escd_lab.sources.aer.noise import Noise, NoiseConfig
from escd_lab.sources.aer.parts import SplitExperiment
from escd_lab.sources.aer.schedule import FOR_EVER, Phase, Schedule
from escd_lab.sources.circuits.preparation import preparation
from escd_lab.sources.config import CircuitConfig, Count, Seconds, StreamConfig
from escd_shared.errors import InputError
from escd_shared.records import Shape

_NO_NOISE = NoiseConfig.model_validate({})


class PhaseConfig(CircuitConfig):
    name: str = Field(default="", max_length=100)
    records: Count | None = None
    seconds: Seconds | None = None
    noise: NoiseConfig = _NO_NOISE


class AerConfig(StreamConfig):
    noise: NoiseConfig = _NO_NOISE
    rate: float | None = Field(default=None, ge=1e-6, le=1e9)
    batch_seconds: Seconds = 0.1
    retain_records: Count | None = None
    max_records: Count | None = None
    phases: list[PhaseConfig] = Field(default_factory=list)
    loop: bool = False
    split: bool | None = None

    def schedule(self, folder: Path) -> Schedule:
        prepared = preparation(self, folder, self.follow_measurements)
        circuit, notes = basic_gates(prepared.circuit), [prepared.note]
        shape = Shape(circuit.num_clbits, self.ensemble, self.shots_per_setting)
        noise = Noise.none(shape.qubits).changed(self.noise)
        phases = []
        if not self.phases:
            if self.loop:
                raise InputError("there are no phases to repeat; add some or remove this", "loop")
            phases.append(Phase("", self._experiment(shape, circuit, noise), FOR_EVER))
        for number, phase in enumerate(self.phases, 1):
            name, own = f"phase {number} of {len(self.phases)}", circuit
            try:
                if phase.circuit is not None or phase.qasm is not None:
                    other = preparation(phase, folder, self.follow_measurements)
                    own = basic_gates(other.circuit)
                    notes.append(other.note and f"in {name}, {other.note}")
                experiment = self._experiment(shape, own, noise.changed(phase.noise))
                rounds = self._rounds(phase, may_last=number == len(self.phases) and not self.loop)
            except InputError as error:
                raise error.within(f"phases[{number - 1}]") from None
            phases.append(Phase(f"{name}: {phase.name}".removesuffix(": "), experiment, rounds))
        physical = prepared.physical_qubits and prepared.physical_qubits[: shape.qubits]
        return Schedule(phases, self.loop, physical, [note for note in notes if note])

    def _rounds(self, phase: PhaseConfig, *, may_last: bool) -> int:
        if phase.records is not None:
            if phase.seconds is not None:
                raise InputError("give records or seconds, not both")
            return self.whole_rounds(phase.records, "records")
        if phase.seconds is not None:
            if self.rate is None:
                raise InputError("give the stream a rate, or the phase records instead", "seconds")
            return max(1, round(phase.seconds * self.rate / self.shots_per_setting))
        if not may_last:
            raise InputError(
                "give records or seconds; only the last phase of a stream that does not loop "
                "may last for ever"
            )
        return FOR_EVER

    def _experiment(
        self, shape: Shape, circuit: QuantumCircuit, noise: Noise
    ) -> Experiment | SplitExperiment:
        if circuit.num_clbits != shape.qubits:
            raise InputError(
                f"this circuit has {circuit.num_clbits} qubits, but the stream's has {shape.qubits}"
            )
        if self.readout_flips:
            noise = noise.with_readout_flips()
        if self.split and shape.ensemble == "joint":
            raise InputError("a joint Clifford joins all the qubits; remove this", "split")
        if self.split is None and self.seed is not None:
            # Splitting makes other records of the same seed, and those must not change unasked.
            with suppress(InputError):
                return Experiment(shape, circuit, noise, fastest_method(circuit, noise, shape))
        may_split = self.split is not False and shape.ensemble == "local"
        split = SplitExperiment.of(shape, circuit, noise) if may_split else None
        return split or Experiment(shape, circuit, noise, fastest_method(circuit, noise, shape))
