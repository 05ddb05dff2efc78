"""Budgets, crashes and failures of the IBM source, against a double of the service."""

import warnings

import numpy as np
import pytest
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from escd_lab.sources.ibm import device
from escd_lab.sources.ibm import source as ibm_source
from escd_shared.stubs import archive_pb2 as pb
from tests.lab.in_process import run, source_of, stored, stored_batches
from tests.lab.sources.ibm.double import SAVED_TOKEN, Cloud

FINISHED, FAILED = pb.STREAM_STATE_FINISHED, pb.STREAM_STATE_FAILED


@pytest.fixture(autouse=True)
def cloud(monkeypatch):
    monkeypatch.setattr(ibm_source, "FIRST_RETRY_SECONDS", 0)
    monkeypatch.setattr(ibm_source, "LISTING_SECONDS", 0)
    monkeypatch.setattr(device, "_devices", {})
    return Cloud(monkeypatch)


def start(archive, budget, keys="", until=lambda _status: False, backend="ibm_double"):
    """Run the stream as a newly started lab would."""
    device._devices.clear()
    account = f"source = 'ibm'\nbackend = '{backend}'\ninstance = 'mine'\n"
    source = source_of(f"{account}shot_budget = {budget}\nshots_per_job = 40\n{keys}")
    return run(archive, source, lambda: until(source.status))


def says(words):
    return lambda status: words in status.detail


def archived_jobs(archive):
    """Checks on the way that each outcome is stored with the setting that it was measured in."""
    records = stored(archive)
    settings = np.repeat(records.settings, records.shape.shots_per_setting, axis=0)
    assert np.array_equal(records.outcomes, settings == 2)
    return [(each.job_id, each.count) for each in stored_batches(archive)]


def test_the_budget_is_kept_across_restarts(archive, cloud):
    keys = "shots_per_setting = 4\nseed = 1"
    for _restart in range(2):
        status = start(archive, 103, keys)
        assert status.state == FINISHED and "100 of 103 shots spent" in status.detail
    assert archived_jobs(archive) == [("job-0", 40), ("job-1", 40), ("job-2", 20)]
    start(archive, 140, keys)
    assert archived_jobs(archive)[3:] == [("job-3", 40)]
    assert len({job.angles[:5].tobytes() for job in cloud.accepted}) == 4
    assert cloud.logins[0] == {"channel": "ibm_quantum_platform", "instance": "mine"}
    first = stored_batches(archive)[0]
    assert (first.backend, first.started_at, first.ended_at) == ("ibm_double", 1000e9, 1002e9)


def test_a_restart_attaches_to_the_job_in_the_queue(archive, cloud):
    cloud.fates = ["DONE", "QUEUED"]
    start(archive, 80, until=says("job job-1 is queued"))
    cloud.accepted[1].fate = "DONE"
    assert start(archive, 80).state == FINISHED
    assert archived_jobs(archive) == [("job-0", 40), ("job-1", 40)]
    assert len(cloud.accepted) == 2


def lose_the_answer():
    raise ConnectionError("the answer was lost")


@pytest.mark.parametrize("retries", [0, 1], ids=["by a restart", "by a retry"])
def test_a_job_whose_id_was_never_heard_is_found_by_its_tag(archive, cloud, retries):
    cloud.fates, cloud.unlisted_for = [lose_the_answer], 1
    status = start(archive, 40, f"max_retries = {retries}")
    assert status.state == (FINISHED if retries else FAILED)
    start(archive, 40)
    assert archived_jobs(archive) == [("job-0", 40)]
    assert len(cloud.accepted) == 1


@pytest.mark.parametrize(("budget", "jobs"), [(40, 1), (39, 0)])
def test_a_job_that_never_arrived_is_sent_again_if_the_budget_still_allows(
    archive, cloud, budget, jobs
):
    cloud.fates = [lose_the_answer]
    start(archive, 40, "max_retries = 0")
    lost = cloud.accepted.pop()
    assert start(archive, budget).state == FINISHED
    assert [(job.tag, job.angles.tolist()) for job in cloud.accepted] == [
        (lost.tag, lost.angles.tolist())
    ] * jobs
    assert archive.stream("s").next_index == 40 * jobs


def test_a_batch_cut_short_is_completed_in_the_order_drawn(archive, cloud):
    cloud.fates = ["DONE", lose_the_answer]
    start(archive, 200, "mode = 'batch'\njobs_per_batch = 3")
    assert archived_jobs(archive) == [(f"job-{number}", 40) for number in range(5)]
    assert [job.mode for job in cloud.accepted] == [1, 1, 2, 3, 3]
    assert cloud.batches[1:] == ["closed", "closed"]


