"""What a stream may spend, in shots and in QPU seconds, and how large its jobs are."""

import pytest

from escd_lab.sources.ibm import account, collector
from escd_lab.sources.ibm.circuits import Circuits
from escd_lab.sources.ibm.job_size import job_size
from escd_shared.errors import InputError
from tests.lab.in_process import GHZ, source_of
from tests.lab.sources.ibm.runs import (
    FAILED,
    FINISHED,
    QUEUED,
    archived_jobs,
    keys_of,
    once,
    says,
    start,
)

HEAD = 'OPENQASM 2.0; include "qelib1.inc"; '
ONE_LONG_GATE = HEAD + "gate g a,b,c {" + "ccx a,b,c; h a; " * 20 + "} qreg q[3]; g q[0],q[1],q[2];"


def test_the_shot_budget_is_kept_across_restarts(archive, api):
    keys = "shots_per_setting = 4\nseed = 1"
    for _restart in range(2):
        status = start(archive, 103, keys)
        assert status.state == FINISHED and "100 of 103 shots spent" in status.detail
    assert archived_jobs(archive) == [("job-0", 40), ("job-1", 40), ("job-2", 20)]
    start(archive, 140, keys)
    assert archived_jobs(archive)[3:] == [("job-3", 40)]
    assert len({job.angles[:5].tobytes() for job in api.jobs}) == 4


@pytest.mark.parametrize("mode", ["job", "batch"])
def test_the_seconds_budget_holds_if_every_job_takes_all_it_may(archive, api, mode):
    api.fates = [{"seconds": 17}] * 9
    status = start(archive, 10**6, f"seconds_budget = 50\nmode = '{mode}'")
    assert status.state == FINISHED and "34 of 50 QPU seconds spent" in status.detail
    assert "the next job could take 17 s; raise seconds_budget" in status.detail
    assert [job.request["cost"] for job in api.jobs] == [17, 17]


def test_bills_replace_the_charges_and_outlast_restarts(new_archive, either_data, api):
    archive = new_archive(either_data)
    api.fates = [{"seconds": 2.5}, {"seconds": 6.5}, {"seconds": 5}]
    for _restart in range(2):
        assert "14 of 30 QPU" in start(archive, 10**6, "seconds_budget = 30").detail
    assert "17 of 31 QPU" in start(archive, 10**6, "seconds_budget = 31").detail
    assert len(archived_jobs(archive)) == len(api.jobs) == 4


def test_jobs_that_are_out_count_at_their_limit(archive, api):
    api.fates = [QUEUED] * 9
    keys = "mode = 'batch'\nseconds_budget = 20\nmax_execution_time = 8"
    for _restart in range(2):
        assert "16 of 20 QPU" in start(archive, 10**6, keys, says("is queued")).detail
    assert [job.request["cost"] for job in api.jobs] == [8, 8]


def test_a_pending_bill_delays_no_record_and_is_not_taken_for_nothing(archive, api):
    api.fates = [{"bill_is_pending": True}]
    status = start(archive, 80, "seconds_budget = 20", says("waiting for IBM's bill"))
    assert "17 of 20 QPU" in status.detail and archived_jobs(archive) == [("job-0", 40)]
    billed = once(says("IBM's bill"), lambda: setattr(api.jobs[0], "bill_is_pending", False))
    assert "6 of 20 QPU" in start(archive, 80, "seconds_budget = 20", billed).detail


def test_a_job_that_is_never_billed_keeps_its_charge(archive, api, monkeypatch):
    monkeypatch.setattr(collector, "BILLING_SECONDS", 0.01)
    api.fates = [{"bill_is_pending": True}]
    assert "17 QPU seconds spent" in start(archive, 40).detail


def test_a_job_that_ran_too_long_is_not_paid_for_again(archive, api):
    api.fates = [{"status": "Cancelled", "reason": "Ran too long", "reason_code": 1305}]
    status = start(archive, 400)
    assert status.state == FAILED and "raise max_execution_time" in status.detail
    assert len(api.jobs) == 1


def test_a_job_that_would_be_cut_off_is_not_submitted(archive, api):
    status = start(archive, 10**5, "max_execution_time = 5", size=10**5)
    assert status.state == FAILED and "be cut off at 5" in status.detail and api.jobs == []


def sized(keys, qasm, name="fake_manila"):
    setup = source_of(keys_of(10**9, keys, size=10**9), qasm).setup
    backend = account.fake_backend(name)
    circuits = Circuits(setup, backend.target)
    return job_size(setup, circuits, backend), circuits.samples()


@pytest.mark.parametrize("qasm", [GHZ, ONE_LONG_GATE], ids=["short", "long"])
def test_a_local_job_is_sized_by_its_transpiled_instructions(qasm):
    size, (circuit,) = sized("physical_qubits = [0, 2, 4]", qasm)
    weights = {"rz": 1, "sx": 2, "x": 2, "cx": 5, "measure": 10, "barrier": 0}
    busiest = max(
        50 + sum(weights[step.name] for step in circuit.data if qubit in step.qubits)
        for qubit in circuit.qubits
    )
    assert 26.8e6 / 3 < size.rounds * busiest <= 26.8e6


def test_a_joint_job_is_sized_by_its_transpiled_gates():
    assert sized("ensemble = 'joint'", GHZ)[0].rounds == 1000
    size, circuits = sized("ensemble = 'joint'", ONE_LONG_GATE)
    assert 200_000 < size.rounds * len(circuits[0]) <= 300_000


def test_a_job_keeps_to_ibms_limits_on_shots_and_time():
    size, _ = sized("shots_per_setting = 20000", GHZ)
    assert size.rounds == 500
    # IBM's rule of thumb is 0.35 ms a shot, for a circuit of 0.1 ms; this one is shorter.
    assert 0.25e-3 * 1e7 < size.expected_seconds(500) < 0.35e-3 * 1e7
    slow = "OPENQASM 3; qubit[1] q; delay[100ms] q[0];"
    size, _ = sized("", slow)
    assert 2.5 * size.rounds * 0.1 < size.max_seconds(size.rounds) <= 10_800
    with pytest.raises(InputError, match="be cut off at 10,800"):
        sized("shots_per_setting = 20_000", slow.replace("100ms", "600ms"))


def test_a_wide_job_has_a_bounded_number_of_angles():
    setup = source_of(keys_of(10**9, size=10**9), "OPENQASM 2.0; qreg q[150];").setup
    assert setup.most_rounds == 2_000_000 // 300
