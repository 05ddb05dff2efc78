"""What a stream may spend, in shots and in QPU seconds, and how large its jobs are."""

import math
from types import SimpleNamespace

import pytest

from escd_lab.sources.ibm import account, collector
from escd_lab.sources.ibm.circuits import Circuits
from escd_lab.sources.ibm.job_size import JobSize, job_size
from escd_lab.sources.ibm.jobs import Bill, bill_of
from escd_lab.sources.ibm.next_job import PastJob, next_job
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
    api.price = lambda _: 10**6
    status = start(archive, 10**6, f"seconds_budget = 100\nmode = '{mode}'\nmax_retries = 9")
    assert status.state == FAILED and "no retry, since the seconds budget is spent" in status.detail
    assert len(api.jobs) > 1 and 50 < sum(job.seconds for job in api.jobs) <= 100


def test_bills_replace_the_charges_and_outlast_restarts(new_archive, either_data, api):
    archive = new_archive(either_data)
    api.fates = [{"seconds": 2.5}, {"seconds": 6.5}, {"seconds": 5}]
    for _restart in range(2):
        detail = start(archive, 10**6, "seconds_budget = 38").detail
        assert (
            "next job could take 30 s; raise seconds_budget" in detail and "9 of 38 QPU" in detail
        )
    assert "17 of 39 QPU seconds spent; 42.5 resource units billed" in (
        start(archive, 160, "seconds_budget = 39").detail
    )
    assert len(archived_jobs(archive)) == len(api.jobs) == 4


NO_SECONDS = "IBM gave no seconds for 2 of the jobs, and each of those counts at its time limit"


@pytest.mark.parametrize(
    ("bill", "ending"),
    [
        ("time", "; 6 of 9,000 QPU seconds spent"),
        ("units", "; 6 of 9,000 QPU seconds spent; 15 resource units billed"),
        ("bare units", f"; 48 of 9,000 QPU seconds spent; 15 resource units billed; {NO_SECONDS}"),
        ("none", f"; 48 of 9,000 QPU seconds spent; {NO_SECONDS}"),
    ],
)
def test_a_bill_is_read_in_each_form(archive, api, bill, ending):
    api.fates = [{"bill": bill}] * 2
    assert start(archive, 80).detail.endswith(ending)


@pytest.mark.parametrize("junk", [None, "soon", -1, float("nan"), [], {}])
def test_a_bill_that_makes_no_sense_gives_no_seconds(junk):
    usage = {"status": "complete", "qpu_charge_time_seconds": junk, "value": junk}
    for details in (junk, [junk], [{"metric": {"value": junk}}]):
        job = SimpleNamespace(metrics={"usage": usage | {"details": details}}.copy)
        assert bill_of(job, "done") == Bill(None, None)


def test_jobs_grow_with_the_bills_and_none_is_cut_off_if_every_set_of_angles_costs(archive, api):
    api.price = lambda angles: 3 + angles * 0.03627
    assert start(archive, 5000, "mode = 'batch'\nmax_retries = 0", size=2000).state == FINISHED
    assert [count for _, count in archived_jobs(archive)] == [110, 1100, 2000, 1790]
    assert [job.request["session_id"] for job in api.jobs] == list("1233")


def test_jobs_that_are_out_count_at_their_limit(archive, api):
    api.fates = [QUEUED] * 9
    keys = "mode = 'batch'\nseconds_budget = 20\nmax_execution_time = 8"
    for _restart in range(2):
        assert "16 of 20 QPU" in start(archive, 10**6, keys, says("is queued")).detail
    assert [job.request["cost"] for job in api.jobs] == [8, 8]


def test_a_pending_bill_delays_no_record_and_is_not_taken_for_nothing(archive, api):
    api.fates = [{"bill_is_pending": True}]
    status = start(archive, 80, "seconds_budget = 30", says("waiting for IBM's bill"))
    assert "24 of 30 QPU" in status.detail and archived_jobs(archive) == [("job-0", 40)]
    billed = once(says("IBM's bill"), lambda: setattr(api.jobs[0], "bill_is_pending", False))
    assert "6 of 30 QPU" in start(archive, 80, "seconds_budget = 30", billed).detail


def test_a_job_that_is_never_billed_keeps_its_charge(archive, api, monkeypatch):
    monkeypatch.setattr(collector, "BILLING_SECONDS", 0.01)
    api.fates = [{"bill_is_pending": True}]
    assert "24 of 9,000 QPU seconds spent; IBM gave no seconds for 1" in start(archive, 40).detail


def test_after_a_job_is_cut_off_the_stream_goes_on_with_smaller_ones(archive, api):
    api.price = lambda angles: 3 if angles < 300 else 1000
    assert start(archive, 1000, "max_retries = 1", size=400).state == FINISHED
    assert [len(job.angles) for job in api.jobs] == [110, 400, 40, 200, 200, 50]
    assert [job.status for job in api.jobs].count("Cancelled") == 1


def test_a_single_round_that_is_cut_off_at_the_chosen_limit_is_not_paid_for_again(archive, api):
    api.price = lambda _: 30
    status = start(archive, 400, "max_execution_time = 20\nshots_per_setting = 40")
    assert status.state == FAILED and "raise max_execution_time" in status.detail
    assert len(api.jobs) == 1


def test_a_round_that_would_be_cut_off_is_not_submitted(archive, api):
    status = start(archive, 10**5, "max_execution_time = 5\nshots_per_setting = 20000", size=10**5)
    assert status.state == FAILED and "be cut off at 5" in status.detail and api.jobs == []


@pytest.mark.parametrize("limit", [None, 15])
@pytest.mark.parametrize("a_round", [0.00027, 0.002, 0.012, 0.03627, 0.1])
@pytest.mark.parametrize("budget", [60, 600])
def test_at_any_price_no_job_is_cut_off_and_most_of_the_budget_is_used(limit, a_round, budget):
    size, past, left = JobSize(10_000, 3.036, 0.00026, 0.036, limit), [], budget
    while (job := next_job(size, past, 10**9, left)).max_seconds <= left:
        seconds = 2 * math.ceil(job.rounds / 3000) + 1 + job.rounds * a_round  # with sub-jobs
        assert seconds <= job.max_seconds
        past.insert(0, PastJob(job.rounds, False, round(seconds)))
        left -= round(seconds)
        del past[20:]
    assert left < 55 and past


def test_the_worst_case_does_not_keep_a_stream_with_long_rounds_from_starting():
    job = next_job(JobSize(5, 3.36, 2.6, 360, None), [], 10**9, 400)
    assert (job.rounds, job.max_seconds) == (1, 400)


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
    size, _ = sized("ensemble = 'joint'", GHZ)
    assert size.rounds == 1000
    assert size.expected_seconds(1000) == pytest.approx(3 + 1000 * (0.036 + 0.00027), rel=0.01)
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
