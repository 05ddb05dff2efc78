"""Readout flips on IBM: one set of angles a shot, kept with the job until it is archived."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from escd_lab.sources import rotations
from escd_shared.errors import InputError
from tests.lab.in_process import run, source_of, stored
from tests.lab.sources.ibm.runs import FINISHED, QUEUED, complete, keys_of, says, start
from tests.lab.sources.ibm.test_fake_backend import FAKE, SKEWED
from tests.support import born


def test_a_flip_is_an_x_after_the_rotation():
    rng = np.random.default_rng(0)
    circuit = source_of(f"{FAKE}shot_budget = 1", SKEWED).setup.preparation
    settings, flips = rng.integers(3, size=(6, 3)), rng.integers(2, size=(24, 3))
    template = rotations.local_template(circuit)
    template.remove_final_measurements()
    for shot, angles in enumerate(rotations.flipped_angles(settings, flips)):
        plain = born.probabilities(
            Statevector(circuit).data, born.local_unitary(settings[shot // 4])
        )
        found = Statevector(template.assign_parameters(angles)).probabilities()
        assert np.allclose(found, plain[np.arange(8) ^ flips[shot] @ [1, 2, 4]])


def test_a_fake_device_is_flipped_and_the_flips_are_undone(archive):
    keys = f"{FAKE}shot_budget = 120\nshots_per_setting = 10\nreadout_flips = true\nseed = 1"
    source = source_of(
        keys, 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; x q[0]; h q[1]; sx q[2];'
    )
    assert "120 bindings of one circuit, with shots=1" in "".join(source.preview())
    assert run(archive, source).state == FINISHED and archive.stream("s").readout_flips
    records = stored(archive)
    sure = records.settings.repeat(10, axis=0) == [2, 0, 1]
    assert (records.outcomes == [1, 0, 1])[sure].mean() > 0.85


@pytest.mark.parametrize("arrives", [True, False])
@pytest.mark.parametrize("flips", [True, False])
def test_a_job_keeps_its_own_flips_when_the_key_changes(archive, api, flips, arrives):
    def keys(flips):
        return f"shots_per_setting = 10\nmax_retries = 0\nreadout_flips = {str(flips).lower()}"

    api.fates = [QUEUED if arrives else {"reply": 504, "listed": False}]
    start(archive, 40, keys(flips), until=says("is queued"))
    first = api.jobs[0] if arrives else api.jobs.pop()
    complete(first)
    assert start(archive, 40, keys(not flips)).state == FINISHED
    (job,) = api.jobs
    assert np.array_equal(job.angles, first.angles)
    assert (len(job.angles), job.program.shots) == ((40, 1) if flips else (4, 10))
    turns = job.angles[:, 1::2].repeat(job.program.shots, axis=0)
    flipped = turns > 3
    # The mock reads 1 where there was no turn at all.
    assert np.array_equal(stored(archive).outcomes, (turns == 0) ^ flipped)
    assert np.array_equal(stored(archive).settings.repeat(10, axis=0) == 2, turns % np.pi < 1)
    assert all(len(np.unique(each, axis=0)) > 2 for each in flipped.reshape(4, 10, 3)) == flips
    assert archive.stream("s").readout_flips == flips


def test_jobs_are_sized_by_their_shots_and_what_cannot_fit_is_refused():
    def setup(keys):
        text = keys_of(10**6, f"readout_flips = true\n{keys}", size=10**6)
        return source_of(text, "OPENQASM 2.0; qreg q[60];").setup

    assert setup("shots_per_setting = 1000").most_rounds == 16
    with pytest.raises(InputError, match=r"shots_per_setting: .* at most 16666"):
        setup("shots_per_setting = 20000")
    with pytest.raises(InputError, match="readout_flips: each shot would need a circuit"):
        setup("ensemble = 'joint'")
