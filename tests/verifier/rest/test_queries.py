from datetime import UTC, datetime

import pytest

from escd_verifier.rest.queries import record_or_time
from tests.support.api import BROKEN, append, two_qubit_records

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0", 0),
        ("20260301", 20_260_301),
        ("2026-03-01", NOON.replace(hour=0)),
        ("2026-03-01 12:00", NOON),
        ("2026-03-01T12:00:00Z", NOON),
        ("2026-03-01T07:00-05:00", NOON),
        ("2026-03-01T14:00:00.0 02:00", NOON),
    ],
)
def test_a_bound_is_a_record_or_a_time(text, value):
    assert record_or_time(text, "since") == value


@pytest.mark.parametrize("text", ["", "-1", "1.5", "yesterday", "2026-13-01", "9" * 5000], ids=len)
def test_any_other_bound_is_refused(api, text):
    refusal = api.get("/v1/alarms", params={"until": text}).json()
    assert (refusal["status"], refusal["field"]) == (422, "until")
    assert "a record index, or an ISO time" in refusal["detail"]


def test_alarms_are_filtered_by_stream_record_and_time(api, lab, name):
    for stream in (name, f"{name}-other"):
        append(lab, stream, two_qubit_records(1, (BROKEN, 6400)), rounds=640)
        api.register(stream, stream, start=0, on_alarm="restart")
        api.until(stream, cursor=6400)
    alarms = api.alarms(name)

    def found(**filters):
        return api.everything("/v1/alarms", stream=name, limit=3, **filters)

    assert found() == alarms
    assert found(since=alarms[2]["record"], until=alarms[9]["record"]) == alarms[2:10]
    assert found(since=alarms[2]["record"] + 1, order="newest") == alarms[:2:-1]
    assert found(monitor=f"{name}-other") == found(since="2200-01-01") == found(since=10**30) == []
    times = [alarm["measured_at"] for alarm in alarms]
    first, last = times.index(times[9]), len(times) - times[::-1].index(times[9])
    assert 0 < first < last < len(alarms)
    assert found(since=times[9]) == alarms[first:]
    assert found(since=alarms[1]["record"], until=times[9]) == alarms[1:last]


def test_a_misspelt_name_is_told_from_one_without_alarms(api, lab, stream):
    def warnings(**filters):
        return api.ok("GET", "/v1/alarms", params=filters)["warnings"]

    api.register("quiet", stream)
    assert warnings(monitor="quiet") == warnings(stream=stream) == []
    assert "no monitor is named 'quite'" in warnings(monitor="quite")[0]
    assert "no stream is named 'nowhere'" in warnings(monitor="quiet", stream="nowhere")[0]

    append(lab, stream, two_qubit_records(1, (BROKEN, 500)), 1000)
    api.until("quiet", status="alarmed")
    api.ok("DELETE", "/v1/monitors/quiet")
    assert len(api.alarms("quiet")) == 1
    assert warnings(monitor="quiet", since=9999) == []


def test_every_route_names_the_parameters_that_it_ignored(api, stream):
    api.register("m", stream)
    query = {"after": 1, "é\r\n": 2, "": 3}
    for path in ("alarms", "streams", "webhooks", "monitors", "monitors/m", "monitors/m/trace"):
        reply = api.get(f"/v1/{path}", params=query)
        assert reply.headers["escd-ignored-parameters"] == "after,%C3%A9%0D%0A,"
        assert "'after' was ignored" in reply.json()["warnings"][0]
    assert "takes monitor, stream, since" in api.get("/v1/alarms?from=1").json()["warnings"][0]
    assert "escd-ignored-parameters" not in api.get("/v1/alarms?limit=1").headers
    spec = api.get("/v1/monitors/m/spec", params=query)
    assert spec.content == api.get("/v1/monitors/m/spec").content
    assert "after" in api.delete("/v1/monitors/m", params=query).headers["escd-ignored-parameters"]
