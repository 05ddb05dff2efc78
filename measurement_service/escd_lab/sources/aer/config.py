"""The keys of a simulated stream in lab.toml, and the schedule that they describe."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import Field
from qiskit import QuantumCircuit

from escd_lab.sources.aer.experiment import Experiment
from escd_lab.sources.aer.gates import basic_gates, gate_pairs
from escd_lab.sources.aer.lattices import part_of
from escd_lab.sources.aer.methods import fastest_method
from escd_lab.sources.aer.noise import Noise
from escd_lab.sources.aer.noise_keys import NoiseConfig
from escd_lab.sources.aer.parts import SplitExperiment
from escd_lab.sources.aer.physics import Physics
from escd_lab.sources.aer.probing import ProbeExperiment, perfect
from escd_lab.sources.aer.schedule import FOR_EVER, AnyExperiment, Phase, Schedule
from escd_lab.sources.aer.wander import WanderingProbes
from escd_lab.sources.circuits.preparation import preparation
from escd_lab.sources.config import CircuitConfig, Count, Seconds, StreamConfig
from escd_shared.errors import InputError
from escd_shared.layout import MAX_COUPLINGS, Layout, checked_couplings
from escd_shared.probes import Pair, Probes
from escd_shared.records import Shape

_NO_NOISE = NoiseConfig.model_validate({})


class PhaseConfig(CircuitConfig):
    name: str = Field(default="", max_length=100)
    """Shown in the stream's status."""
    records: Count | None = None
    """The phase's length in records."""
    seconds: Seconds | None = None
    """The length in seconds at the stream's `rate`, rounded to whole rounds."""
    noise: NoiseConfig = _NO_NOISE
    """Changes to the stream's noise. Nothing carries over from the previous phase."""


