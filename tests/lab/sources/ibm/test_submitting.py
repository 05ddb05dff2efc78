"""One submission is one job, whatever IBM answers, and it keeps to IBM's rate."""

import asyncio

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from escd_lab.sources.ibm import collector, rate_limit
from escd_lab.sources.supervision import supervise
from tests.lab.in_process import InlineWorkers, source_of, stored, stored_batches
from tests.lab.sources.ibm.runs import (
    FAILED,
    FINISHED,
    HANG_UP,
    QUEUED,
    archived_jobs,
    asked,
    complete,
    keys_of,
    once,
    says,
    start,
)
from tests.support import born


def test_records_carry_the_jobs_id_and_time(archive, api):
    assert start(archive, 80, "shots_per_setting = 4").state == FINISHED
    assert archived_jobs(archive) == [("job-0", 40), ("job-1", 40)]
    first = stored_batches(archive)[0]
    assert (first.backend, first.started_at, first.ended_at) == ("ibm_mock", 1000e9, 1002e9)
    assert {api.instances[job.instance] for job in api.jobs} == {"mine"}


def test_joint_outcomes_are_possible_under_their_settings(archive):
    qasm = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; x q[0]; h q[1]; s q[1]; cx q[1],q[2];'
    keys = "ensemble = 'joint'\nshots_per_setting = 5\nphysical_qubits = [4, 0, 2]\nseed = 1"
    start(archive, 80, keys, qasm=qasm)
    records = stored(archive)
    state = Statevector(source_of(keys_of(80), qasm).setup.preparation).data
    chances = np.array([born.probabilities(state, born.joint_unitary(s)) for s in records.settings])
    numbers = (records.outcomes @ [1, 2, 4]).reshape(16, 5)
    assert (chances < 1e-9).mean() > 0.2
    assert np.take_along_axis(chances, numbers, 1).min() > 0.1


@pytest.mark.parametrize("reply", [500, 503, 504, 524, HANG_UP])
def test_a_job_that_is_accepted_with_an_error_is_not_sent_again(archive, api, reply):
    api.fates = [{"reply": reply}] * 6
    assert start(archive, 40, "max_retries = 0").state == FINISHED
    assert archived_jobs(archive) == [("job-0", 40)]
    assert api.requests.count("POST /jobs") == 1


def test_a_job_is_given_time_to_be_listed_also_after_a_restart(archive, api, monkeypatch):
    monkeypatch.setattr(collector, "LISTING_SECONDS", 1000)
    api.fates = [{"reply": 504, "listed": False}]
    start(archive, 40, until=says("looking for a job with the tag"))
    listed = once(asked(api, "GET /jobs", 3), lambda: setattr(api.jobs[0], "listed", True))
    assert start(archive, 40, until=listed).state == FINISHED
    assert archived_jobs(archive) == [("job-0", 40)] and len(api.jobs) == 1


@pytest.mark.parametrize(
    ("budget", "keys", "jobs"), [(40, "", 1), (39, "", 0), (40, "seconds_budget = 10", 0)]
)
def test_a_job_that_never_arrived_is_sent_again_if_the_budgets_still_allow(
    archive, api, budget, keys, jobs
):
    api.fates = [{"reply": 504, "listed": False}]
    assert "may not have arrived" in start(archive, 40, "max_retries = 0").detail
    lost = api.jobs.pop()
    assert start(archive, budget, keys, size=budget).state == FINISHED
    sent = [(job.request["tags"], job.angles.tolist()) for job in api.jobs]
    assert ((lost.request["tags"], lost.angles.tolist()) in sent) == bool(jobs)
    assert archive.stream("s").next_index == (0 if keys else budget)


def test_submissions_that_vanish_are_not_repeated_without_end(archive, api):
    api.faults["POST /jobs"] = [500] * 9
    assert start(archive, 400, "max_retries = 2").state == FAILED
    assert api.requests.count("POST /jobs") == 3


def test_extra_jobs_with_our_tag_are_cancelled_or_charged(archive, api):
    api.fates = [QUEUED]
    start(archive, 40, until=says("is queued"))
    (ours,) = api.jobs
    for fields in (QUEUED, {"status": "Running", "seconds": 1}, {"seconds": 5}, {"seconds": 7}):
        api.add(ours.instance, ours.request, **fields)
    detail = start(archive, 40).detail
    assert [job.status for job in api.jobs] == ["Cancelled"] * 3 + ["Completed"] * 2
    assert archived_jobs(archive) == [("job-3", 40)]
    assert "120 of 40 shots spent; 13 of 9,000 QPU seconds spent" in detail


