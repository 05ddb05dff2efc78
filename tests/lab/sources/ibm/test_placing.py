"""Which qubits a circuit gets, and how its delays fit the backend."""

import numpy as np
import pytest

from escd_lab.sources.ibm.account import fake_backend
from escd_lab.sources.ibm.circuits import Circuits
from tests.lab.in_process import run, source_of, stored
from tests.lab.sources.ibm.runs import FINISHED, keys_of, mark, start

HEAD = 'OPENQASM 3; include "stdgates.inc"; qubit[2] q; '
BELL = HEAD + "h q[0]; cx q[0], q[1];"


def test_a_free_choice_takes_good_qubits():
    target = fake_backend("fake_kingston").target
    assert target["measure"][1,].error > 0.15
    a, b = Circuits(source_of(keys_of(40), BELL).setup, target).layout
    errors = target["measure"][a,].error, target["measure"][b,].error, target["cz"][a, b].error
    assert sum(errors) < 0.02


def test_a_restart_keeps_the_chosen_qubits_and_warns_when_they_fail(archive, api):
    mark(api, "cx", [0, 1], "gate_error", 1)
    assert "failed" not in start(archive, 40, qasm=BELL).detail
    chosen = archive.stream("s").layout.physical_qubits
    a, b = sorted(chosen)
    mark(api, "cx", [a, b], "gate_error", 1)
    assert f"uses coupler {a}-{b}, which" in start(archive, 80, qasm=BELL).detail
    assert archive.stream("s").layout.physical_qubits == chosen
    start(archive, 120, "physical_qubits = [0, 1]", qasm=BELL)
    assert archive.stream("s").layout.physical_qubits == (0, 1)


@pytest.mark.parametrize(("qubits", "warns"), [([27, 28], True), ([26, 29], True), ([5, 6], False)])
def test_a_dry_run_names_a_failed_coupler_also_on_the_route(qubits, warns):
    source = source_of(keys_of(40, f"physical_qubits = {qubits}", "fake_fez"), BELL)
    assert ("warning: the circuit uses coupler 27-28," in "".join(source.preview())) == warns


@pytest.mark.parametrize("ensemble", ["local", "joint"])
@pytest.mark.parametrize("backend", ["fake_sherbrooke", "fake_manila"])
def test_delays_are_rounded_to_the_backends_grid(backend, ensemble):
    qasm = HEAD + "x q[0]; delay[1001ns] q[0]; delay[101dt] q[1]; cx q[0], q[1];"
    setup, target = (
        source_of(keys_of(40, f"ensemble = '{ensemble}'"), qasm).setup,
        fake_backend(backend).target,
    )
    for circuit in Circuits(setup, target).samples():
        delays = [step.operation for step in circuit.data if step.name == "delay"]
        samples = np.sort([delay.duration for delay in delays])
        assert {delay.unit for delay in delays} == {"dt"} and not (samples % 16).any()
        assert samples == pytest.approx([101, 1001e-9 / target.dt], abs=8)


def test_a_delay_lets_a_fake_backends_qubit_relax(archive):
    keys = keys_of(
        400, "physical_qubits = [0, 1]\nshots_per_setting = 20\nseed = 1", "fake_manila", size=400
    )
    assert run(archive, source_of(keys, HEAD + "x q; delay[1000001ns] q[0];")).state == FINISHED
    records = stored(archive)
    in_z = records.settings.repeat(20, axis=0) == 2
    relaxed, excited = (records.outcomes * in_z).sum(axis=0) / in_z.sum(axis=0)
    assert relaxed < 0.2 and excited > 0.8
