"""A stream whose settings were not random, through the REST API."""

import numpy as np
import pytest

import escd
from escd_studies.grouped import ISING, measured, spins
from tests.library.samples import INPUTS
from tests.support.api import Api, append, findings
from tests.support.processes import run_escd

ONE_BASIS = [{"pauli": "Z0", "max": 0.3}, {"terms": [["Z0", 1], ["Z1", 1]], "max": 1.2}]


def fixed_basis():
    ones = np.repeat([[0.4, 0.1], [0.07, 0.1]], [3000, 1000], axis=0)
    return escd.Records.from_shots(np.random.default_rng(1).random(ones.shape) < ones, "Z")


def test_matched_rules_run_as_offline_and_others_are_refused(lab, verifier, name):
    api, records = Api(verifier.url).ready(), fixed_basis()
    append(lab, name, records, chosen_settings=True)
    assert api.ok("GET", f"/v1/streams/{name}")["nonrandom"]
    reply = api.register(name, name, ONE_BASIS, start=0)
    assert (reply["warnings"], reply["evidence"]) == ([], "auto")
    api.until(name, status="alarmed")
    (alarm,) = api.alarms(name)
    assert 3000 < alarm["record"] < 3400
    offline = escd.detect(records, {"observables": ONE_BASIS, "on_alarm": "stop"})
    assert findings([alarm]) == findings(offline.alarms)
    curve = api.ok("GET", f"/v1/monitors/{name}/trace")["items"]
    values, rounds = zip(
        *((point["estimates"]["Z0"], point["rounds"]) for point in curve), strict=True
    )
    read = records.outcomes[: alarm["record"] + 1, 0]
    assert np.average(values, weights=rounds) == pytest.approx(1 - 2 * read.mean())

    paper = {"name": "paper", "stream": name, "observables": ONE_BASIS, "evidence": "shadow"}
    assert "`evidence: shadow` needs" in api.post("/v1/monitors", json=paper).json()["detail"]
    api.register(f"{name}-blind", name, [{"pauli": "X0", "min": 0}], start=0)
    blind = api.until(f"{name}-blind", cursor=4000)
    (warning,) = blind["warnings"]
    assert (blind["health"], blind["unwatched"]) == ("waiting", 1)
    assert api.metric("escd_monitor_unwatched", monitor=f"{name}-blind") == 1
    assert warning.startswith("none of the last 4000 rounds measured 'X0'")

    asked = {"observables": ONE_BASIS[:1], "stop": 3000}
    path = f"/v1/streams/{name}/estimates"
    (matched,) = api.ok("POST", path, asked)["items"]
    assert (matched["mean"], matched["warning"]) == (pytest.approx(0.2, abs=0.05), None)
    assert "`plain` needs" in api.post(path, json=asked | {"method": "plain"}).json()["detail"]


def test_once_a_stream_stops_being_random_sums_are_pooled_and_a_purity_fails(lab, verifier, name):
    api, rng = Api(verifier.url).ready(), np.random.default_rng(2)
    energy, purity = [{"terms": ISING, "max": -4.2}], [{"purity": [0], "min": 0.6}]
    append(lab, name, measured(rng, spins(-4.3), rng.integers(0, 3, (128, 4), np.uint8), 200))
    for monitor, observables in ((name, energy), (f"{name}-purity", energy + purity)):
        api.register(monitor, name, observables, start=0)
        api.until(monitor, cursor=25_600, warnings=[])
    groups = np.resize(np.uint8([[2] * 4, [0] * 4]), (400, 4))
    append(lab, name, measured(rng, spins(-4.3), groups, 200), 25_600, chosen_settings=True)
    api.until(name, cursor=105_600, warnings=[], alarm_count=0)
    assert "a purity needs" in api.until(f"{name}-purity", status="failed")["reason"]

    spec = api.ok("GET", f"/v1/monitors/{name}-purity/spec")
    api.ok("PUT", f"/v1/monitors/{name}-purity", spec | {"observables": energy})
    append(lab, name, measured(rng, spins(-4), groups, 200), 105_600, chosen_settings=True)
    for monitor in (name, f"{name}-purity"):
        api.until(monitor, status="alarmed")
        assert 105_600 < api.alarms(monitor)[0]["record"] < 125_600


def test_grouped_jobs_import_with_no_flag_and_give_the_offline_alarms(lab, verifier, name):
    api, path = Api(verifier.url).ready(), INPUTS / "ising-grouped.json"
    done = run_escd("import", path, "--stream", name, "--lab", lab.address)
    assert (done.returncode, "period of 2 rounds. So" in done.stderr) == (0, True)
    monitor = {"observables": [{"terms": ISING, "max": -4}], "on_alarm": "track"}
    api.register(name, name, **monitor)
    api.until(name, cursor=30_000, warnings=[])
    assert findings(api.alarms(name)) == findings(escd.detect(path, monitor).alarms) != []
