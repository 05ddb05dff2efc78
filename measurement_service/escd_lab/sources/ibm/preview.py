"""What a dry run prints for an IBM stream. It uses no account and no network."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from escd_lab.sources.ibm import account
from escd_lab.sources.ibm.chip import device_steps, failed_parts_warning
from escd_lab.sources.ibm.circuits import Circuits
from escd_lab.sources.ibm.client_internals import prepare_client
from escd_lab.sources.ibm.config import IbmConfig, Setup
from escd_lab.sources.ibm.job_size import JobSize, job_size
from escd_lab.sources.ibm.next_job import GROWTH, next_job
from escd_lab.sources.ibm.probe_circuits import circuits_for
from escd_shared.probes import Probes
from escd_shared.text import duration

_HERON = "fake_fez"

_DAY = 86_400
_SECONDS_A_SUBMISSION = 12
_DOLLARS_A_MINUTE = 48, 96


@dataclass(frozen=True)
class Day:
    """What a stream's first day measures and costs, if no job waits in IBM's queue."""

    jobs: float
    shots: float
    records: float
    seconds: float
    days: float
    """How long the budgets last."""

    @classmethod
    def of(cls, config: IbmConfig, setup: Setup, size: JobSize) -> Self:
        each, most = size.expected_seconds(size.rounds), size.max_seconds(size.rounds)
        together = config.jobs_per_batch if config.mode == "batch" else 1
        pace = _DAY / max(each + config.pause / together, _SECONDS_A_SUBMISSION)
        allowed = config.shot_budget // setup.shots_per_round / size.rounds
        if config.seconds_budget is not None:
            allowed = min(allowed, max(0, (config.seconds_budget - most) // each + 1))
        jobs = min(pace, allowed)
        rounds = jobs * size.rounds
        records = rounds * setup.shape.shots_per_setting
        return cls(jobs, rounds * setup.shots_per_round, records, jobs * each, allowed / pace)

    def __str__(self) -> str:
        low, high = (f"${self.seconds / 60 * price:,.0f}" for price in _DOLLARS_A_MINUTE)
        prices = " to ".join(f"${price}" for price in _DOLLARS_A_MINUTE)
        return (
            f"a day, with no queue: {round(self.jobs, 1):,g} jobs, {self.shots:,.0f} shots for "
            f"{self.records:,.0f} records, and about {self.seconds:,.0f} s of QPU time, which is "
            f"{low} to {high} at {prices} a minute; the budget lasts {duration(self.days * _DAY)}"
        )


class Snapshot:
    """The fake backend that stands in for a stream's. Probes need one, since they need a map."""

    def __init__(self, config: IbmConfig) -> None:
        own = config.backend.replace("ibm_", "fake_", 1)
        self.is_own = config.is_fake or own in account.fake_backends()
        self.name = own if self.is_own else _HERON if config.probes else None

    @cached_property
    def backend(self) -> Any:
        return account.fake_backend(str(self.name))


