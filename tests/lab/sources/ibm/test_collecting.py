"""A paid result is not lost: restarts, outages, missing results, edits and used-up quotas."""

import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest

from escd_lab.archive import tables
from escd_lab.sources.ibm import collector
from tests.lab.sources.ibm.runs import (
    FAILED,
    FINISHED,
    HANG_UP,
    QUEUED,
    archived_jobs,
    asked,
    complete,
    once,
    says,
    start,
)
from tests.support.processes import ROOT

IMPATIENT = "max_retries = 0\njob_timeout = 0.001"


@pytest.fixture
def job(archive, api):
    """A job that a lab, now stopped, has left in the queue."""
    api.fates = [QUEUED]
    start(archive, 40, until=says("job job-0 is queued"))
    return api.jobs[0]


@pytest.mark.parametrize(
    ("route", "status"),
    [
        *(("GET /jobs/*/results", status) for status in (204, 200, 404, 403, 500, HANG_UP)),
        ("GET /jobs/*", 500),
        ("GET /jobs/*/metrics", 500),
        ("GET /jobs", 500),
    ],
)
def test_a_result_outlasts_bad_replies(archive, api, route, status):
    api.faults[route] = [status] * (7 if status == HANG_UP else 3)
    assert (
        "budget is spent; 40 of 40 shots spent; 3 of 9,000 QPU"
        in start(archive, 40, IMPATIENT).detail
    )
    assert archived_jobs(archive) == [("job-0", 40)] and len(api.jobs) == 1
    assert not api.faults[route]


def test_a_result_that_never_comes_is_given_up_and_stays_charged(archive, api, monkeypatch):
    monkeypatch.setattr(collector, "RESULT_SECONDS", 0.01)
    api.faults["GET /jobs/*/results"] = [204] * 100
    assert "job job-0 is done, but IBM gives no results" in start(archive, 80, IMPATIENT).detail
    assert "40 of 40 shots spent; 3 of 9,000 QPU" in start(archive, 40).detail


def test_a_job_is_given_up_only_if_it_stays_unknown(archive, api, job):
    api.jobs.clear()
    assert "job job-0 is unknown to IBM" in start(archive, 40, until=says("asking for")).detail
    api.jobs.append(job)
    start(archive, 40, until=says("is queued"))
    api.jobs.clear()
    status = start(archive, 40, IMPATIENT)
    assert status.state == FAILED and "job job-0 is unknown to IBM" in status.detail
    assert "40 of 40 shots spent; 24 of 9,000 QPU" in start(archive, 40).detail


@pytest.mark.parametrize("reply", [200, 504], ids=["by id", "by tag"])
def test_a_job_is_collected_from_the_instance_that_it_went_to(archive, api, reply):
    api.fates = [QUEUED | {"reply": reply, "listed": False}]
    start(archive, 80, until=lambda _: "GET /jobs" in api.requests)
    api.jobs[0].listed = True
    complete(api.jobs[0])
    assert start(archive, 80, instance="other").state == FINISHED
    assert archived_jobs(archive) == [("job-0", 40), ("job-1", 40)]
    assert [api.instances[job.instance] for job in api.jobs] == ["mine", "other"]


def test_a_job_in_an_instance_out_of_sight_is_waited_for(archive, api, job):
    complete(job)
    del api.instances[job.instance]
    status = start(archive, 40, IMPATIENT, asked(api, "POST /identity/token", 4), instance="other")
    assert f"{job.instance}, which this account cannot see" in status.detail
    api.instances[job.instance] = "mine"
    start(archive, 40)
    assert archived_jobs(archive) == [("job-0", 40)]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ({"instance": "misspelt"}, "no instance 'misspelt'; it has mine, other"),
        ({"keys": "physical_qubits = [0, 1, 5]"}, "only the qubits 0 to 4"),
        ({}, "has no ibm_mock; it has ibm_spare"),
    ],
)
def test_a_job_is_collected_even_if_no_other_can_be_submitted(archive, api, job, edit, cause):
    complete(job)
    if not edit:
        api.backends.remove("ibm_mock")
    status = start(archive, 80, **edit)
    assert status.state == FAILED and cause in status.detail
    assert archived_jobs(archive) == [("job-0", 40)] and len(api.jobs) == 1


