"""Probes through IBM's client: against the mock, and on fake backends."""

import re
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from escd_lab import config
from escd_lab.sources import seeding
from escd_lab.sources.aer.lattices import lattice
from escd_lab.sources.ibm import device
from escd_lab.sources.ibm.account import fake_backend
from escd_lab.sources.ibm.chip import Chip
from escd_lab.sources.ibm.fake_chip import FakeChip
from escd_lab.sources.ibm.probe_circuits import circuits_for
from escd_shared.errors import EscdError
from tests.lab.in_process import run, source_of, stored
from tests.lab.sources.ibm.runs import (
    FAILED,
    FINISHED,
    QUEUED,
    archived_jobs,
    complete,
    mark,
    says,
    start,
)
from tests.support import born
from tests.support.processes import ROOT

PROBES = "probes = { sx_count = 3, cz_count = 3 }\n"


def on_fake(backend, keys):
    return source_of(f"source = 'ibm'\nbackend = '{backend}'\nshot_budget = 9000\n{keys}", None)


def test_a_job_has_all_circuits_and_a_restart_keeps_the_first_probes(archive, api):
    mark(api, "sx", [4], "gate_error", 1)
    mark(api, "cx", [0, 1], "operational", 0)
    api.fates = [QUEUED, {"missing_rounds": 1}]
    keys = {"keys": PROBES + "shots_per_setting = 2", "qasm": None, "size": 300}
    start(archive, 880, until=says("is queued"), **keys)
    probes = archive.stream("s").layout.probes
    assert (probes.qubits, probes.couplings) == ((0, 1, 2, 3), ((1, 2), (2, 3)))
    assert (probes.failed_qubits, probes.failed_couplings) == ((4,), ((0, 1), (3, 4)))
    program = api.jobs[0].program
    assert (len(program.items), program.shots, api.jobs[0].angles.shape) == (29, 10, (1, 8))

    complete(api.jobs[0])
    mark(api, "sx", [4], "gate_error", 0.001)
    mark(api, "cx", [1, 2], "gate_error", 1)
    status = start(archive, 880, **keys)
    assert status.state == FINISHED and "870 of 880 shots" in status.detail
    assert archived_jobs(archive) == [("job-0", 10), ("job-2", 10)]
    assert archive.stream("s").layout.probes == probes

    mark(api, "cx", [2, 3], "operational", 0)
    assert "coupler 2-3 of ibm_mock is not operational" in start(archive, 2000, **keys).detail
    for other in ("probes.sx_count = 5", PROBES + "physical_qubits = [0, 1]"):
        with pytest.raises(EscdError, match=r"probes of another (sx_count|physical_qubits)"):
            start(archive, 900, other, qasm=None)


def test_a_first_start_says_that_it_needs_the_map(archive, api):
    api.outage = 503
    with pytest.raises(EscdError, match="the stream s: its first start needs the map of ibm_mock"):
        start(archive, 90, PROBES, qasm=None)
    assert archive.streams() == []


def compact(circuit, qubits):
    """The gates on these qubits of the device, and no others."""
    small = QuantumCircuit(len(qubits))
    for step in circuit.data:
        if step.name not in ("barrier", "delay", "measure"):
            small.append(
                step.operation, [qubits.index(circuit.find_bit(q).index) for q in step.qubits]
            )
    return small


@pytest.mark.parametrize(
    ("backend", "qubits", "gate"),
    [
        ("fake_fez", [4, 16, 3], "cz"),
        ("fake_cairo", [4, 1, 2], "ecr"),
        ("fake_lima", [3, 1, 0], "cx"),
    ],
)
def test_native_circuits_prepare_the_probes_with_every_gate_and_delay(backend, qubits, gate):
    source = on_fake(backend, f"{PROBES}physical_qubits = {qubits}")
    probes, target = source.probes, fake_backend(backend).target
    t1 = np.median([target.qubit_properties[qubit].t1 for qubit in qubits])
    assert probes.relax_delay == pytest.approx(t1 / 2, rel=0.05)
    settings = np.random.default_rng(0).integers(3, size=(2, probes.bits), dtype=np.uint8)
    pubs = circuits_for(source.setup, target).pubs(settings)
    assert gate in {name for circuit, _ in pubs for name in circuit.count_ops()}
    parts = zip(probes.circuits, pubs, np.hsplit(settings, len(pubs)), strict=True)
    for probe, (circuit, angles), own in parts:
        steps = [(s, [circuit.find_bit(q).index for q in s.qubits]) for s in circuit.data]
        read = {circuit.find_bit(s.clbits[0]).index: on[0] for s, on in steps if s.clbits}
        assert read == dict(enumerate(qubits))
        assert sum(len(on) == 2 and s.name != "barrier" for s, on in steps) == probe.qasm.count(
            "cz"
        )
        if probe.name == "relax":
            ticks = [s.params[0] for s, on in steps if s.name == "delay" and on == qubits[:1]]
            assert max(ticks) % target.pulse_alignment == 0
            assert max(ticks) * target.dt == pytest.approx(probes.relax_delay, rel=1e-3)
        state = Statevector(qasm3.loads(probe.qasm)).data
        for row, setting in zip(angles, own, strict=True):
            found = Statevector(compact(circuit.assign_parameters(row), qubits)).probabilities()
            assert np.allclose(found, born.probabilities(state, born.local_unitary(setting)))


