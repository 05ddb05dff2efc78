"""A chip's state is written rarely, and neither a kill nor an edit loses anything by that."""

import sqlite3
from contextlib import closing

import escd
from escd_core.monitor.checkpoint import Checkpoint
from tests.support import chips
from tests.support.api import Api, append, findings

EDGES = chips.EVERYTHING[1] | {"edges": chips.EDGES}
MONITOR = {"observables": [EDGES], "on_alarm": "track", "baseline": {"records": 8000}, "start": 0}


def test_a_large_state_lags_its_cursor_and_still_gives_the_same_alarms(service):
    good = chips.healthy()
    records = chips.records(2, (good, 12_000), (chips.shrunk(good, q57=0), 6000), (good, 6000))
    lab = service("lab", wait=False)
    verifier = service("verifier", "--lab", lab.address)
    api = Api(verifier.url).ready()

    def feed(start, stop):
        append(lab, "s", records[start:stop], start, rounds=stop - start)
        api.until("m", cursor=stop, status="watching")

    def saved_cursor():
        with closing(sqlite3.connect(verifier.data / "verifier.sqlite3")) as stored:
            (state,) = stored.execute("SELECT state FROM verifier_checkpoints").fetchone()
        return Checkpoint.from_bytes(state).cursor

    append(lab, "s", records[:1000])
    api.register("m", "s", **MONITOR)
    feed(1000, 8000)
    feed(8000, 13_000)
    assert saved_cursor() == 8000 < max(alarm["record"] for alarm in api.alarms("m"))
    verifier.kill()
    verifier.start()
    api.ready()
    feed(13_000, 17_000)
    feed(17_000, 22_000)
    assert saved_cursor() < max(alarm["resolved_record"] or 0 for alarm in api.alarms("m"))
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
    assert saved_cursor() == len(records)