def preview(config: IbmConfig, setup: Setup, snapshot: Snapshot) -> tuple[list[str], Day | None]:
    if not setup.is_fake:
        prepare_client()
    if snapshot.name:
        circuits = circuits_for(setup, snapshot.backend.target)
        size = job_size(setup, circuits, snapshot.backend)
        day = Day.of(config, setup, size)
        rounds, details = size.rounds, [_seconds(config, setup, size), _start(size), str(day)]
        if isinstance(circuits, Circuits):
            details.append(_circuit(circuits, snapshot.name))
            target = snapshot.backend.target
            if warning := failed_parts_warning(circuits.samples(), target, snapshot.name):
                details.append(f"warning: {warning}")
        elif setup.probes:
            details += _probes(setup, setup.probes, snapshot)
    else:
        rounds, day = setup.most_rounds, None
        details = [
            f"a circuit: not transpiled, since Qiskit has no snapshot of {setup.backend}; "
            "jobs may turn out smaller, and their QPU time is not estimated"
        ]
    shots, each = setup.shape.shots_per_setting, setup.bindings_per_round
    total = config.shot_budget // setup.shots_per_round
    payer = "simulated, at no cost" if setup.is_fake else f"paid by the instance {setup.instance}"
    mode = "job mode" if config.mode == "job" else f"batches of {config.jobs_per_batch} jobs"
    which = f"each of {setup.circuits} circuits" if setup.probes else "one circuit"
    content = "circuits" if setup.shape.ensemble == "joint" else f"bindings of {which}"
    lines = [
        f"backend: {setup.backend}, {payer}",
        f"in all: {total * setup.shots_per_round:,} shots in {-(-total // rounds):,} jobs, less "
        f"what the archive shows as spent; {mode}",
        f"a job: up to {rounds * each:,} {content}, with shots={shots // each}",
    ]
    if setup.has_one_setting:
        lines[-1] = f"a job: {setup.circuits} circuits, with up to {rounds * shots:,} shots each"
    return lines + details, day


def _seconds(config: IbmConfig, setup: Setup, size: JobSize) -> str:
    full, rest = divmod(config.shot_budget // setup.shots_per_round, size.rounds)
    each, most = size.expected_seconds(size.rounds), size.max_seconds(size.rounds)
    total = full * each + (size.expected_seconds(rest) if rest else 0)
    if config.seconds_budget is None:
        budget = "no seconds_budget is set"
    elif config.seconds_budget < next_job(size, [], size.rounds, config.seconds_budget).max_seconds:
        budget = f"a seconds_budget of {config.seconds_budget:,.0f} s has no room for a job"
    else:
        budget = f"seconds_budget keeps it within {config.seconds_budget:,.0f} s"
    return (
        f"QPU time: about {each:,.1f} s a job, which is cut off at {most:,} s; "
        f"about {total:,.0f} s in all; {budget}"
    )


def _start(size: JobSize) -> str:
    line = f"the first job has {size.first_rounds:,} of a full job's {size.rounds:,} rounds"
    line += f"; bills size the later ones, each up to {GROWTH} times larger"
    if size.doubtful_seconds_per_round:
        worst = size.at_worst().expected_seconds(size.rounds)
        line += f"; if IBM bills each set of angles as a circuit, a job takes {worst:,.0f} s"
    return line


def _circuit(circuits: Circuits, stand_in: str) -> str:
    circuit = circuits.samples()[0]
    steps = [qubits for _, qubits in device_steps(circuit)]
    used = sorted({qubit for qubits in steps for qubit in qubits})
    return (
        f"a circuit, on {stand_in}: depth {circuit.depth()}, "
        f"{sum(len(qubits) == 2 for qubits in steps)} two-qubit gates; "
        f"starts on the qubits {circuits.layout} and uses {used}"
    )


def _probes(setup: Setup, probes: Probes, snapshot: Snapshot) -> list[str]:
    failed = [f"qubit {qubit}" for qubit in probes.failed_qubits]
    failed += [f"coupler {a}-{b}" for a, b in probes.failed_couplings]
    lines = [
        f"probes, on {snapshot.name}: {setup.circuits} circuits for {len(probes.qubits)} qubits "
        f"and {len(probes.couplings)} couplers",
        f"delays: {probes.relax_delay * 1e6:g} µs for T1, {probes.echo_delay * 1e6:g} µs for T2, "
        f"and {probes.ramsey_delay * 1e6:g} µs for detuning and ZZ",
        f"not tested, since marked as failed: {', '.join(failed) or 'none'}",
    ]
    if not setup.is_fake:
        lines.append(
            "the stream's first start takes the map, its failed parts and its times from IBM"
        )
    if not snapshot.is_own:
        lines[-1] += f"; Qiskit has no snapshot of {setup.backend}, so these figures are a Heron's"
    return lines
