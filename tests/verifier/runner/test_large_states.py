"""A chip's state is written rarely, and neither a kill nor an edit loses anything by that."""

import sqlite3
from contextlib import closing

import pytest

import escd
from escd_core.monitor.checkpoint import Checkpoint
from tests.support import chips
from tests.support.api import Api, append, describe, findings
from tests.support.processes import eventually

EDGES = chips.EVERYTHING[1] | {"edges": chips.EDGES}
MONITOR = {"observables": [EDGES], "on_alarm": "track", "baseline": {"records": 8000}, "start": 0}


def saved_cursor(verifier):
    with closing(sqlite3.connect(verifier.data / "verifier.sqlite3")) as stored:
        (state,) = stored.execute("SELECT state FROM verifier_checkpoints").fetchone()
    return Checkpoint.from_bytes(state).cursor


def test_a_large_state_lags_its_cursor_and_still_gives_the_same_alarms(service):
    good = chips.healthy()
    records = chips.records(2, (good, 12_000), (chips.shrunk(good, q57=0), 6000), (good, 6000))
    lab = service("lab", wait=False)
    verifier = service("verifier", "--lab", lab.address)
    api = Api(verifier.url).ready()

    def feed(start, stop):
        append(lab, "s", records[start:stop], start, rounds=stop - start)
        api.until("m", cursor=stop, status="watching")

    append(lab, "s", records[:1000])
    api.register("m", "s", **MONITOR)
    feed(1000, 8000)
    feed(8000, 13_000)
    assert saved_cursor(verifier) == 8000 < max(alarm["record"] for alarm in api.alarms("m"))
    verifier.kill()
    verifier.start()
    api.ready()
    feed(13_000, 17_000)
    feed(17_000, 22_000)
    assert saved_cursor(verifier) < max(alarm["resolved_record"] or 0 for alarm in api.alarms("m"))
    api.ok(
        "PUT", "/v1/monitors/m", MONITOR | {"stream": "s", "observables": [EDGES | {"weight": 2}]}
    )
    feed(22_000, 23_900)
    feed(23_900, 24_000)

    expected = escd.detect(records, MONITOR).alarms
    assert any(alarm.resolved_record for alarm in expected)
    assert findings(api.alarms("m")) == findings(expected)
    trace = api.ok("GET", "/v1/monitors/m/trace", params={"observable": "X0 Y1"})["items"]
    assert sum(point["rounds"] for point in trace) == len(records)
    assert verifier.stop() == 0
    assert saved_cursor(verifier) == len(records)


@pytest.mark.release
def test_edits_and_restarts_go_on_from_the_cursor_though_the_states_records_are_pruned(service):
    good = chips.healthy()
    records = chips.records(3, (good, 9000), (chips.shrunk(good, q57=0), 21_000), (good, 10_000))
    lab = service("lab", "--retain-records", 1000, wait=False)
    verifier = service("verifier", "--lab", lab.address)
    api = Api(verifier.url).ready()
    chip = {"stream": "s", "preset": "chip", "start": 0}

    def feed(stop, waits=True):
        """In one batch. Those before it are pruned."""
        start = describe(lab, "s").next_index
        append(lab, "s", records[start:stop], start, rounds=stop - start)
        if waits:
            api.until("m", cursor=stop, status="watching")
        return start

    def await_pruning(first):
        eventually(lambda: describe(lab, "s").first_index == first)

    append(lab, "s", records[:1000], rounds=1000, couplings=chips.EDGES)
    api.ok("PUT", "/v1/monitors/m", chip)
    api.until("m", cursor=1000)
    feed(4000)
    await_pruning(feed(8000))
    assert saved_cursor(verifier) < 4000
    assert api.ok("PUT", "/v1/monitors/m", chip | {"alpha": 1e-8})["cursor"] == 8000
    feed(12_000)
    await_pruning(feed(14_000))
    firing = api.everything("/v1/alarms", firing=True)
    assert saved_cursor(verifier) < min(alarm["record"] for alarm in firing)

    verifier.kill()
    verifier.start()
    api.ready()
    feed(18_000)
    assert api.everything("/v1/gaps") == []
    assert api.ok("POST", "/v1/monitors/m/reset", {"qubits": [3]})["cursor"] == 18_000
    refused = api.post("/v1/monitors/m/reset", json={"qubits": [3], "start": 10**9})
    assert (refused.status_code, refused.json()["field"]) == (422, "start")

    def ranges():
        shown = api.monitor("m")["observables"]
        return [(o["name"], o["min"], o["max"]) for o in shown if o["firing"]]

    before = ranges()
    verifier.kill()
    feed(22_000, waits=False)
    await_pruning(feed(24_000, waits=False))
    verifier.start()
    api.ready().until("m", cursor=24_000, health="firing")
    assert set(before) <= set(ranges())
    (gap,) = api.everything("/v1/gaps", monitor="m")
    assert (gap["cause"], gap["start"], gap["stop"]) == ("pruned", 18_000, 22_000)
    assert gap["began_at"] < gap["ended_at"]

    feed(40_000)
    (incident,) = api.everything("/v1/incidents")
    assert (incident["qubits"], incident["resolved_by"]) == ([57], "recovery")
    assert min(alarm["resolved_record"] for alarm in api.alarms("m")) > 30_000