@pytest.mark.parametrize("outage", [503, HANG_UP])
def test_a_restart_in_an_outage_waits_and_says_why(archive, api, job, outage):
    api.outage, api.requests, details = outage, [], []

    def watch(status):
        details.append(status.detail)
        if len(api.requests) > 6:
            complete(job)
            api.outage = None

    assert start(archive, 40, IMPATIENT, watch).state == FINISHED
    assert archived_jobs(archive) == [("job-0", 40)]
    cause = "IBM answered 503" if outage else "no reply from IBM"
    assert any(cause in each for each in details) and "valid" not in str(details)


@pytest.mark.parametrize(
    "route",
    [
        "POST /identity/token",
        "POST /v3/resources/search",
        "GET /backends",
        "GET /backends/*/configuration",
        "GET /backends/*/properties",
        "GET /instances/usage",
    ],
)
def test_an_outage_at_the_first_start_is_no_wrong_name_or_token(archive, api, route):
    api.faults[route] = [503] * 4
    assert start(archive, 40, "max_retries = 0").state == FINISHED
    assert not api.faults[route]


def test_the_time_of_an_outage_does_not_count_towards_the_timeout(archive, api, job, monkeypatch):
    now = [0]
    monkeypatch.setattr(collector, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def script(status):
        if "is queued" in status.detail and not now[0]:
            api.outage = 503
        elif "cannot ask" in status.detail and api.outage:
            now[0], api.outage = 10**6, None
            api.requests.clear()
        return now[0] and api.requests.count("GET /instances/usage") > 3

    assert "job job-0 is queued" in start(archive, 40, until=script).detail
    assert now[0] and job.status == "Queued"


def test_an_access_token_that_expires_early_is_renewed(archive, api):
    api.fates = [QUEUED]
    expire = once(says("is queued"), lambda: (api.tokens.clear(), complete(api.jobs[0])))
    assert start(archive, 80, "max_retries = 0", expire).state == FINISHED


def test_with_the_quota_used_up_nothing_is_submitted_until_it_is_back(archive, api):
    api.quota_is_used = True
    status = start(archive, 40, IMPATIENT, asked(api, "GET /instances/usage", 4))
    assert "waiting to submit: the instance has used up its quota; 0 of 40" in status.detail
    assert api.jobs == []
    back = once(says("quota"), lambda: setattr(api, "quota_is_used", False))
    assert start(archive, 40, IMPATIENT, back).state == FINISHED


def test_a_job_that_waits_for_quota_is_not_cancelled(archive, api, job):
    api.quota_is_used = True
    status = start(archive, 40, IMPATIENT, asked(api, "GET /instances/usage", 5))
    assert "job job-0 is queued until the instance has quota again" in status.detail
    assert job.status == "Queued"


def test_a_job_that_ends_with_the_quota_uses_up_no_retry(archive, api, job):
    api.quota_is_used, job.status, job.reason, job.reason_code = True, "Cancelled", "limit", 1305
    back = once(says("used up its quota"), lambda: setattr(api, "quota_is_used", False))
    assert start(archive, 40, IMPATIENT, back).state == FINISHED
    assert archived_jobs(archive) == [("job-1", 40)]


@pytest.mark.parametrize(
    ("fate", "cause", "shots"),
    [
        ({"status": "Failed", "reason": "the fridge warmed up"}, "the fridge warmed up", 160),
        ({"status": "Failed", "reason": "a system error", "seconds": 0}, "a system error", 40),
        ({"status": "Cancelled", "reason": "by the admin"}, "was cancelled: by the admin", 160),
        ({"missing_rounds": 1}, "returned 39 of its 40 shots", 160),
        ({"status": "Running"}, "stalled and was cancelled: still running", 160),
        (QUEUED, "stalled and was cancelled: still queued", 40),
    ],
)
def test_bad_jobs_are_retried_with_a_bound_and_charged_if_billed(archive, api, fate, cause, shots):
    api.fates = [fate, {}, fate, fate]
    status = start(archive, 1000, "max_retries = 1\njob_timeout = 0.001\nseed = 1")
    assert status.state == FAILED
    assert all(words in status.detail for words in ("job job-3", cause, "gave up after 1"))
    assert archived_jobs(archive) == [("job-1", 40)]
    assert f"{shots} of 40 shots spent; {shots // 40 * 3} of 9,000 QPU" in start(archive, 40).detail
    assert len({job.angles.tobytes() for job in api.jobs}) == len(api.jobs) == 4


@pytest.mark.parametrize(("retries", "how"), [(0, "at once"), (2, "after 2 retries")])
def test_a_failed_batch_is_one_failure(archive, api, retries, how):
    api.fates = [{"status": "Failed", "reason": "no luck", "has_run": False}] * 99
    status = start(archive, 1000, f"mode = 'batch'\njobs_per_batch = 3\nmax_retries = {retries}")
    assert status.state == FAILED and f"no luck; gave up {how}" in status.detail
    assert (len(api.batches), len(api.jobs)) == (retries + 1, 3 * (retries + 1))


def test_a_source_with_no_budget_for_a_retry_has_failed_and_not_finished(archive, api):
    api.fates = [{"status": "Failed", "reason": "no luck"}]
    status = start(archive, 40)
    assert status.state == FAILED and "no luck; there is no retry, since the shot" in status.detail


def test_an_expired_batch_uses_up_no_retry(archive, api):
    api.fates = [{}, QUEUED, QUEUED | {"then_its_batch_expires": True}]
    assert start(archive, 160, "mode = 'batch'\nmax_retries = 0").state == FINISHED
    assert [job for job, _ in archived_jobs(archive)] == ["job-0", "job-3", "job-4", "job-5"]
    assert api.batches == ["expired", "closed"]


def test_a_batch_gets_no_more_jobs_than_fit_well_into_its_life(archive, api):
    api.batch_life, api.price = 600, lambda _: 20 if len(api.jobs) == 1 else 70
    start(archive, 40)
    start(archive, 80)
    start(archive, 280, "mode = 'batch'\njobs_per_batch = 25")
    assert [job.request["session_id"] for job in api.jobs[2:]] == list("11112")


def test_a_failed_job_is_seen_although_its_results_cannot_be_had(archive, api):
    api.fates = [{"status": "Failed", "reason": "the fridge warmed up"}]
    api.faults["GET /jobs/*/results"] = [404] * 100
    assert "the fridge warmed up" in start(archive, 40, "max_retries = 0").detail


def test_a_job_that_finishes_as_it_is_cancelled_is_archived(archive, api, job):
    api.faults["POST /jobs/*/cancel"] = [409] * 100
    finish = once(asked(api, "POST /jobs/*/cancel", 1), lambda: complete(job))
    assert start(archive, 40, IMPATIENT, finish).state == FINISHED
    assert archived_jobs(archive) == [("job-0", 40)]


def test_the_status_shows_the_last_failure(archive, api):
    api.fates = [{"status": "Cancelled"}, QUEUED]
    detail = start(archive, 80, until=says("job job-1 is queued")).detail
    assert "retry 1 of 3 after: job job-0 was cancelled" in detail


def test_submissions_of_archive_format_1_are_charged_and_collected(
    archive, new_archive, api, tmp_path
):
    api.fates = [QUEUED] * 4
    start(archive, 160, "mode = 'batch'", says("job job-0 is queued"))
    with archive.reading() as connection:
        rows = connection.execute(tables.submissions.select().order_by("tag")).all()
    released = shutil.copytree(ROOT / "tests/fixtures/format-1/lab", tmp_path / "released")
    with closing(sqlite3.connect(released / "lab.sqlite3")) as old, old:
        stream = old.execute(
            "INSERT INTO lab_streams VALUES (NULL, 's', 'u', 3, 'local', 1, 'ibm', "
            "0, 0, 0, 0, 0, NULL, 0)"
        ).lastrowid
        # Given up; out; out with its id unheard; never sent.
        for row, job_id in zip(rows, ["job-0", "job-1", None, None], strict=True):
            settings = None if job_id == "job-0" else row.settings
            values = (row.tag, stream, 0, "ibm_mock", 40, settings, job_id)
            old.execute("INSERT INTO lab_submissions VALUES (?, ?, ?, ?, ?, ?, ?)", values)
    api.jobs.pop()
    for job in api.jobs:
        complete(job)
    api.instances = {"crn:v1:bluemix:::us-east:a/x:1::": "forbidden"} | api.instances
    migrated = new_archive(released)
    status = start(migrated, 160, "max_retries = 0", instance="other")
    assert "160 of 160 shots spent; 11 of 9,000 QPU" in status.detail
    assert archived_jobs(migrated) == [("job-1", 40), ("job-2", 40), ("job-3", 40)]
