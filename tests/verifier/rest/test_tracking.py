"""Baselines, tracked alarms and edits, through a real verifier."""

from datetime import UTC, datetime

import pytest

import escd
from tests.support.api import BROKEN, HEALTHY, Api, append, findings, two_qubit_records
from tests.support.processes import eventually

Y0, X1 = {"pauli": "Y0", "tolerance": 0.2}, {"pauli": "X1", "tolerance": 0.2}
FIXED = {"name": "z", "pauli": "Z0", "max": 0.1}
TRACKED = {"start": 0, "on_alarm": "track", "baseline": {"records": 3000}}
RECORDS = two_qubit_records(1, (HEALTHY, 4000), (BROKEN, 8000), (HEALTHY, 8000))


@pytest.fixture
def api(verifier):
    with Api(verifier.url) as connected:
        yield connected.ready()


def put(api, name, observables, **options):
    monitor = {"stream": name, "observables": observables} | TRACKED | options
    return api.put(f"/v1/monitors/{name}", json=monitor)


def feed(api, lab, name, start, stop):
    append(lab, name, RECORDS[start:stop], start)
    return api.until(name, cursor=stop, status="watching")


def test_a_chip_monitor_learns_fires_and_resolves_as_it_does_offline(api, lab, name, receiver):
    append(lab, name, RECORDS[:1000], couplings=[(1, 0)], physical_qubits=[7, 3])
    stream = api.ok("GET", f"/v1/streams/{name}")
    assert (stream["couplings"], stream["physical_qubits"]) == ([[0, 1]], [7, 3])
    api.subscribe(receiver.url, monitors=[name])
    observables = [{"each": "qubit", "tolerance": 0.2}, {"each": "edge", "tolerance": 0.2}]
    assert put(api, name, observables).status_code == 201
    learning = api.until(name, cursor=1000)
    assert (learning["health"], learning["resumes_at"]) == ("learning", 3000)
    assert feed(api, lab, name, 1000, 4000)["health"] == "healthy"

    broken = feed(api, lab, name, 4000, 12_000)
    offline = escd.detect(RECORDS[:12_000], {"observables": observables} | TRACKED)
    shown = {each["name"]: each for each in broken["observables"]}
    assert {n: (o["min"], o["max"]) for n, o in shown.items()} == offline.ranges
    assert (broken["health"], broken["firing"]) == ("firing", len(offline.firing))
    assert (shown["Y0"]["firing"], shown["X1"]["firing"]) == ("min", None)
    assert (shown["Y0"]["baseline"], shown["X1"]["value"]) == pytest.approx((0.9, 0.5), abs=0.05)
    assert findings(api.everything("/v1/alarms", monitor=name, firing=True)) == findings(
        offline.firing
    )

    assert feed(api, lab, name, 12_000, 20_000)["health"] == "healthy"
    alarms = api.alarms(name)
    assert findings(alarms) == findings(
        escd.detect(RECORDS, {"observables": observables} | TRACKED).alarms
    )
    assert {(a["resolved_by"], a["replayed"]) for a in alarms} == {("recovery", False)}
    assert api.everything("/v1/alarms", monitor=name, firing=True) == []
    eventually(lambda: len(receiver.events("alarm.resolved")) == len(alarms))
    assert len(receiver.events("alarm.raised")) == len(alarms)


def test_an_edit_keeps_what_is_unchanged_and_sends_nothing_again(api, lab, name, receiver):
    append(lab, name, RECORDS[:4000])
    api.subscribe(receiver.url, monitors=[name])
    put(api, name, [Y0, FIXED])
    before = feed(api, lab, name, 4000, 12_000)
    assert before["firing"] == 2
    assert put(api, name, [Y0, FIXED]).json()["status"] == "watching"

    edited = put(api, name, [X1, Y0 | {"name": "renamed"}])
    assert (edited.status_code, edited.json()["firing"], edited.json()["cursor"]) == (
        200,
        1,
        12_000,
    )
    added, kept = edited.json()["observables"]
    assert (kept["min"], kept["firing"]) == (before["observables"][0]["min"], "min")
    assert kept["value"] == before["observables"][0]["value"]
    assert added["baseline"] == pytest.approx(
        escd.estimate(RECORDS[:3000], ["X1"], method="matched")[0].mean
    )

    assert feed(api, lab, name, 12_000, 20_000)["firing"] == 0
    unedited = escd.detect(
        RECORDS, {"observables": [Y0 | {"name": "renamed"}, FIXED]} | TRACKED
    ).alarms[0]
    y, z = api.alarms(name)
    assert findings([y]) == findings([unedited])
    assert (z["resolved_by"], z["resolved_record"]) == ("edit", 11_999)
    eventually(lambda: len(receiver.events("alarm.resolved")) == 2)
    assert len(receiver.events("alarm.raised")) == 2


