"""The stretches that were not watched or not measured."""

from datetime import UTC, datetime

import pytest

from tests.support.api import BROKEN, HEALTHY, append, two_qubit_records

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
RECORDS = two_qubit_records(1, (HEALTHY, 4000), (BROKEN, 1000), (HEALTHY, 5000))
GIVEN, LEARNED = {"pauli": "Y0", "min": 0.5}, {"pauli": "X1", "tolerance": 0.2}


def send(lab, name, start, stop, late=0):
    """A batch of 1,000 records each minute from noon."""
    times = lambda n: NOON + late + 60 * (start // 1000 + n)  # noqa: E731
    append(lab, name, RECORDS[start:stop], start, rounds=1000, times=times)


def gaps(api, name, **query):
    found = api.everything("/v1/gaps", monitor=name, limit=1, **query)
    clocks = [[g[key] and g[key][11:16] for key in ("began_at", "ended_at")] for g in found]
    return [(g["cause"], g["start"], g["stop"], *own) for g, own in zip(found, clocks, strict=True)]


@pytest.mark.parametrize("live", [False, True], ids=["replayed", "live"])
def test_an_outage_is_a_gap(api, lab, name, live):
    send(lab, name, 0, 2000)
    if not live:
        send(lab, name, 2000, 4000, late=7200)
    api.register(name, name, start=0)
    if live:
        api.until(name, cursor=2000)
        send(lab, name, 2000, 4000, late=7200)
    api.until(name, cursor=4000)
    outage = [("unmeasured", 2000, 2000, "12:01", "14:02")]
    assert gaps(api, name) == gaps(api, name, since="2026-03-01T13:00Z", until=2000) == outage
    assert gaps(api, name, since="2026-03-01T14:03Z") == gaps(api, name, until=1999) == []

    api.ok("POST", f"/v1/monitors/{name}/reset", {"start": 0})
    api.until(name, cursor=4000)
    assert gaps(api, name) == outage


def test_what_a_stopped_monitor_never_reads_is_a_gap_until_it_is_read(api, lab, name):
    send(lab, name, 0, 7000)
    api.register(name, name, [GIVEN], start=0)
    stopped = api.until(name, status="alarmed")["cursor"]
    for start in (10**9, "latest"):
        api.ok("POST", f"/v1/monitors/{name}/reset", {"start": start})
    assert gaps(api, name) == [("reset", stopped, 7000, "12:04", None)]
    send(lab, name, 7000, 8000)
    api.until(name, cursor=8000)
    assert gaps(api, name) == [("reset", stopped, 7000, "12:04", "12:07")]
    api.ok("POST", f"/v1/monitors/{name}/reset", {"start": 6000})
    api.until(name, cursor=8000)
    assert gaps(api, name) == [("reset", stopped, 6000, "12:04", "12:06")]


def test_a_baseline_and_a_holdoff_are_gaps(api, lab, name):
    send(lab, name, 0, 1000)
    options = {"baseline": {"records": 3000}, "on_alarm": "restart", "holdoff": 2500}
    api.register(name, name, [GIVEN, LEARNED], start=0, **options)
    for start in range(1000, 8000, 1000):
        send(lab, name, start, start + 1000)
        api.until(name, cursor=start + 1000)
    (alarm,) = api.alarms(name)
    assert gaps(api, name) == [
        ("baseline", 0, 3000, "12:00", "12:03"),
        ("holdoff", alarm["record"] + 1, alarm["record"] + 2501, "12:04", "12:06"),
    ]


def test_given_ranges_are_watched_through_a_baseline_that_is_yet_to_come(api, lab, name):
    send(lab, name, 0, 5000)
    monitor = {"stream": name, "observables": [GIVEN, LEARNED], "start": "earliest"}
    api.ok("PUT", f"/v1/monitors/{name}", monitor | {"baseline": {"records": 6000}})
    api.until(name, cursor=5000, firing=1, unwatched=1)
    later = monitor | {"baseline": {"start": 10**9, "stop": 10**10}}
    edited = api.ok("PUT", f"/v1/monitors/{name}", later)
    assert (edited["cursor"], edited["firing"]) == (5000, 1)
    append(lab, name, RECORDS[5000:], 5000)
    shown = api.until(name, cursor=10_000, firing=0, health="waiting")
    assert "until record 1000000000" in shown["warnings"][0]
    assert [alarm["resolved_by"] for alarm in api.alarms(name)] == ["recovery"]


def test_an_edit_to_a_later_baseline_is_a_gap_until_it_is_taken_back(api, lab, name):
    send(lab, name, 0, 4000)
    monitor = {"stream": name, "observables": [LEARNED], "start": "earliest", "baseline": "auto"}
    api.ok("PUT", f"/v1/monitors/{name}", monitor)
    api.until(name, cursor=4000)
    api.ok("PUT", f"/v1/monitors/{name}", monitor | {"baseline": {"start": 9000, "stop": 10**6}})
    assert gaps(api, name) == [("edit", 4000, 9000, "12:03", None)]
    assert api.ok("PUT", f"/v1/monitors/{name}", monitor)["cursor"] == 4000
    assert gaps(api, name) == []
