"""Edits and resets that once left a monitor stuck, blind or repeating itself."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import escd
from tests.support.api import BROKEN, HEALTHY, Api, append, describe, findings, two_qubit_records
from tests.support.processes import ROOT, eventually

Y0 = {"name": "y", "pauli": "Y0", "tolerance": 0.2}
FIXED = {"name": "y", "pauli": "Y0", "min": 0.5}
TRACKED = {"start": 0, "on_alarm": "track", "baseline": {"records": 3000}, "observables": [Y0]}
RECORDS = two_qubit_records(1, *[(HEALTHY, 4000), (BROKEN, 2000), (HEALTHY, 2000)] * 2)


def put(api, name, headers=None, **changes):
    monitor = {"stream": name} | TRACKED | changes
    return api.put(f"/v1/monitors/{name}", json=monitor, headers=headers)


def feed(api, lab, name, start, stop):
    append(lab, name, RECORDS[start:stop], start)
    return api.until(name, cursor=stop, status="watching")


@pytest.mark.parametrize("waits", [False, True], ids=["at once", "later"])
@pytest.mark.parametrize("records", [3000, 2000], ids=["the old one", "a third"])
@pytest.mark.parametrize("slip", [{"records": 10**6}, {"start": 10**6, "stop": 10**7}], ids=str)
def test_a_mistaken_baseline_can_be_taken_back(api, lab, name, slip, records, waits):
    append(lab, name, RECORDS[:8000])
    put(api, name)
    api.until(name, cursor=8000, alarm_count=1, firing=0)
    assert put(api, name, baseline=slip, start="latest").is_success
    append(lab, name, RECORDS[8000:15_000], 8000)
    if waits and "records" in slip:
        api.until(name, cursor=15_000, health="learning")
    assert put(api, name, baseline={"records": records}).is_success

    assert feed(api, lab, name, 15_000, 16_000)["health"] == "healthy"
    first, second = api.alarms(name)
    assert 4000 < first["record"] < 4500 and 12_000 < second["record"] < 12_500
    trace = api.ok("GET", f"/v1/monitors/{name}/trace")["items"]
    assert sum(point["rounds"] for point in trace) == 16_000
    assert api.get("/readyz").is_success


def test_a_start_that_the_stream_has_not_reached_can_be_changed(api, lab, name):
    append(lab, name, RECORDS[:6000])
    stretch = {"start": 0, "stop": 3000}
    put(api, name, start=10**9, baseline=stretch)
    api.until(name, health="waiting", reason=f"the stream has not reached record {10**9}")
    assert put(api, name, start=3500, baseline=stretch).json()["start"] == 3500
    api.until(name, cursor=6000, firing=1)
    assert put(api, name, start=10**9, baseline=stretch).json()["cursor"] == 6000


def test_a_baseline_that_was_too_short_can_be_made_longer(api, lab, name):
    append(lab, name, RECORDS[:6000])
    put(api, name, baseline={"records": 2})
    assert "Use more records" in api.until(name, status="failed")["reason"]
    assert put(api, name).status_code == 200
    api.until(name, cursor=6000)
    assert findings(api.alarms(name)) == findings(escd.detect(RECORDS[:6000], TRACKED).alarms)


def test_a_stopped_monitor_that_begins_to_track_takes_its_alarm_along(api, lab, name, receiver):
    append(lab, name, RECORDS[:6000])
    api.subscribe(receiver.url, monitors=[name])
    put(api, name, on_alarm="stop")
    api.until(name, status="alarmed")
    put(api, name)
    assert api.until(name, cursor=6000)["firing"] == 1
    feed(api, lab, name, 6000, 8000)
    (alarm,) = api.alarms(name)
    assert (alarm["tracked"], alarm["resolved_by"]) == (True, "recovery")
    eventually(lambda: receiver.events("alarm.resolved"))
    assert len(receiver.events("alarm.raised")) == 1


def test_a_renamed_observable_takes_its_alarms_along(api, lab, name):
    append(lab, name, RECORDS[:14_000])
    other = {"name": "x", "pauli": "X1", "min": 0}
    put(api, name, observables=[Y0, other])
    api.until(name, cursor=14_000, alarm_count=2)
    put(api, name, observables=[Y0 | {"name": "x"}, other | {"name": "y"}])
    assert [each["suspects"][0]["observable"] for each in api.alarms(name)] == ["x", "x"]
    assert len(api.everything("/v1/alarms", monitor=name, firing=True)) == 1
    assert feed(api, lab, name, 14_000, 16_000)["firing"] == 0


def test_a_monitor_that_alarms_all_the_time_can_be_edited(api, lab, name):
    records = two_qubit_records(2, (BROKEN, 15_000))
    monitor = {"observables": [FIXED], "baseline": None, "on_alarm": "restart"}
    append(lab, name, records[:100])
    put(api, name, **monitor)
    with ThreadPoolExecutor(1) as thread:
        appending = thread.submit(append, lab, name, records[100:], 100, 100)
        for weight in range(2, 8):
            edit = monitor | {"observables": [FIXED | {"weight": weight}]}
            assert put(api, name, **edit).status_code == 200
        appending.result()
    api.until(name, cursor=15_000)
    assert findings(api.alarms(name)) == findings(escd.detect(records, monitor).alarms)


def test_a_stale_change_is_refused(api, stream):
    path, fixed = f"/v1/monitors/{stream}", {"observables": [FIXED], "baseline": None}
    first = put(api, stream, **fixed).headers["etag"]
    api.until(stream, cursor=1000)
    assert api.get(path).headers["etag"] == api.get(f"{path}/spec").headers["etag"] == first

    def edit(alpha):
        return put(api, stream, {"if-match": first}, alpha=alpha, **fixed)

    with ThreadPoolExecutor(2) as threads:
        won, lost = sorted(threads.map(edit, [1e-7, 1e-8]), key=lambda reply: reply.status_code)
    assert (won.status_code, lost.status_code) == (200, 412)
    assert api.monitor(stream)["alpha"] == won.json()["alpha"]
    stale, fresh = {"if-match": first}, {"if-match": f'"other", W/{won.headers["etag"]}'}
    assert api.post(f"{path}/reset", headers=stale).status_code == 412
    assert api.delete(path, headers=stale).status_code == 412
    assert api.delete(path, headers=fresh).status_code == 204
    for tag in (fresh, {"if-match": "*"}):
        assert put(api, stream, tag, **fixed).status_code == 412
    assert put(api, stream, **fixed).status_code == 201
    assert put(api, stream, stale, **fixed).status_code == 412


def test_a_reset_keeps_the_ranges_of_a_baseline_that_was_pruned(service):
    lab = service("lab", "--retain-records", 100_000)
    api = Api(service("verifier", "--lab", lab.address).url).ready()
    records = two_qubit_records(3, (HEALTHY, 270_000), (BROKEN, 1000))
    append(lab, "s", records[:4000])
    put(api, "s", start="latest", baseline={"start": 0, "stop": 3000})
    api.register("unlearned", "s", [Y0], baseline={"start": 0, "stop": 10**6})
    for start in (4000, 90_000, 180_000):
        stop = start - start % 90_000 + 90_000
        append(lab, "s", records[start:stop], start, rounds=50_000)
        before = api.until("s", cursor=stop)
        api.until("unlearned", cursor=stop)
    eventually(lambda: describe(lab, "s").first_index > 3000)

    refused = api.post("/v1/monitors/unlearned/reset")
    assert (refused.status_code, "pruned" in refused.text) == (422, True)
    assert api.monitor("unlearned")["cursor"] == 270_000
    after = api.ok("POST", "/v1/monitors/s/reset")
    assert after["observables"][0]["min"] == before["observables"][0]["min"]
    append(lab, "s", records[270_000:], 270_000)
    api.until("s", cursor=271_000, firing=1)

    lab.kill()
    assert api.post("/v1/monitors/s/reset").status_code == 503
    assert api.monitor("s")["firing"] == 1


def test_a_damaged_state_is_left_by_a_reset(api, verifier, lab, name):
    append(lab, name, RECORDS[:6000])
    put(api, name, on_alarm="stop")
    api.until(name, status="alarmed")
    with closing(sqlite3.connect(verifier.data / "verifier.sqlite3", timeout=60)) as store, store:
        store.execute("UPDATE verifier_checkpoints SET state = x'00'")
    refused = put(api, name)
    assert (refused.status_code, "reset the monitor" in refused.text) == (422, True)
    api.ok("POST", f"/v1/monitors/{name}/reset", {"start": 0})
    assert put(api, name).status_code == 200
    api.until(name, cursor=6000, firing=1)


def test_a_released_monitor_whose_each_lost_a_pauli_gets_it(service, tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/each-by-name", tmp_path / "stored")
    lab = service("lab", data=folder / "lab")
    api = Api(service("verifier", "--lab", lab.address, data=folder / "verifier").url).ready()
    append(lab, "s", RECORDS[2000:5000], 2000)
    api.until("m", cursor=5000, warnings=[])
    assert [each["suspects"][0]["qubits"] for each in api.alarms("m")] == [[0]]
    first = api.ok("GET", "/v1/monitors/m/trace")["items"][0]
    assert first["record"] < 2000
    assert sorted(first["estimates"]) == ["X0", "X1", "Z0", "Z1", "observables[1]"]
    assert not api.everything("/v1/gaps", monitor="m", since=0, until=1999)