@pytest.mark.parametrize("options", [{}, {"evidence": "shadow"}, {"betting": "cbce"}])
def test_an_edit_keeps_evidence_that_is_half_built(api, lab, name, options):
    energy = {"terms": [["Y0", 1], ["Z1", 1], ["X1", 0.5]], "min": 1}
    options = options | {"on_alarm": "stop", "baseline": None}
    other = {"pauli": "X1", "min": 0} if "betting" in options else {"pauli": "Z1", "min": 0}
    expected = escd.detect(
        RECORDS, {"observables": [{"pauli": "X1", "min": 0}, energy]} | options
    ).alarms[0]
    append(lab, name, RECORDS[: expected.record - 20])
    put(api, name, [{"pauli": "X1", "min": 0}, energy], **options)
    assert api.until(name, cursor=expected.record - 20)["log_statistic"] > 10
    assert put(api, name, [energy, other], **options).json()["log_statistic"] > 10
    append(lab, name, RECORDS[expected.record - 20 : 6000], expected.record - 20)
    api.until(name, status="alarmed")
    assert [alarm["record"] for alarm in api.alarms(name)] == [expected.record]

    assert put(api, name, [other, energy], **options).json()["status"] == "alarmed"
    put(api, name, [other], **options)
    assert api.until(name, cursor=6000)["alarm_count"] == 1


def test_an_edit_during_the_baseline_learns_again_from_its_start(api, lab, name):
    append(lab, name, RECORDS[:2000])
    put(api, name, [Y0])
    api.until(name, cursor=2000)
    assert put(api, name, [Y0, X1]).json()["health"] in ("learning", "waiting")
    shown = feed(api, lab, name, 2000, 4000)["observables"]
    offline = escd.detect(RECORDS[:4000], {"observables": [Y0, X1]} | TRACKED)
    assert {each["name"]: (each["min"], each["max"]) for each in shown} == offline.ranges


def test_a_refused_edit_changes_nothing(api, lab, name):
    append(lab, name, RECORDS[:4000])
    put(api, name, [Y0])
    before = api.until(name, cursor=4000)
    for observables, options in (
        ([{"pauli": "Z5", "min": 0}], {}),
        ([Y0], {"stream": "other"}),
        ([Y0], {"name": "other"}),
    ):
        monitor = {"stream": name, "observables": observables} | TRACKED | options
        assert api.put(f"/v1/monitors/{name}", json=monitor).status_code == 422
    assert api.monitor(name) == before


@pytest.mark.parametrize("cause", ["reset", "deletion"])
def test_firing_alarms_end_with_their_run(api, lab, name, cause):
    append(lab, name, RECORDS[:6000])
    put(api, name, [Y0])
    api.until(name, cursor=6000, firing=1)
    if cause == "reset":
        assert api.ok("POST", f"/v1/monitors/{name}/reset", {})["firing"] == 0
    else:
        api.ok("DELETE", f"/v1/monitors/{name}")
    (alarm,) = api.alarms(name)
    assert (alarm["resolved_by"], alarm["replayed"]) == (cause, True)


@pytest.mark.parametrize(("holdoff", "health"), [(3000, "holding_off"), (0, "firing")])
def test_a_restarting_monitor_on_a_broken_device_is_not_healthy(api, lab, name, holdoff, health):
    append(lab, name, RECORDS[:6000])
    api.register(name, name, start=0, on_alarm="restart", holdoff=holdoff)
    shown = api.until(name, cursor=6000, status="watching")
    assert (shown["health"], shown["firing"]) == (health, 1)
    assert feed(api, lab, name, 6000, 20_000)["health"] == "healthy"


def test_times_stand_for_records(api, lab, name):
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC)
    append(lab, name, RECORDS, rounds=1000, times=lambda n: noon.timestamp() + 60 * n)
    baseline = {"start": "2026-03-01T12:00:30Z", "stop": "2026-03-01T13:03:00+01:00"}
    put(api, name, [Y0], start="2026-03-01 12:07", baseline=baseline)
    spec = api.ok("GET", f"/v1/monitors/{name}/spec")
    assert (spec["start"], spec["baseline"]) == (7000, {"start": 1000, "stop": 3000})
    api.until(name, cursor=20_000)
    assert findings(api.alarms(name)) == findings(escd.detect(RECORDS, spec).alarms)

    estimates = api.ok("POST", f"/v1/streams/{name}/estimates", {"observables": [FIXED]} | baseline)
    assert (estimates["start"], estimates["stop"]) == (1000, 3000)
    assert (
        api.ok("POST", f"/v1/monitors/{name}/reset", {"start": "2026-03-01T12:15Z"})["start"]
        == 15_000
    )
    assert (
        "still to come" in api.post(f"/v1/monitors/{name}/reset", json={"start": "2999-01-01"}).text
    )


def test_the_records_between_a_baseline_and_the_start_are_not_read(api, lab, name):
    append(lab, name, two_qubit_records(2, (HEALTHY, 3000), (BROKEN, 300_000)), rounds=10_000)
    put(api, name, [Y0], start="latest", baseline={"start": 0, "stop": 3000})
    assert api.until(name, cursor=303_000, health="healthy")["alarm_count"] == 0
    append(lab, name, RECORDS[4000:5000], 303_000)
    api.until(name, firing=1)
    assert sum(p["rounds"] for p in api.ok("GET", f"/v1/monitors/{name}/trace")["items"]) <= 4000
