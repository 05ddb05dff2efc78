import math

import numpy as np
import pytest

import escd
from tests.support import born
from tests.support.api import (
    BROKEN,
    HEALTHY,
    OBSERVABLES,
    STOPPING,
    append,
    findings,
    two_qubit_records,
)
from tests.support.processes import eventually


def test_a_change_raises_one_signed_alarm_and_stops_the_monitor(api, lab, stream, receiver):
    secret = api.subscribe(receiver.url)["secret"]
    created = api.register(stream, stream)
    assert (created["cursor"], created["log_threshold"]) == (1000, pytest.approx(math.log(1e9)))
    api.until(stream, status="watching")

    records = two_qubit_records(1, (HEALTHY, 2000), (BROKEN, 2000))
    append(lab, stream, records, 1000)
    monitor = api.until(stream, status="alarmed")
    (alarm,) = api.alarms(stream)
    offline = escd.detect(records, STOPPING, first_index=1000)
    assert findings([alarm]) == findings(offline.alarms)
    assert (alarm["monitor"], alarm["stream"]) == (stream, stream)
    assert alarm["measured_at"] <= alarm["raised_at"]
    assert (monitor["cursor"], monitor["lag"]) == (alarm["record"] + 1, 4999 - alarm["record"])
    (event,) = eventually(lambda: receiver.verified(secret))
    assert event == {"type": "alarm.raised", "timestamp": alarm["raised_at"], "data": alarm}
    assert api.metric("escd_alarms_total", monitor=stream) == 1
    assert api.metric("escd_monitor_lag_records", monitor=stream) == monitor["lag"]
    assert api.metric("escd_records_processed_total", stream=stream) == alarm["record"] - 999


@pytest.mark.parametrize(("ensemble", "shots"), [("local", 3), ("joint", 1)])
def test_every_rule_gives_the_offline_alarms(api, lab, name, ensemble, shots):
    rng = np.random.default_rng(2)
    states = [np.array([1, 1j, 0, 0]) / 2**0.5, born.random_state(rng, 2)]
    records = escd.Records.concatenate([born.measure(rng, s, 704, ensemble, shots) for s in states])
    observables = [{"stabilizers": ["IY", "ZI"], "min": 0.9}, {"pauli": "ZY", "min": 0.8}]
    append(lab, name, records[: 300 * shots], rounds=77)
    rules = {
        f"{name}-{betting}-{statistic}": {"betting": betting, "statistic": statistic}
        | {"alpha": 1e-4, "on_alarm": "restart", "holdoff": 9, "start": 30 * shots}
        for betting in ("mixture", "cbce")
        for statistic in ("sr", "cusum")
    }
    for monitor, options in rules.items():
        api.register(monitor, name, observables, **options)
    append(lab, name, records[300 * shots :], 300 * shots, rounds=41)
    for monitor, options in rules.items():
        shown = api.until(monitor, cursor=len(records))
        offline = escd.detect(records, {"observables": observables} | options)
        assert findings(api.alarms(monitor)) == findings(offline.alarms) != []
        assert shown["log_statistic"] == offline.log_statistic


def test_monitors_in_step_share_one_subscription(api, lab, stream):
    append(lab, stream, two_qubit_records(3, (HEALTHY, 100_000)), 1000, rounds=20_000)
    starts = ["latest", "earliest", 50_000, "latest", 101_500]
    for number, start in enumerate(starts):
        api.register(f"m{number}", stream, start=start)
    assert "has not reached record 101500" in eventually(
        lambda: (reason := api.monitor("m4")["reason"]) != "starting" and reason
    )
    append(lab, stream, two_qubit_records(4, (HEALTHY, 1000)), 101_000)
    for number in range(len(starts)):
        api.until(f"m{number}", cursor=102_000, status="watching", lag=0)
    eventually(lambda: api.metric("escd_subscriptions", stream=stream) == 1)


def test_a_reset_watches_from_the_end_or_from_where_it_is_told(api, lab, stream):
    append(lab, stream, two_qubit_records(5, (BROKEN, 1000)), 1000)
    api.register(stream, stream, start="earliest")
    cursor = api.until(stream, status="alarmed")["cursor"]

    api.ok("POST", f"/v1/monitors/{stream}/reset", {"start": cursor})
    assert api.until(stream, status="alarmed", alarm_count=2)["cursor"] > cursor

    api.ok("POST", f"/v1/monitors/{stream}/reset")
    assert api.until(stream, status="watching")["cursor"] == 2000
    assert len({alarm["id"] for alarm in api.alarms(stream)}) == 2


