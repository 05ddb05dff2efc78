"""Purities and readout calibrations, through a real verifier."""

import numpy as np
import pytest

import escd
from escd_shared.records import Records
from escd_studies.dense_states import WhiteNoise, ghz
from tests.support import born
from tests.support.api import Api, append, findings
from tests.support.readout import misread

ERRORS, SHOTS = [[0.02, 0.08], [0.09, 0.01]], 10
OBSERVABLES = [
    {"name": "bell", "stabilizers": ["XX", "ZZ"], "min": 0.9},
    {"name": "purity", "purity": [0, 1], "min": 0.9},
]
RNG = np.random.default_rng(1)
ZEROS = misread(RNG, born.product_records(RNG, [[0, 0, 1]] * 2, 40_000), ERRORS)
PHASES = [WhiteNoise(ghz(2), share, SHOTS).measure(RNG, 3000) for share in (1, 0.5)]
PAIR = misread(RNG, Records.concatenate(PHASES), ERRORS)


@pytest.fixture
def api(verifier):
    with Api(verifier.url) as connected:
        yield connected.ready()


def estimates(api, name, **options):
    body = {"observables": OBSERVABLES, "stop": 30_000} | options
    return api.ok("POST", f"/v1/streams/{name}/estimates", body)["items"]


def test_a_calibrated_monitor_alarms_as_it_does_offline_and_keeps_its_counts(api, lab, name):
    zeros = f"{name}-zeros"
    append(lab, zeros, ZEROS[:30_000], rounds=5000, readout_flips=True)
    append(lab, name, PAIR[:30_000], readout_flips=True)
    monitor = {"observables": OBSERVABLES, "start": 0, "on_alarm": "track"}
    calibrated = monitor | {"stream": name, "readout": {"stream": zeros}}
    added = api.ok("PUT", f"/v1/monitors/{name}", calibrated)
    assert (added["readout_corrected"], added["warnings"]) == (True, [])
    healthy = api.until(name, cursor=30_000)
    assert [each["value"] for each in healthy["observables"]] == pytest.approx([1, 1], abs=0.1)

    counted = api.ok("GET", f"/v1/monitors/{name}/spec")["readout"]
    assert counted["shots"] == (ZEROS[:30_000].settings == 2).sum(axis=0).tolist()
    append(lab, zeros, ZEROS[30_000:], 30_000, rounds=5000, readout_flips=True)
    api.ok("PUT", f"/v1/monitors/{name}", calibrated)
    assert api.ok("GET", f"/v1/monitors/{name}/spec")["readout"] == counted

    append(lab, name, PAIR[30_000:], 30_000, readout_flips=True)
    assert api.until(name, cursor=60_000)["firing"] == 2
    offline = escd.detect(PAIR, monitor | {"readout": ZEROS[:30_000]})
    assert findings(api.alarms(name)) == findings(offline.alarms)
    assert min(alarm.record for alarm in offline.alarms) > 30_000

    bell, purity = estimates(api, name, readout={"stream": zeros})
    for each in (bell, purity):
        assert (each["mean"], each["warning"]) == (pytest.approx(1, abs=3 * each["stderr"]), None)
    assert purity["renyi2"] == pytest.approx(-np.log2(purity["mean"]))
    plan = {"observables": OBSERVABLES, "violation": 0.2, "stream": name}
    plain, corrected = (
        api.ok("POST", "/v1/plans", plan | extra)["delay_rounds"]
        for extra in ({}, {"readout": {"stream": zeros}})
    )
    assert 1.2 * plain < corrected < 10 * plain


def test_a_stream_without_flips_is_warned_of(api, lab, name):
    append(lab, name, PAIR[:30_000])
    (warning,) = api.register(name, name, OBSERVABLES, readout=0.05)["warnings"]
    assert f"{name} has no random readout flips" in warning
    assert all(warning in each["warning"] for each in estimates(api, name, readout=0.05))
    assert [each["warning"] for each in estimates(api, name)] == [None, None]


def test_a_calibration_that_cannot_serve_is_refused(api, lab, name):
    append(lab, name, PAIR[:1000], physical_qubits=[4, 5], readout_flips=True)
    append(lab, f"{name}-elsewhere", ZEROS[:1000], physical_qubits=[4, 6])
    for readout, field, words in (
        ({"stream": f"{name}-elsewhere"}, "readout.stream", "other qubits"),
        ({"stream": f"{name}-missing"}, "readout.stream", "missing"),
        ({"stop": 2000}, "readout.stop", "up to 1000"),
        ({"stop": 1000}, "readout", "must prepare"),
    ):
        body = {"name": name, "stream": name, "observables": OBSERVABLES, "readout": readout}
        problem = api.post("/v1/monitors", json=body).json()
        assert (problem["status"], problem["field"]) == (422, field), problem
        assert words in problem["detail"]