def test_simulating_by_parts_agrees_with_aers_model_of_the_backend():
    source = on_fake(
        "fake_lima",
        "probes = { cz_count = 11, quantities = ['t2', 'cz'] }\nphysical_qubits = [4, 3]",
    )
    backend, rng, shots = fake_backend("fake_lima"), np.random.default_rng(1), 20_000
    circuits = circuits_for(source.setup, backend.target)
    settings = np.tile(np.array([[0, 2], [2, 0], [1, 1]], np.uint8), len(source.probes.names))
    pubs = circuits.pubs(settings, rng.integers(2, size=settings.size, dtype=np.uint8).tobytes())
    bits = FakeChip(backend.target, circuits.samples(), [4, 3]).run(rng, pubs, shots)
    numbers = bits.reshape(3, shots, -1, 2) @ [1, 2]
    bound = [circuit.assign_parameters(row) for circuit, angles in pubs for row in angles]
    aer = AerSimulator.from_backend(backend, method="density_matrix", max_parallel_threads=1)
    counts = aer.run(bound, shots=shots, seed_simulator=1).result().get_counts()
    theirs = np.array([[each.get(f"{n:02b}", 0) for n in range(4)] for each in counts])
    ours = (numbers.transpose(2, 0, 1).reshape(-1, shots, 1) == np.arange(4)).sum(axis=1)
    assert np.abs((ours - theirs) / np.sqrt(ours + theirs + 1)).max() < 4


@pytest.mark.release
def test_a_whole_fez_runs_with_its_own_t1s_and_flips(archive, monkeypatch):
    seeded = seeding.generator
    monkeypatch.setattr(seeding, "generator", lambda _seed, *purpose: seeded(0, *purpose))
    source = on_fake("fake_fez", "probes = true\nreadout_flips = true\nshots_per_setting = 2")
    assert run(archive, source).state == FINISHED
    records, probes, backend = stored(archive), source.probes, device._devices["s"]._backend
    assert len(records) == 250 and archive.stream("s").readout_flips
    assert (len(probes.qubits), len(probes.couplings)) == (156, 169)
    assert (27, 28) in probes.failed_couplings
    assert lattice("heron") == (156, Chip.of(backend).couplings)
    relax = slice(3 * 156, 4 * 156)
    in_z = records.settings[:, relax].repeat(2, axis=0) == 2
    seen = (records.outcomes[:, relax] * in_z).sum(axis=0) / in_z.sum(axis=0)
    survived = np.exp([-probes.relax_delay / each.t1 for each in backend.target.qubit_properties])
    errors = np.array([backend.target["measure"][q,].error for q in range(156)])
    chance = errors + survived * (1 - 2 * errors)
    scores = (seen - chance) / np.sqrt(chance * (1 - chance) / in_z.sum(axis=0))
    assert np.abs(scores).max() < 4.5 and np.mean(scores**2) < 1.4


@pytest.mark.filterwarnings("ignore:Properties of fake_nighthawk")
def test_the_nighthawk_lattice_is_ibms():
    chip = Chip.of(fake_backend("fake_nighthawk"))
    assert lattice("nighthawk") == (chip.qubits, chip.couplings) and chip.failed_qubits == [85]


def test_a_preview_gives_a_days_cost_and_what_is_not_tested(api):
    text = (ROOT / "examples/ibm_probes.toml").read_text().replace('"fake_fez"', '"ibm_new"')
    keys = (
        "instance = 'mine'\nseconds_budget = 9000\npause = 7186\nphysical_qubits = [26, 27, 28, 29]"
    )
    (source,) = config.parse(text + keys, Path())
    preview = "\n".join(source.preview())
    # 36,000 shots of 250 µs and a little, and 4 s, make 13 s; so there is a job every two hours.
    for words in ("12 jobs", "lasts 4 d 23 h", "failed: coupler 27-28", "a Heron's"):
        assert words in preview
    dollars = re.search(r"which is \$(\d+) to \$(\d+)", preview).groups()
    assert [*map(int, dollars)] == pytest.approx([12 * 13 / 60 * 48, 12 * 13 / 60 * 96], rel=0.04)
    assert source.records_a_day == pytest.approx(12 * 36_000 / 30, rel=0.02)
    assert source.probes.couplings == ((26, 27), (28, 29)) and api.requests == []


def test_a_circuit_that_a_fake_backend_cannot_simulate_fails(archive, monkeypatch):
    keys = "source = 'ibm'\nbackend = 'fake_fez'\nshot_budget = 1\nmax_retries = 1"
    wide = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[31]; h q;'
    status = run(archive, source_of(keys, wide))
    assert status.state == FAILED and "uses 31 qubits, and the simulator" in status.detail

    def out_of_memory(**_):
        raise MemoryError("too wide")

    device._devices.clear()
    local = "qiskit_ibm_runtime.fake_provider.local_service"
    monkeypatch.setattr(f"{local}.run_quantum_program", out_of_memory)
    status = run(archive, source_of(keys.replace("fez", "lima"), name="other"))
    assert status.state == FAILED and "too wide" in status.detail
