"""The preset and resets of some qubits, on a real verifier."""

import pytest

import escd
from tests.support.api import Api, append, findings
from tests.support.engine import coins

HEALTHY, TWO_BAD = [0.02] * 6, [0.2, 0.02, 0.02, 0.02, 0.02, 0.2]
RECORDS = coins(0, (HEALTHY, 10_000), (TWO_BAD, 20_000), ([0.2, *HEALTHY[1:]], 10_000))
CHOSEN = {"allow_nonrandom": True}


def reach(api, lab, name, start, stop):
    append(lab, name, RECORDS[start:stop], start, **CHOSEN)
    return api.until(name, cursor=stop, status="watching")


def chip(api, lab, name, stop, **options):
    append(lab, name, RECORDS[:10], **CHOSEN)
    monitor = {"name": name, "stream": name, "preset": "chip", "start": 0} | options
    api.ok("POST", "/v1/monitors", monitor)
    return reach(api, lab, name, 10, stop)


def reset(api, name, **body):
    return api.post(f"/v1/monitors/{name}/reset", json=body)


def firing(api, name):
    alarms = api.everything("/v1/alarms", monitor=name, firing=True)
    return {alarm["suspects"][0]["observable"]: alarm["id"] for alarm in alarms}


def test_through_kills_it_shows_the_ranges_and_alarms_of_an_offline_run(lab, service, name):
    verifier = service("verifier", "--lab", lab.address, "--stall-after", 3600)
    api = Api(verifier.url).ready()
    shown = chip(api, lab, name, 20)
    assert (shown["health"], shown["unwatched"], shown["preset"]) == ("learning", 63, "chip")
    for start, stop in ((20, 700), (700, 10_304), (10_304, 40_000)):
        append(lab, name, RECORDS[start:stop], start, **CHOSEN)
        verifier.kill()
        verifier.start()
        shown, offline = (
            api.ready().until(name, cursor=stop),
            escd.detect(RECORDS[:stop], {"preset": "chip"}),
        )
        ranges = {o["name"]: (o["min"], o["max"]) for o in shown["observables"] if o["min"]}
        assert ranges == offline.ranges and len(ranges) == 13
        assert findings(api.alarms(name)) == findings(offline.alarms)
    assert len(offline.alarms) == 6 and shown["firing"] == 4
    api.close()


@pytest.mark.parametrize("baseline", ["auto", {"records": 5000}], ids=str)
@pytest.mark.parametrize("start", ["latest", 12_000])
def test_a_reset_of_one_qubit_ends_its_alarms_alone(api, lab, name, baseline, start):
    before = chip(api, lab, name, 20_000, baseline=baseline)
    open_ones = firing(api, name)
    reply = reset(api, name, qubits=[0], start=start).json()
    assert "'Z0'" in reply["warnings"][0] and "as healthy" in reply["warnings"][0]
    assert "Z5" not in reply["warnings"][0]
    assert firing(api, name) == {key: open_ones[key] for key in ("Z5", "Z4 Z5")}
    for was, now in zip(before["observables"], reply["observables"], strict=False):
        if 0 not in was["qubits"] and baseline == "auto":
            assert (now["min"], now["max"]) == (was["min"], was["max"])

    shown = reach(api, lab, name, 20_000, 40_000)
    ends = {each["suspects"][0]["observable"]: each["resolved_by"] for each in api.alarms(name)}
    assert ends == dict.fromkeys(open_ones, "reset") | {"Z5": "recovery", "Z4 Z5": "recovery"}
    assert (shown["health"], shown["alarm_count"]) == ("healthy", len(open_ones))
    (z0,) = (each for each in shown["observables"] if each["name"] == "Z0")
    assert z0["baseline"] == pytest.approx(0.6, abs=0.03)
    trace = api.ok("GET", f"/v1/monitors/{name}/trace")["items"]
    assert sum(point["rounds"] for point in trace) == 40_000


@pytest.mark.parametrize(
    ("options", "start", "warns"),
    [
        ({}, "latest", True),
        ({}, "earliest", False),
        ({"on_alarm": "stop"}, "latest", True),
        ({"baseline": {"records": 8000}}, 5000, True),
        ({"baseline": {"start": 0, "stop": 5000}, "start": 5000}, "latest", False),
    ],
    ids=str,
)
def test_a_reset_says_if_it_would_learn_a_fault(api, lab, name, options, start, warns):
    append(lab, name, RECORDS[:12_000], **CHOSEN)
    monitor = {"name": name, "stream": name, "preset": "chip", "start": 0} | options
    api.ok("POST", "/v1/monitors", monitor)
    api.until(name, health="firing")
    warnings = reset(api, name, start=start).json()["warnings"]
    assert any("as healthy" in each and "before record" in each for each in warnings) == warns


def test_qubits_that_cannot_be_reset_change_nothing(api, lab, name):
    before = chip(api, lab, name, 12_000, observables=[{"pauli": "Z0", "min": 0.8}])
    for qubits in ([], [6], [-1], ["a"], 0, [True]):
        refusal = reset(api, name, qubits=qubits)
        assert refusal.status_code == 422 and refusal.json()["field"].startswith("qubits")
    assert api.monitor(name)["etag"] == before["etag"]
    assert "'Z0' was given, so it stays" in reset(api, name, qubits=[0]).json()["warnings"][1]


def test_a_start_that_was_too_far_off_can_be_taken_back(api, lab, name):
    append(lab, name, RECORDS[:12_000], **CHOSEN)
    monitor, path = {"stream": name, "preset": "chip"}, f"/v1/monitors/{name}"
    for changes in ({"start": 10**6}, {"start": 10**6, "alpha": 1e-8}, {"start": 0}):
        api.ok("PUT", path, monitor | changes)
    api.until(name, cursor=12_000)
    assert (
        findings(api.alarms(name)) == findings(escd.detect(RECORDS[:12_000], monitor).alarms) != []
    )