class AerConfig(StreamConfig):
    noise: NoiseConfig = _NO_NOISE
    """A table of the noise keys."""
    rate: float | None = Field(default=None, ge=1e-6, le=1e9)
    """Records a second. Left out: as fast as Aer runs."""
    batch_seconds: Seconds = 0.1
    """Seconds between stored batches, if there is a `rate`. A longer time writes less to disk, but
    delays alarms."""
    retain_records: Count | None = None
    """Like `--retain-records`, for this stream. The lower of the two applies."""
    max_records: Count | None = None
    """The stream finishes at this length. Raise it and restart to continue."""
    phases: list[PhaseConfig] = Field(default_factory=list)
    """Stretches with other noise or another circuit, one after another."""
    loop: bool = False
    """Repeat the phases for ever."""
    split: bool | None = None
    """Simulate unconnected parts of the circuit one by one. Left out: yes, unless the stream has a
    `seed` and can be simulated whole."""
    lattice: str | None = None
    """A coupling map by name, such as `heron` or `grid-4x4`, in place of `couplings`."""
    wander: Count | None = None
    """Makes a probed chip's T1, Tφ, readout and CZ errors wander from day to day. The value is the
    number of records in a day. Values that a phase sets do not wander."""

    def schedule(self, folder: Path) -> Schedule:
        if self.lattice is not None and self.couplings is not None:
            raise InputError("give lattice or couplings, not both", "lattice")
        if self.loop and not self.phases:
            raise InputError("there are no phases to repeat; add some or remove this", "loop")
        if self.wander and not self.probes:
            raise InputError("only a stream of `probes` can wander", "wander")
        if not self.probes:
            return self._of_circuits(folder)
        self.require_plain_probes()
        return self.schedule_of(self.probes.on(*self._chip()))

    def schedule_of(self, probes: Probes) -> Schedule:
        noise = Noise.none(len(probes.qubits)).changed(self.noise, probes.qubits)
        physics = perfect(probes).changed(self.noise, probes.qubits)

        def experiment(_number: int, phase: PhaseConfig) -> AnyExperiment:
            if _has_circuit(phase):
                raise InputError("the probes are this stream's circuits; a phase changes the noise")
            own = self._flipped(noise.changed(phase.noise, probes.qubits))
            during = physics.changed(phase.noise, probes.qubits)
            steady = ProbeExperiment.of(probes, own, during, self.shots_per_setting)
            if self.wander is None:
                return steady
            chip = probes, noise, physics, phase.noise, steady
            # Even with no seed, a restart must find the chip as it left it.
            return WanderingProbes(*chip, self.readout_flips, self.seed or 0, self.wander)

        return Schedule(self._phases(experiment), self.loop, Layout.of_probes(probes), [])

    def _chip(self) -> tuple[Sequence[int], Sequence[Sequence[int]]]:
        """The qubits to probe and their couplings, in the device's numbers."""
        if self.lattice is not None:
            return part_of(self.lattice, self.physical_qubits)
        pairs = self.couplings or []
        if not (qubits := self.physical_qubits or sorted({q for pair in pairs for q in pair})):
            raise InputError(
                'name the chip with lattice = "heron", or list its couplings', "probes"
            )
        return qubits, pairs

    def _of_circuits(self, folder: Path) -> Schedule:
        first = preparation(self, folder, self.follow_measurements)
        shape = Shape(first.circuit.num_clbits, self.ensemble, self.shots_per_setting)
        circuits, notes = [first.circuit] * max(1, len(self.phases)), [first.note]
        pairs = gate_pairs(basic_gates(first.circuit))
        pairs = set() if self.phases and all(map(_has_circuit, self.phases)) else pairs
        for number, phase in enumerate(self.phases):
            if _has_circuit(phase):
                with self._in_phase(number):
                    other = preparation(phase, folder, self.follow_measurements)
                    pairs |= gate_pairs(basic_gates(other.circuit))
                circuits[number] = other.circuit
                notes.append(other.note and f"in {self._phase_name(number)}, {other.note}")
        layout = self._layout(shape.qubits, first.physical_qubits, pairs)
        pairs |= set(layout.couplings)
        noise = Noise.none(shape.qubits).changed(self.noise)
        width = max(circuit.num_qubits for circuit in circuits)
        physics = Physics.none(width, sorted(pairs)).changed(self.noise)

        def experiment(number: int, phase: PhaseConfig) -> AnyExperiment:
            circuit = physics.changed(phase.noise).written_into(circuits[number])
            return self._experiment(shape, circuit, self._flipped(noise.changed(phase.noise)))

        return Schedule(self._phases(experiment), self.loop, layout, [*filter(None, notes)])

    def _layout(self, qubits: int, physical: list[int] | None, gates: set[Pair]) -> Layout:
        """The couplings default to the pairs that a gate joins, if they could be a chip's."""
        given = self.layout(qubits)
        numbers = given.physical_qubits or tuple((physical or ())[:qubits])
        pairs = [(a, b) for a, b in gates if b < qubits]
        if self.lattice is not None:
            own, among = part_of(self.lattice, numbers or range(qubits))
            place = {qubit: at for at, qubit in enumerate(own)}
            pairs = [(place[a], place[b]) for a, b in among]
        elif self.couplings is not None or len(pairs) > min(max(10_000, 4 * qubits), MAX_COUPLINGS):
            pairs = list(given.couplings)
        return Layout(numbers, checked_couplings(pairs, qubits))

    def _phases(self, experiment: Callable[[int, PhaseConfig], AnyExperiment]) -> list[Phase]:
        if not self.phases:
            return [Phase("", experiment(0, PhaseConfig()), FOR_EVER)]
        phases = []
        for number, phase in enumerate(self.phases):
            name = f"{self._phase_name(number)}: {phase.name}".removesuffix(": ")
            may_last = number == len(self.phases) - 1 and not self.loop
            with self._in_phase(number):
                own = experiment(number, phase)
                phases.append(Phase(name, own, self._rounds(phase, may_last=may_last)))
        return phases

    def _phase_name(self, number: int) -> str:
        return f"phase {number + 1} of {len(self.phases)}"

    @staticmethod
    @contextmanager
    def _in_phase(number: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise error.within(f"phases[{number}]") from None

    def _flipped(self, noise: Noise) -> Noise:
        return noise.with_readout_flips() if self.readout_flips else noise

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
        if self.split and shape.ensemble == "joint":
            raise InputError("a joint Clifford joins all the qubits; remove this", "split")
        if self.split is None and self.seed is not None:
            # Splitting makes other records of the same seed, and those must not change unasked.
            with suppress(InputError):
                return Experiment(shape, circuit, noise, fastest_method(circuit, noise, shape))
        may_split = self.split is not False and shape.ensemble == "local"
        split = SplitExperiment.of(shape, circuit, noise) if may_split else None
        return split or Experiment(shape, circuit, noise, fastest_method(circuit, noise, shape))


def _has_circuit(phase: PhaseConfig) -> bool:
    return phase.circuit is not None or phase.qasm is not None
