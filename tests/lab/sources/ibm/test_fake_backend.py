"""The IBM source through the real qiskit-ibm-runtime, on a fake backend."""

from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import escd
from escd_lab import config
from escd_lab.sources.ibm import device
from escd_lab.sources.ibm.account import fake_backend
from escd_lab.sources.ibm.circuits import Circuits, require_supported
from escd_shared.ensembles import ENSEMBLES
from escd_shared.errors import InputError
from escd_shared.stubs import archive_pb2 as pb
from tests.lab.calls import Caller
from tests.lab.in_process import run, source_of, stored
from tests.support import born
from tests.support.processes import eventually, run_escd

EXAMPLE = Path(__file__).parents[4] / "examples" / "ibm_fake_backend.toml"
SKEWED = """OPENQASM 2.0; include "qelib1.inc"; qreg q[3];
    ry(1) q[0]; cx q[0], q[1]; t q[0]; rx(2) q[2]; cz q[0], q[2]; sx q[1];"""
FAKE = "source = 'ibm'\nbackend = 'fake_manila'\nphysical_qubits = [4, 0, 2]\n"


@pytest.mark.release
def test_the_example_runs_to_an_alarm(service, tmp_path):
    text = EXAMPLE.read_text().replace("shot_budget = 20000", "shot_budget = 1200\nseed = 1")
    (tmp_path / "lab.toml").write_text(text)
    lab = Caller(service("lab", "--config", tmp_path / "lab.toml").address)
    eventually(lambda: lab.stream("manila").state != pb.STREAM_STATE_RUNNING, timeout=250)
    assert "budget is spent" in lab.stream("manila").detail
    records = lab.records("manila", 0, 1200)
    ideal = {"Y0 X1": 1, "Z0 Z1": 1, "X0 X1": 0, "Z2": -0.5, "Y2": -0.87, "Z0": 0}
    found = escd.estimate(records, [{"name": pauli, "pauli": pauli} for pauli in ideal])
    for estimate, value in zip(found, ideal.values(), strict=True):
        # The device's noise takes about a tenth off.
        assert estimate.mean == pytest.approx(0.88 * value, abs=5 * estimate.stderr + 0.05)

    def alarms(**bound):
        watched = [{"name": "phase", "pauli": "Y0 X1", **bound}]
        return escd.detect(records, {"observables": watched, "alpha": 1e-9}).alarms

    assert alarms(max=0) and not alarms(min=0.5)


@pytest.mark.parametrize("ensemble", ["local", "joint"])
def test_routed_circuits_measure_what_the_settings_say(ensemble):
    setup = source_of(f"{FAKE}shot_budget = 9\nensemble = '{ensemble}'", SKEWED).setup
    settings = ENSEMBLES[ensemble].draw(np.random.default_rng(0), 12, 3)
    pubs = Circuits(setup, fake_backend("fake_manila").target).pubs(settings)
    if ensemble == "local":
        ((template, angles),) = pubs
        pubs = [(template.assign_parameters(row),) for row in angles]
    unitary = born.local_unitary if ensemble == "local" else born.joint_unitary
    for (circuit,), setting in zip(pubs, settings, strict=True):
        assert circuit.count_ops()["cx"] > 2
        read = {
            circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
            for step in circuit.data
            if step.name == "measure"
        }
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        expected = born.probabilities(Statevector(setup.preparation).data, unitary(setting))
        assert np.allclose(state.probabilities([read[bit] for bit in range(3)]), expected)


def test_joint_rounds_in_batch_mode_survive_a_restart(archive):
    keys = "ensemble = 'joint'\nshots_per_setting = 100\nmode = 'batch'\nshots_per_job = 200\n"
    keys = f"{FAKE}{keys}shot_budget = 600\nseed = 2"
    first = source_of(keys, SKEWED)
    run(archive, first, lambda: first.status.detail.startswith("job "))
    device._devices.clear()
    assert run(archive, source_of(keys, SKEWED)).state == pb.STREAM_STATE_FINISHED
    records = stored(archive)
    assert len(records) == 600
    state = Statevector(first.setup.preparation).data
    chances = np.array([born.probabilities(state, born.joint_unitary(s)) for s in records.settings])
    numbers = (records.outcomes @ [1, 2, 4]).reshape(6, 100)
    # Cross-entropy fidelity: 1 without noise, and 0 if outcomes and settings were mismatched.
    seen, ideal = np.take_along_axis(chances, numbers, 1).mean(), (chances**2).sum(axis=1).mean()
    assert (seen - 1 / 8) / (ideal - 1 / 8) > 0.4


def test_a_gate_between_uncoupled_qubits_is_refused():
    circuit = QuantumCircuit(5)
    circuit.cx(0, 2)
    with pytest.raises(InputError, match=r"no cx on the qubits \[0, 2\]"):
        require_supported(circuit, fake_backend("fake_manila").target, "fake_manila")


def test_a_preview_tells_what_would_be_submitted_without_a_network(api):
    text = EXAMPLE.read_text().replace('"fake_manila"', '"ibm_manila"\ninstance = "mine"')
    preview = "\n".join(config.parse(text, Path())[0].preview())
    for words in ("instance mine", "20,000 shots in 20 jobs", "1,000 bindings", "[0, 2, 4]"):
        assert words in preview
    assert "about 3.3 s a job, which is cut off at 20 s; about 66 s in all" in preview
    assert "first job has 110 of a full job's 1,000 rounds" in preview and "takes 39 s" in preview
    unknown = config.parse(text.replace("ibm_manila", "ibm_new"), Path())[0].preview()
    assert "no snapshot of ibm_new" in unknown[-1] and api.requests == []


def test_a_dry_run_makes_nothing(tmp_path):
    done = run_escd("lab", "--dry-run", "--demo", cwd=tmp_path)
    assert done.returncode == 0 and "healthy: 40,000 records" in done.stdout
    assert list(tmp_path.iterdir()) == []
