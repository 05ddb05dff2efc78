"""What a dry run prints for an IBM stream. It uses no account and no network."""

from escd_lab.sources.ibm import account
from escd_lab.sources.ibm.circuits import Circuits
from escd_lab.sources.ibm.config import IbmConfig, Setup
from escd_lab.sources.ibm.job_size import JobSize, job_size


def preview(config: IbmConfig, setup: Setup) -> list[str]:
    stand_in = setup.backend.replace("ibm_", "fake_", 1)
    if setup.is_fake or stand_in in account.fake_backends():
        backend = account.fake_backend(stand_in)
        circuits = Circuits(setup, backend.target)
        size = job_size(setup, circuits, backend)
        rounds, details = size.rounds, [_seconds(config, size), _circuit(circuits, stand_in)]
    else:
        rounds = setup.most_rounds
        details = [
            f"a circuit: not transpiled, since Qiskit has no snapshot of {setup.backend}; "
            "jobs may turn out smaller, and their QPU time is not estimated"
        ]
    shots, each = setup.shape.shots_per_setting, setup.bindings_per_round
    total = config.shot_budget // shots
    payer = "simulated, at no cost" if setup.is_fake else f"paid by the instance {setup.instance}"
    mode = "job mode" if config.mode == "job" else f"batches of {config.jobs_per_batch} jobs"
    content = "circuits" if setup.shape.ensemble == "joint" else "bindings of one circuit"
    return [
        f"backend: {setup.backend}, {payer}",
        f"in all: {total * shots:,} shots in {-(-total // rounds):,} jobs, less what the archive "
        f"shows as spent; {mode}",
        f"a job: up to {rounds * each:,} {content}, with shots={shots // each}",
        *details,
    ]


def _seconds(config: IbmConfig, size: JobSize) -> str:
    full, rest = divmod(config.shot_budget // config.shots_per_setting, size.rounds)
    each, most = size.expected_seconds(size.rounds), size.max_seconds(size.rounds)
    total = full * each + (size.expected_seconds(rest) if rest else 0)
    if config.seconds_budget is None:
        budget = "no seconds_budget is set"
    elif config.seconds_budget < most:
        budget = f"a seconds_budget of {config.seconds_budget:,.0f} s has no room for a job"
    else:
        budget = f"seconds_budget keeps it within {config.seconds_budget:,.0f} s"
    return (
        f"QPU time: about {each:,.1f} s a job, which is cut off at {most:,} s; "
        f"about {total:,.0f} s in all; {budget}"
    )


def _circuit(circuits: Circuits, stand_in: str) -> str:
    circuit = circuits.samples()[0]
    steps = [step for step in circuit.data if step.name != "barrier"]
    used = sorted({circuit.find_bit(qubit).index for step in steps for qubit in step.qubits})
    return (
        f"a circuit, on {stand_in}: depth {circuit.depth()}, "
        f"{sum(len(step.qubits) == 2 for step in steps)} two-qubit gates; "
        f"starts on the qubits {circuits.layout} and uses {used}"
    )
