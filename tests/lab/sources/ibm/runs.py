"""An IBM stream run against the mock, in the test's own process."""

import numpy as np

from escd_lab.sources.ibm import device
from escd_shared.stubs import archive_pb2 as pb
from tests.lab.in_process import GHZ, run, source_of, stored, stored_batches

FINISHED, FAILED = pb.STREAM_STATE_FINISHED, pb.STREAM_STATE_FAILED
HANG_UP = 0
"""As a status of the mock: close the connection with no reply."""
QUEUED = {"status": "Queued", "has_run": False}


def keys_of(budget, keys="", backend="ibm_mock", instance="mine", size=40):
    account = f"source = 'ibm'\nbackend = '{backend}'\ninstance = '{instance}'\n"
    if "seconds_budget" not in keys:
        account += "seconds_budget = 9000\n"
    return f"{account}shot_budget = {budget}\nshots_per_job = {size}\n{keys}"


def start(archive, budget, keys="", until=lambda _status: False, qasm=GHZ, **others):
    """Run the stream as a newly started lab would."""
    device._devices.clear()
    source = source_of(keys_of(budget, keys, **others), qasm)
    return run(archive, source, lambda: until(source.status))


def says(words):
    return lambda status: words in status.detail


def asked(api, route, times):
    """Holds once the mock has had this many more requests."""
    due = api.requests.count(route) + times
    return lambda _status: api.requests.count(route) >= due


def once(condition, action):
    """An `until` that never stops the run, but acts when the condition first holds."""
    actions = [action]

    def until(status):
        if actions and condition(status):
            actions.pop()()

    return until


def complete(job):
    job.status, job.has_run = "Completed", True


def archived_jobs(archive):
    """Checks on the way that each outcome is stored with the setting that it was measured in."""
    records = stored(archive)
    settings = np.repeat(records.settings, records.shape.shots_per_setting, axis=0)
    assert np.array_equal(records.outcomes, settings == 2)
    return [(each.job_id, each.count) for each in stored_batches(archive)]


def mark(api, gate, qubits, name, value):
    """Change the mock's calibration."""
    for each in api.properties["gates"]:
        if each["gate"] == gate and sorted(each["qubits"]) == qubits:
            others = [known for known in each["parameters"] if known["name"] != name]
            each["parameters"] = [*others, others[0] | {"name": name, "unit": "", "value": value}]
