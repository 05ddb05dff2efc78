"""Incidents and the chip's values, from a running verifier."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

import escd
from tests.support import probed
from tests.support.api import Api, append, diagnoses
from tests.support.engine import coins
from tests.support.processes import eventually
from tests.support.receiver import Receiver

START = 1_700_000_000
CHIP = {"preset": "chip", "start": 0}
TWO_FAULTS = probed.SHORT_T1 | {"zz": {"43-44": 60e3}}


@pytest.fixture(scope="module")
def records():
    return probed.records(1, ({}, 15_000), (TWO_FAULTS, 5000), (probed.SHORT_T1, 25_000))


def send(lab, name, records, start, stop):
    """Batch n of 1,000 records ends n minutes after START."""
    times = lambda number: START + 60 * (start // 1000 + number)  # noqa: E731
    append(
        lab, name, records[start:stop], start, 1000, None, times, probes=probed.PROBES.described()
    )


def time_of(record):
    moment = datetime.fromtimestamp(START + 60 * (record // 1000), UTC)
    return moment.isoformat().replace("+00:00", "Z")


def test_live_incidents_are_the_offline_ones_through_a_kill(service, records, receiver):
    lab = service("lab", wait=False)
    verifier = service("verifier", "--lab", lab.address)
    api = Api(verifier.url).ready()
    send(lab, "fez", records, 0, 1000)
    with Receiver() as plain:
        assert api.subscribe(receiver.url, events=["Incident"])["events"] == ["incident"]
        assert api.subscribe(plain.url)["events"] == ["alarm"]
        api.register("m", "fez", None, **CHIP)
        for start in range(1000, 19_000, 1000):
            send(lab, "fez", records, start, start + 1000)
            if start > 13_000:
                api.until("m", cursor=start + 1000)
        verifier.kill()
        send(lab, "fez", records, 19_000, 45_000)
        verifier.start()
        api.ready().until("m", cursor=45_000)
        eventually(lambda: plain.events("alarm.resolved") and receiver.events("incident.resolved"))
    found = api.everything("/v1/incidents")
    assert diagnoses(found) == diagnoses(escd.detect(records, CHIP).incidents)
    t1, zz = sorted(found, key=lambda each: each["cause"])
    assert (t1["qubits"], t1["unit"], zz["qubits"], zz["unit"]) == ([41], "s", [43, 44], "Hz")
    assert sorted(t1["alarms"] + zz["alarms"]) == sorted(a["id"] for a in api.alarms("m"))
    for each in found:
        assert each["changepoint_measured_at"] == time_of(each["changepoint"])
        assert each["measured_at"] == time_of(each["record"])
    assert zz["resolved_measured_at"] == time_of(zz["resolved_record"])
    assert [each["id"] for each in receiver.events("incident.opened")] == [i["id"] for i in found]
    assert (
        receiver.events("incident.resolved") == [zz] == [api.ok("GET", f"/v1/incidents/{zz['id']}")]
    )
    assert not receiver.events("alarm.raised") + plain.events("incident.opened")

    def listed(**query):
        return api.everything("/v1/incidents", **query)

    assert listed(firing=True) == listed(active_since=zz["resolved_record"] + 1) == [t1]
    assert listed(limit=1, order="newest") == listed(active_since=time_of(20_000))[::-1]
    assert listed(since=found[1]["record"], stream="fez", monitor="m") == found[1:]
    assert listed(until=time_of(14_000)) == []
    assert "check the spelling" in api.get("/v1/incidents?monitor=n").json()["warnings"][0]
    assert api.get("/v1/incidents/none").status_code == 404
    assert api.get("/v1/incidents?cursor=none").json()["field"] == "cursor"

    assert api.metric("escd_incidents_total") == 2
    assert api.metric("escd_incident_open") == api.metric("escd_monitor_incidents") == 1
    assert api.metric("escd_incident_after_seconds", cause="t1", qubits="41") == t1["after"]
    chip = api.ok("GET", "/v1/streams/fez/chip")
    assert chip["items"] == escd.chip(records).model_dump(mode="json")["items"]
    assert (chip["start"], chip["items"][2]["worst"]) == (35_000, "t1")
    value = chip["items"][2]["values"]["t1"]["value"]
    eventually(lambda: api.metric("escd_chip_value_seconds", qubits="41", quantity="t1") == value)
    for suffix, quantity in (("hertz", "detuning"), ("ratio", "readout")):
        own = chip["items"][2]["values"][quantity]
        assert (
            api.metric(f"escd_chip_stderr_{suffix}", qubits="41", quantity=quantity)
            == own["stderr"]
        )
        assert api.metric("escd_chip_value_seconds", quantity=quantity) == 0
    assert api.metric("escd_chip_tested") == len(chip["items"]) - 2


@pytest.mark.parametrize("how", ["qubits", "incident"])
def test_accepting_a_qubits_fault_leaves_its_couplers_own(api, lab, name, how):
    faults = {"t1": {"41": 20e-6}, "detuning": {"41": 3e4}, "cz_error": {"41-42": 0.04}}
    records = probed.records(1, ({}, 5000), (faults, 7000))
    send(lab, name, records, 0, 8000)
    api.register(name, name, None, **CHIP)
    api.until(name, cursor=8000, firing=4)
    opened = {each["cause"]: each for each in api.everything("/v1/incidents", monitor=name)}
    assert opened["t1"]["alarm_count"] == 2  # T2 follows from it
    path = f"/v1/monitors/{name}/reset"
    body = {"qubits": [41]} if how == "qubits" else {"incident": opened["t1"]["id"]}
    assert "'T1 of qubit 41'" in api.ok("POST", path, body)["warnings"][0]
    send(lab, name, records, 8000, 12_000)
    shown = api.until(name, cursor=12_000)
    ends = {e["cause"]: e["resolved_by"] for e in api.everything("/v1/incidents", monitor=name)}
    assert ends == {"t1": "reset", "cz": None, "detuning": "reset" if how == "qubits" else None}
    (t1,) = (each for each in shown["observables"] if each["name"] == "T1 of qubit 41")
    assert (t1["min"], t1["value"], t1["unit"]) == (
        pytest.approx(10e-6, rel=0.1), pytest.approx(40e-6, rel=0.6), "s",
    )  # fmt: skip
    assert shown["alarm_count"] == 4
    for wrong in ({"incident": opened["t1"]["id"]}, {"incident": "x", "qubits": [41]}):
        assert api.post(path, json=wrong).json()["field"] == "incident"


def test_an_edit_of_one_limit_leaves_the_others_and_the_usual_values(api, lab, name):
    faults = probed.SHORT_T1 | {"cz_error": {"41-42": 0.04}}
    records = probed.records(1, ({}, 5000), (faults, 5000))
    send(lab, name, records, 0, 7000)
    api.register(name, name, None, **CHIP)
    api.until(name, cursor=7000, firing=2)
    limits = {"t1": {"factor": 4}, "readout": {"43": "1%"}, "zz": None}
    shown = api.ok("PUT", f"/v1/monitors/{name}", CHIP | {"stream": name, "limits": limits})
    assert (shown["firing"], shown["observable_count"], shown["left_out"]) == (1, 35, 0)
    send(lab, name, records, 7000, 10_000)
    api.until(name, cursor=10_000)
    t1 = api.ok("GET", f"/v1/monitors/{name}/trace?observable=T1 of qubit 41")
    assert t1["observables"][0]["min"] == pytest.approx(37e-6, rel=0.15)
    values = [each["estimates"]["T1 of qubit 41"] for each in t1["items"]]
    assert (values[0], values[-1]) == pytest.approx((150e-6, 50e-6), rel=0.35)
    ends = {e["cause"]: e["resolved_by"] for e in api.everything("/v1/incidents", monitor=name)}
    assert (ends["t1"], ends["cz"]) == ("edit", None)
    refused = api.put(f"/v1/monitors/{name}", json=CHIP | {"stream": name, "limits": {"t1": 80}})
    assert (refused.status_code, refused.json()["field"]) == (422, "limits.t1")


@pytest.mark.parametrize("ending", ["edit", "some qubits", "reset", "deletion"])
def test_what_ends_the_alarms_ends_their_incident(api, lab, name, receiver, ending):
    records = coins(1, ([0.02] * 3, 3000), ([0.3, 0.02, 0.3], 2000))
    append(lab, name, records, allow_nonrandom=True, physical_qubits=[9, 8, 7])
    monitor = {"stream": name, "start": 0, "on_alarm": "track", "baseline": "auto"}
    watched = [{"pauli": f"Z{qubit}", "tolerance": 0.1} for qubit in range(3)]
    api.subscribe(receiver.url, events=["incident"])
    api.register(name, observables=watched, **monitor)
    api.until(name, cursor=5000, firing=2)
    path = f"/v1/monitors/{name}"
    api.ok(
        *{
            "edit": ("PUT", path, monitor | {"observables": watched[:2]}),
            "some qubits": ("POST", f"{path}/reset", {"qubits": [2]}),
            "reset": ("POST", f"{path}/reset", {}),
            "deletion": ("DELETE", path),
        }[ending]
    )
    expected = [[7]] if ending in ("edit", "some qubits") else [[7], [9]]
    eventually(lambda: len(receiver.events("incident.resolved")) == len(expected))
    ended = api.everything("/v1/incidents", monitor=name, firing=False)
    assert sorted(each["qubits"] for each in ended) == expected
    by = ending.replace("some qubits", "reset")
    assert {(each["resolved_by"], each["resolved_record"]) for each in ended} == {(by, 4999)}
    assert len(receiver.events("incident.opened")) == 2


def test_alarms_that_fired_before_there_were_incidents_get_one(service):
    lab = service("lab", wait=False)
    verifier = service("verifier", "--lab", lab.address)
    api, records = Api(verifier.url).ready(), coins(1, ([0.02, 0.4], 500), ([0.02, 0.02], 2000))
    append(lab, "s", records[:500], allow_nonrandom=True)
    watched = [{"pauli": "Z1", "min": 0.8}, {"pauli": "Z0 Z1", "min": 0.7}]
    api.register("m", "s", watched, start=0, on_alarm="track")
    api.until("m", cursor=500, firing=2)
    assert verifier.stop() == 0
    with closing(sqlite3.connect(verifier.data / "verifier.sqlite3")) as stored, stored:
        stored.execute("DELETE FROM verifier_incidents")
        stored.execute("UPDATE verifier_checkpoints SET incidents = NULL")
    verifier.start()
    [incident] = eventually(lambda: api.ready().everything("/v1/incidents", firing=True))
    assert sorted(incident["alarms"]) == sorted(alarm["id"] for alarm in api.alarms("m"))
    append(lab, "s", records[500:], 500, allow_nonrandom=True)
    [ended] = eventually(lambda: api.everything("/v1/incidents", firing=False))
    assert (ended["id"], ended["qubits"], ended["resolved_by"]) == (incident["id"], [1], "recovery")


def test_bad_requests_name_their_cause(api, stream):
    assert "not of probes" in api.get(f"/v1/streams/{stream}/chip").json()["detail"]
    for events in ([], ["incidents"], "incident"):
        refused = api.post("/v1/webhooks", json={"url": "http://127.0.0.1/", "events": events})
        assert (refused.status_code, refused.json()["field"][:6]) == (422, "events")
