"""A stream whose settings were not random, through the REST API."""

import numpy as np
import pytest

import escd
from tests.support import born
from tests.support.api import Api, append, findings

ONE_BASIS = [{"pauli": "Z0", "max": 0.3}, {"terms": [["Z0", 1], ["Z1", 1]], "max": 1.2}]


def fixed_basis():
    ones = np.repeat([[0.4, 0.1], [0.07, 0.1]], [3000, 1000], axis=0)
    return escd.Records.from_shots(np.random.default_rng(1).random(ones.shape) < ones, "Z")


def test_matched_rules_run_as_offline_and_others_carry_a_warning(lab, verifier, name):
    api, records = Api(verifier.url).ready(), fixed_basis()
    append(lab, name, records, chosen_settings=True)
    assert api.ok("GET", f"/v1/streams/{name}")["nonrandom"]
    reply = api.register(name, name, ONE_BASIS, start=0)
    assert (reply["warnings"], reply["evidence"]) == ([], "auto")
    api.until(name, status="alarmed")
    (alarm,) = api.alarms(name)
    assert 3000 < alarm["record"] < 3200
    offline = escd.detect(records, {"observables": ONE_BASIS, "on_alarm": "stop"})
    assert findings([alarm]) == findings(offline.alarms)
    curve = api.ok("GET", f"/v1/monitors/{name}/trace")["items"]
    values, rounds = zip(
        *((point["estimates"]["Z0"], point["rounds"]) for point in curve), strict=True
    )
    read = records.outcomes[: alarm["record"] + 1, 0]
    assert np.average(values, weights=rounds) == pytest.approx(1 - 2 * read.mean())

    paper = api.register(f"{name}-paper", name, ONE_BASIS, evidence="shadow")
    assert "the false-alarm bound does not hold for 'Z0'" in paper["warnings"][-1]
    api.register(f"{name}-blind", name, [{"pauli": "X0", "min": 0}], start=0)
    blind = api.until(f"{name}-blind", cursor=4000)
    (warning,) = blind["warnings"]
    assert (blind["health"], blind["unwatched"]) == ("waiting", 1)
    assert api.metric("escd_monitor_unwatched", monitor=f"{name}-blind") == 1
    assert warning.startswith("none of the last 4000 rounds measured 'X0'")

    asked = {"observables": ONE_BASIS[:1], "stop": 3000}
    matched, plain = (
        api.ok("POST", f"/v1/streams/{name}/estimates", asked | method)["items"][0]
        for method in ({}, {"method": "plain"})
    )
    assert (matched["mean"], matched["warning"]) == (pytest.approx(0.2, abs=0.05), None)
    assert "wrong" in plain["warning"]


def test_a_running_monitor_is_warned_once_its_stream_stops_being_random(lab, verifier, name):
    api = Api(verifier.url).ready()
    append(lab, name, born.product_records(np.random.default_rng(2), [[0, 0, 0.2]] * 2, 1000))
    assert api.register(name, name, ONE_BASIS, start=0)["warnings"] == []
    append(lab, name, fixed_basis()[:10], 1000, chosen_settings=True)
    (warning,) = api.until(name, cursor=1010)["warnings"]
    assert "does not hold for 'observables[1]'" in warning
    api.ok("POST", f"/v1/monitors/{name}/reset", {})
    api.until(name, status="watching", warnings=[])
