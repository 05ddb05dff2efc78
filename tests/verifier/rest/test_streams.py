import dataclasses

import numpy as np
import pytest

import escd
from tests.support import born
from tests.support.api import HEALTHY, OBSERVABLES, append


def test_a_stream_is_described(api, lab, stream):
    shown = api.ok("GET", f"/v1/streams/{stream}")
    expected = {"qubits": 2, "ensemble": "local", "next_index": 1000, "lab": lab.address}
    assert expected.items() <= shown.items()
    assert shown["uuid"] in [each["uuid"] for each in api.everything("/v1/streams")]
    missing = api.get("/v1/streams/nothing")
    assert missing.status_code == 404
    assert stream in missing.json()["detail"]


@pytest.mark.parametrize(
    ("asked", "start", "stop"),
    [({}, 0, 12_000), ({"start": 1001, "stop": 7003}, 1004, 7000), ({"last": 400}, 11_600, 12_000)],
)
def test_estimates_over_a_range_equal_the_offline_ones(api, lab, name, asked, start, stop):
    records = born.product_records(np.random.default_rng(1), HEALTHY, 3000, shots=4)
    append(lab, name, records, rounds=170)
    reply = api.ok("POST", f"/v1/streams/{name}/estimates", {"observables": OBSERVABLES} | asked)
    assert (reply["start"], reply["stop"]) == (start, stop)
    expected = escd.estimate(records[start:stop], OBSERVABLES)
    assert reply["items"] == [pytest.approx(dataclasses.asdict(each)) for each in expected]


@pytest.mark.parametrize(
    ("asked", "field"),
    [({"stop": 1001}, "stop"), ({"start": 1000}, "start"), ({"start": 1, "last": 5}, "last")],
)
def test_a_range_that_the_archive_lacks_is_refused(api, stream, asked, field):
    reply = api.post(f"/v1/streams/{stream}/estimates", json={"observables": OBSERVABLES} | asked)
    assert (reply.status_code, reply.json()["field"]) == (422, field)


def test_a_plan_takes_its_shape_from_the_stream(api, stream):
    request = {"observables": [{"pauli": "Y0", "min": 0.5}], "violation": 0.2, "rate": 4000}
    plan = api.ok("POST", "/v1/plans", request | {"stream": stream})
    offline = escd.plan(request["observables"], violation=0.2, rate=4000, qubits=2)
    assert plan == offline.model_dump()
    assert plan["alpha_for_one_false_alarm_a_month"] == pytest.approx(
        1 / (4000 * 30 * 86_400), 0.05
    )