def test_alarms_outlive_their_monitor_but_not_into_its_namesake(api, lab, stream):
    append(lab, stream, two_qubit_records(6, (BROKEN, 1000)), 1000)
    api.register(stream, stream, start="earliest")
    api.until(stream, status="alarmed")
    api.ok("DELETE", f"/v1/monitors/{stream}")
    assert api.get(f"/v1/monitors/{stream}").status_code == 404
    (alarm,) = api.alarms(stream)

    api.register(stream, stream)
    assert api.alarms(stream) == []
    assert alarm in api.everything("/v1/alarms")


def test_alarms_page_in_both_orders(api, lab, stream):
    append(lab, stream, two_qubit_records(7, (BROKEN, 4000)), 1000)
    api.register(stream, stream, start=1000, on_alarm="restart")
    api.until(stream, cursor=5000)
    alarms = api.alarms(stream)
    assert len(alarms) > 10
    assert [a["record"] for a in alarms] == sorted(a["record"] for a in alarms)
    assert api.everything("/v1/alarms", monitor=stream, limit=4) == alarms
    assert api.everything("/v1/alarms", monitor=stream, limit=4, order="newest") == alarms[::-1]
    assert api.everything("/v1/alarms", monitor=stream, cursor=alarms[-3]["id"]) == alarms[-2:]


def test_the_trace_holds_true_means_and_stays_bounded(api, lab, stream):
    records = two_qubit_records(8, (HEALTHY, 30_000), (BROKEN, 90_000))
    append(lab, stream, records, 1000, rounds=30_000)
    api.register(stream, stream, start=1000, on_alarm="restart")
    assert api.until(stream, lag=0)["alarm_count"] > 300
    points = api.ok("GET", f"/v1/monitors/{stream}/trace")["items"]
    assert 100 < len(points) <= 600
    assert sum(point["rounds"] for point in points) == len(records)
    assert max(point["log_statistic"] for point in points) >= math.log(1e9)
    assert all(-1 <= point["estimates"]["y"] <= 1 for point in points)
    for point in (points[0], points[20], points[-2]):
        stop = point["record"] + 1 - 1000
        expected = escd.estimate(
            records[stop - point["rounds"] : stop], OBSERVABLES, method="matched"
        )
        # Old points are averages of several, weighted by their rounds and not their matches.
        close = 1e-9 if point is points[-2] else 0.02
        assert point["estimates"] == pytest.approx({e.name: e.mean for e in expected}, abs=close)
    only = api.ok("GET", f"/v1/monitors/{stream}/trace", params={"observable": "energy"})
    assert list(only["items"][0]["estimates"]) == ["energy"]


def test_a_name_is_only_ever_text(api, stream):
    name = "<img src=x onerror=alert(1)> '; DROP TABLE verifier_monitors; -- \"é%?#\\"
    api.register(name, stream, [{"name": "</script>", "pauli": "Y0", "min": 0}])
    assert api.until(name, status="watching")["observables"][0]["name"] == "</script>"
    assert api.metric("escd_monitor_status", monitor=name, status="watching") == 1


def test_the_spec_comes_back_as_it_was_sent(api, stream):
    sent = {"name": stream, "stream": stream, "observables": OBSERVABLES, "alpha": 1e-7}
    assert api.ok("POST", "/v1/monitors", sent)["on_alarm"] == "track"
    assert api.ok("GET", f"/v1/monitors/{stream}/spec") == sent


def test_a_registration_warns_of_a_monitor_that_could_never_alarm(api, lab, name):
    append(lab, name, born.product_records(np.random.default_rng(9), [[0, 0, 1]] * 20, 100))
    (warning,) = api.register("heavy", name, [{"pauli": "Z" * 20, "min": 0.5}])["warnings"]
    assert "practical time" in warning
    assert api.register("light", name, [{"pauli": "Z0 Z19", "min": 0.5}])["warnings"] == []
