"""Each verb gives the same as a command and from Python."""

import json
from dataclasses import asdict

import pytest

import escd
from escd._record_files import escd_export
from escd_shared import batch
from escd_shared.layout import Layout
from escd_shared.stubs import archive_pb2 as pb
from tests.support import probed
from tests.support.api import append, diagnoses, findings
from tests.support.processes import eventually

FIRST = 50_000
MONITOR = {
    "observables": [{"name": "y", "pauli": "Y0", "min": 0.5}],
    "readout": 0.05,
    "alpha": 1e-4,
    "statistic": "cusum",
}


def exported(path, records):
    parts = (batch.encode(p, FIRST + 500 * n) for n, p in enumerate(records.split(500)))
    stream = pb.Stream(name="s", shape=batch.encode_shape(records.shape))
    with path.open("wb") as file:
        escd_export.write(file, parts, stream, FIRST, FIRST + len(records), records.layout)
    return path


@pytest.fixture
def printed(command):
    def run(*arguments):
        done = command(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "m.json").write_text(json.dumps(MONITOR))
    return path


def test_on_files(printed, records, file, tmp_path):
    path = exported(tmp_path / "run.escd", records)
    estimates, detection = (printed(v, path, "--monitor", file) for v in ("estimate", "detect"))
    scan = printed("scan", path, "--observables", file)
    matched = 1 - 2.0 * records.outcomes[records.settings[:, 0] == 1, 0]
    assert estimates["items"][0]["mean"] == pytest.approx(matched.mean() / 0.9)
    assert 0 < detection["alarms"][0]["record"] - FIRST - 1000 < 200
    assert abs(scan["changes"][0]["record"] - FIRST - 1000) < 50

    for source, monitor in ((str(path), str(file)), (escd.read_records(path), MONITOR)):
        found = escd.estimate(source, monitor)
        assert [asdict(each) for each in found] == estimates["items"]
        assert (found.start, found.stop) == (estimates["start"], estimates["stop"])
        assert findings(escd.detect(source, monitor).alarms) == findings(detection["alarms"])
        assert escd.scan(source, monitor).document() == scan

    later = printed("detect", path, "--monitor", file, "--start", FIRST + 500)["alarms"]
    assert findings(escd.detect(escd.read_records(path)[500:], file).alarms) == findings(later)
    assert escd.detect(path, file, first_index=0).alarms[0].record < 1200


def test_a_plan(printed, client, file):
    expected = printed("plan", file, "--violation", 0.2)
    assert expected["alpha"] == 1e-4
    for plan in (escd.plan, client.plan):
        assert plan(str(file), violation=0.2).model_dump(mode="json") == expected
        assert plan(file, violation=0.2, alpha=1e-6).alpha == 1e-6


def test_on_a_stream(printed, client, file, records, name):
    estimates = printed("estimate", "--stream", "pair", "--monitor", file)["items"]
    # The verifier reads in steps that follow its pace, so the last digit of a sum may differ.
    for own, shown in zip(map(asdict, client.estimate("pair", file)), estimates, strict=True):
        assert own == {k: pytest.approx(v) if isinstance(v, float) else v for k, v in shown.items()}
    assert estimates[0]["mean"] == pytest.approx(escd.estimate(records, file)[0].mean)

    file = file.with_name(f"{name}.json")
    file.write_text(json.dumps(MONITOR | {"stream": "pair", "start": 0}))
    assert printed("monitors", "add", file)["name"] == name
    spec = client.monitor_spec(name)
    client.delete_monitor(name)
    client.add_monitor(file)
    assert client.monitor_spec(name) == spec
    eventually(lambda: client.monitor(name).cursor == len(records))
    for verb, listed in (("alarms", client.alarms), ("incidents", client.incidents)):
        recent = printed(verb, "--monitor", name, "--since", "12h")["items"]
        assert [each.model_dump(mode="json") for each in listed(name, since="12h")] == recent != []
        assert printed(verb, "--monitor", name, "--until", "12h")["items"] == []
        assert listed(name, until="12h") == []


def test_a_chip(printed, client, lab, name, tmp_path):
    records = probed.records(0, ({}, 8000), (probed.SHORT_T1, 4000))
    records = records.described(layout=Layout.of_probes(probed.PROBES))
    path = exported(tmp_path / "chip.escd", records)
    expected = printed("chip", "--file", path, "--last", 3900)
    assert (expected["start"], expected["stop"]) == (FIRST + 8100, FIRST + 12_000)
    assert escd.chip(str(path), last=3900).model_dump(mode="json") == expected
    assert escd.chip(records[8100:]).model_dump(mode="json")["items"] == expected["items"]

    append(lab, name, records, layout=records.layout)
    options = "--stream", name, "--start", 0, "--factor", 2.2, "--limit", "zz=15kHz"
    assert printed("monitors", "add", "--chip", *options)["preset"] == "chip"
    eventually(lambda: client.monitor(name).cursor == len(records))
    assert {o.factor for o in client.monitor(name).observables} == {2.2, None}
    limits = {"zz": "15kHz"}
    assert client.monitor_spec(name)["limits"] == limits
    offline = escd.detect(records, {"preset": "chip", "factor": 2.2, "limits": limits}).incidents
    assert diagnoses(client.incidents(name)) == diagnoses(offline)
    assert [(each.qubits, each.cause) for each in offline] == [([41], "t1")]
    with pytest.raises(escd.InputError, match="no one violation"):
        client.plan(preset="chip", stream=name, violation=0.1)
    with pytest.raises(escd.InputError, match="cannot be planned"):
        escd.plan({"preset": "chip", "limits": limits}, violation=0.1)
