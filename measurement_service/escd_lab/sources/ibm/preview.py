"""What a dry run prints for an IBM stream. It uses no account and no network."""

from escd_lab.sources import seeding
from escd_lab.sources.ibm import account
from escd_lab.sources.ibm.circuits import Circuits
from escd_lab.sources.ibm.config import IbmConfig, Setup
from escd_shared.ensembles import ENSEMBLES
from escd_shared.errors import InputError


def preview(config: IbmConfig, setup: Setup) -> list[str]:
    shots = setup.shape.shots_per_setting
    total = config.shot_budget // shots
    rounds = min(total, setup.rounds_per_job(config.shots_per_job))
    payer = "simulated, at no cost" if setup.is_fake else f"paid by the instance {setup.instance}"
    mode = "job mode" if config.mode == "job" else f"batches of {config.jobs_per_batch} jobs"
    content = "circuits" if setup.shape.ensemble == "joint" else "bindings of one circuit"
    return [
        f"backend: {setup.backend}, {payer}",
        f"in all: {total * shots:,} shots in {-(-total // rounds):,} jobs, less what the archive "
        f"shows as spent; {mode}",
        f"a job: up to {rounds:,} {content}, with shots={shots}",
        _circuit(setup),
    ]


def _circuit(setup: Setup) -> str:
    stand_in = setup.backend.replace("ibm_", "fake_", 1)
    backend = account.fake_backend(stand_in)
    if backend is None and setup.is_fake:
        raise InputError(f"Qiskit has no fake backend {setup.backend}; try fake_manila")
    if backend is None:
        return f"a circuit: not transpiled, since Qiskit has no snapshot of {setup.backend}"
    circuits = Circuits(setup, backend.target)
    rng = seeding.generator(0, "preview")
    circuit = circuits.pubs(ENSEMBLES[setup.shape.ensemble].draw(rng, 1, setup.shape.qubits))[0][0]
    steps = [step for step in circuit.data if step.name != "barrier"]
    used = sorted({circuit.find_bit(qubit).index for step in steps for qubit in step.qubits})
    return (
        f"a circuit, on {stand_in}: depth {circuit.depth()}, "
        f"{sum(len(step.qubits) == 2 for step in steps)} two-qubit gates; "
        f"starts on the qubits {circuits.layout} and uses {used}"
    )
