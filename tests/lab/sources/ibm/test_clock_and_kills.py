"""A real lab and its worker against the mock, with kills and a clock that steps."""

import sys
from pathlib import Path

import pytest

from escd_shared.stubs import archive_pb2 as pb
from tests.lab.calls import Caller
from tests.lab.in_process import GHZ
from tests.lab.sources.ibm.loopback_only import sitecustomize
from tests.lab.sources.ibm.runs import QUEUED, complete, keys_of
from tests.support.clock import SteppedClock, needs_libfaketime
from tests.support.processes import eventually

DAYS = 86_400
# The lab looks often, and none of its other waits ends within the test unless a step ends it.
WITH_OUR_WAITS = """
import runpy, sys
from escd_lab.sources.ibm import collector, rate_limit, source
source.LONGEST_POLL_SECONDS, rate_limit.WINDOW_SECONDS, collector.LISTING_SECONDS = 0.1, 1000, 1000
del sys.argv[:3]
runpy.run_module("escd", run_name="__main__")
"""


@needs_libfaketime
@pytest.mark.release
def test_steps_and_kills_cancel_repeat_and_forget_nothing(service, api, tmp_path):
    keys = keys_of(240, "mode = 'batch'\njobs_per_batch = 6\nseconds_budget = 200\nmax_retries = 0")
    (tmp_path / "lab.toml").write_text(f"[[streams]]\nname = 's'\nqasm = '{GHZ}'\n{keys}")
    clock = SteppedClock(tmp_path)
    guard = {"PYTHONPATH": str(Path(sitecustomize.__file__).parent), "HOME": str(tmp_path)}
    api.fates = [QUEUED] * 5 + [{"reply": 504, "listed": False}]
    env, prefix = api.env | guard | clock.env, (sys.executable, "-c", WITH_OUR_WAITS)
    lab = service("lab", "--config", tmp_path / "lab.toml", env=env, prefix=prefix)

    def shows(words):
        eventually(lambda: words in Caller(lab.address).stream("s").detail, timeout=200)

    def keeps_looking_after(step):
        clock.step(step)
        due = api.requests.count("GET /jobs") + 3
        eventually(lambda: api.requests.count("GET /jobs") >= due)

    shows("job job-0 is queued; 200 of 240 shots spent; 120 of 200 QPU seconds spent")
    keeps_looking_after(10 * DAYS)
    assert [job.status for job in api.jobs] == ["Queued"] * 5

    lab.kill()
    lab.start()
    shows("job job-0 is queued; 200 of 240 shots spent; 120 of 200 QPU seconds spent")
    clock.step(-20 * DAYS)
    for job in api.jobs:
        complete(job)
    shows("looking for a job")
    keeps_looking_after(10 * DAYS)
    assert len(api.jobs) == 6

    lab.kill()
    api.jobs[5].listed = True
    lab.start()
    shows("the shot budget is spent; 240 of 240 shots spent; 18 of 200 QPU seconds spent")
    stream = Caller(lab.address).stream("s")
    assert stream.next_index == 240 and stream.state != pb.STREAM_STATE_FAILED
    assert api.requests.count("POST /jobs") == 6 and "POST /jobs/*/cancel" not in api.requests