def test_a_job_that_is_listed_only_after_its_resubmission_is_cancelled(archive, api):
    api.fates = [QUEUED | {"reply": 504, "listed": False}, QUEUED]
    start(archive, 40, until=says("job job-1 is queued"))
    api.jobs[0].listed = True
    cancelled = once(lambda _: api.jobs[0].status == "Cancelled", lambda: complete(api.jobs[1]))
    assert "40 of 40 shots spent; 3 of 9,000 QPU" in start(archive, 40, until=cancelled).detail
    assert archived_jobs(archive) == [("job-1", 40)]


def test_other_peoples_jobs_are_left_alone_if_the_search_ignores_the_tag(archive, api):
    api.fates, api.filters_by_tag = [QUEUED], False
    start(archive, 40, until=says("is queued"))
    theirs = api.add(api.jobs[0].instance, api.jobs[0].request | {"tags": ["thesis"]}, **QUEUED)
    complete(api.jobs[0])
    assert "40 of 40 shots spent" in start(archive, 40).detail and theirs.status == "Queued"


@pytest.mark.parametrize(
    ("route", "status"),
    [
        ("POST /jobs", 429),
        ("POST /jobs", 409),
        ("POST /jobs", 401),
        ("POST /sessions", 502),
        ("GET /backends/*/status", 500),
    ],
)
def test_a_temporary_refusal_costs_no_retry_and_no_budget(archive, api, route, status):
    api.faults[route] = [status] * 3
    keys = "max_retries = 0\nmode = 'batch'"
    assert start(archive, 40, keys).state == FINISHED
    assert archived_jobs(archive) == [("job-0", 40)] and not api.faults[route]


def test_a_lasting_refusal_fails_the_source_once_the_jobs_out_are_archived(archive, api):
    api.fates, api.faults["POST /jobs"] = [QUEUED], [None, 400, 400]
    collected = once(says("no retry is left"), lambda: complete(api.jobs[0]))
    status = start(archive, 400, "mode = 'batch'\nmax_retries = 0", collected)
    assert status.state == FAILED and "IBM answered 400" in status.detail
    assert archived_jobs(archive) == [("job-0", 40)]
    assert "40 of 40 shots spent" in start(archive, 40).detail


def test_a_batch_cut_short_is_completed_in_the_order_drawn(archive, api):
    api.fates = [{}, {"reply": 504}]
    start(archive, 240, "mode = 'batch'\njobs_per_batch = 3")
    assert archived_jobs(archive) == [(f"job-{number}", 40) for number in range(6)]
    assert [job.request["session_id"] for job in api.jobs] == list("112223")
    assert api.batches == ["closed"] * 3


def test_a_large_batch_keeps_to_the_rate(archive, api, monkeypatch):
    api.window = 1
    monkeypatch.setattr(rate_limit, "WINDOW_SECONDS", 1)
    keys = "mode = 'batch'\njobs_per_batch = 25\nmax_retries = 0"
    assert start(archive, 1000, keys).state == FINISHED
    assert archived_jobs(archive) == [(f"job-{number}", 40) for number in range(25)]
    assert (api.too_fast, api.batches) == (0, ["closed"])


def test_a_labs_streams_share_the_rate_and_collect_while_they_wait(archive, api, monkeypatch):
    monkeypatch.setattr(rate_limit, "WINDOW_SECONDS", 1000)
    sources = [source_of(keys_of(400, "mode = 'batch'"), name=name) for name in "abc"]

    async def together():
        for source in sources:
            archive.declare(source.name, source.shape, source.kind)
        tasks = [asyncio.create_task(supervise(s, archive, InlineWorkers())) for s in sources]
        while sum(archive.stream(name).next_index for name in "abc") < 200:
            await asyncio.wait(tasks, timeout=0.02)
        await asyncio.wait(tasks, timeout=0.3)

    asyncio.run(together())
    assert len(api.jobs) == 5


def test_waiting_for_quota_takes_nothing_from_the_rate(archive, api, monkeypatch):
    monkeypatch.setattr(rate_limit, "WINDOW_SECONDS", 1000)
    api.quota_is_used = True
    back = once(asked(api, "GET /instances/usage", 6), lambda: setattr(api, "quota_is_used", False))
    assert start(archive, 200, until=back).state == FINISHED


def test_the_pause_comes_between_jobs(archive, api):
    start(archive, 80, "pause = 1000", says("pausing between jobs; 40 of 80"))
    assert archived_jobs(archive) == [("job-0", 40)] and len(api.jobs) == 1
    assert start(archive, 80, "pause = 1000").state == FINISHED