@pytest.mark.parametrize(
    ("fate", "cause"),
    [
        ("ERROR", "failed: the fridge warmed up"),
        ("CANCELLED", "was cancelled"),
        ("EMPTY", "returned 0 of its 40 shots"),
        ("SHORT", "returned 39 of its 40 shots"),
        ("QUEUED", "stalled and was cancelled: still queued"),
    ],
)
def test_bad_jobs_are_reported_charged_and_retried_with_a_bound(archive, cloud, fate, cause):
    cloud.fates = [fate, "DONE", fate, fate]
    status = start(archive, 1000, "max_retries = 1\njob_timeout = 0.01\nseed = 1")
    assert status.state == FAILED
    assert f"job job-3 {cause}" in status.detail and "gave up after 1" in status.detail
    assert archived_jobs(archive) == [("job-1", 40)]
    assert "QUEUED" not in [job.fate for job in cloud.accepted]
    assert "160 of 160 shots spent" in start(archive, 160).detail
    assert len({job.angles.tobytes() for job in cloud.accepted}) == len(cloud.accepted) == 4


def test_the_status_shows_the_last_failure_and_a_quota_warning(archive, cloud):
    def exhaust_the_quota():
        warnings.warn("This instance has met its usage limit.", stacklevel=1)
        cloud.accepted[-1].fate = "QUEUED"

    cloud.fates = ["CANCELLED", exhaust_the_quota]
    detail = start(archive, 80, until=says("job job-1 is queued")).detail
    assert "retry 1 of 3 after: job job-0 was cancelled" in detail and "usage limit" in detail


def test_an_outage_while_waiting_costs_no_job(archive, cloud):
    def recover_once_it_shows(status):
        if "cannot ask about job job-0: OSError: no route" in status.detail:
            cloud.accepted[0].fate = "DONE"

    cloud.fates = [OSError("no route")]
    assert start(archive, 40, "max_retries = 0", recover_once_it_shows).state == FINISHED
    assert archived_jobs(archive) == [("job-0", 40)]


def test_a_job_that_ibm_has_forgotten_is_given_up(archive, cloud):
    cloud.fates = ["QUEUED"]
    start(archive, 40, until=says("is queued"))
    cloud.accepted.clear()
    assert "job job-0 is unknown to IBM" in start(archive, 40, "max_retries = 0").detail
    assert start(archive, 40).state == FINISHED and cloud.accepted == []


def test_credentials_reach_no_status_or_log(archive, cloud, monkeypatch, caplog):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "the-environment-secret")
    cloud.fates = ["ERROR"]
    details = start(archive, 80, "max_retries = 0").detail
    cloud.login_error = ValueError(f"the-environment-secret {SAVED_TOKEN} Bearer eyJ.secret.part")
    details += start(archive, 80, "max_retries = 1").detail
    logged = str([vars(record) for record in caplog.records])
    assert details.count("[hidden]") == 4 and "[hidden]" in logged
    assert "secret" not in details + logged


def test_what_no_retry_can_mend_fails_at_once_and_costs_nothing(archive, cloud):
    assert "only the qubits 0 to 4" in start(archive, 40, "physical_qubits = [0, 1, 5]").detail
    cloud.login_error = AccountNotFoundError("none")
    assert "set QISKIT_IBM_TOKEN" in start(archive, 40).detail
    assert (len(cloud.logins), cloud.accepted) == (2, [])
    cloud.login_error = None
    start(archive, 40)
    assert archived_jobs(archive) == [("job-0", 40)]
    assert "was measured on ibm_double" in start(archive, 80, backend="ibm_other").detail


@pytest.mark.parametrize(
    ("keys", "qubits", "most"),
    [
        ("shots_per_setting = 20000", 3, 10_000_000),
        ("", 3, 400_000),
        ("", 150, 10_000),
        ("ensemble = 'joint'", 3, 1000),
        ("ensemble = 'joint'", 64, 10),
    ],
)
def test_jobs_stay_within_the_limits(keys, qubits, most):
    account = "source = 'ibm'\nbackend = 'ibm_x'\ninstance = 'mine'\nshot_budget = 1_000_000_000\n"
    setup = source_of(account + keys, f"OPENQASM 2.0; qreg q[{qubits}];").setup
    assert most / 3 < setup.rounds_per_job(10**9) * setup.shape.shots_per_setting <= most
