"""`escd incidents` and `escd chip`."""

import csv
import json
import re
import time

import escd
from tests.support import probed
from tests.support.api import append
from tests.support.processes import eventually


def test_the_mornings_report_the_chips_table_and_following(command, client, lab, name, tmp_path):
    report = command("incidents", "--fail-on-alarm")
    assert (report.returncode, "no monitor is watching" in report.stderr) == (1, True)
    detuned = {"detuning": {"44": 30e3}}
    records = probed.records(
        1, ({}, 15_000), (probed.SHORT_T1, 3000), ({}, 17_000), (detuned, 3000)
    )
    began = time.time() - 38 * 3600  # a batch an hour
    own = {"probes": probed.PROBES.described()}
    append(lab, name, records, 0, 1000, times=lambda hour: began + 3600 * hour, **own)
    client.add_monitor({"name": name, "stream": name, "preset": "chip", "start": 0})
    eventually(lambda: client.monitor(name).cursor == len(records))

    report = command("incidents", "--monitor", name, "--fail-on-alarm")
    _, old, new, unwatched = report.stdout.splitlines()
    assert re.search(
        r" \d+ h 0 min +resolved .* qubit 41: T1 is below 7\d µs \(usually 1\d\d, now \d\d.*\)$",
        old,
    )
    assert re.search(
        r" [34] h 0 min +open .* qubit 44: detuning is outside -\d.* kHz \(.*, now (29|3\d).*\)$",
        new,
    )
    assert re.search(r" 1 h 0 min +not watched .* no later record has been checked$", unwatched)
    assert (report.returncode, "not fully watching now" in report.stderr) == (3, True)
    assert [f"escd: warning: {each}\n" for each in client.not_watched(name)] == [report.stderr]
    for since, count in (("2h", 1), ("24 h", 2), ("1.5d", 2), ("37000", 1), ("2020-01-01", 2)):
        shown = command("incidents", "--stream", name, "--since", since, "--json")
        assert len(json.loads(shown.stdout)["items"]) == count, since
    assert "--since: give how long ago" in command("incidents", "--since", "noon").stderr
    assert "none is named" in command("incidents", "--monitor", "nobody").stderr
    assert list(client.incidents(name).to_pandas()["cause"]) == ["t1", "detuning"]

    table = command("chip", name, "--worst", 1).stdout.splitlines()
    assert [line.split("  ")[0] for line in table[1:]] == ["qubit 48", "coupler 47-48", "qubit 44"]
    assert "not tested" in table[1]
    assert re.search(r"detuning .* \d\d(\.\d)? ± \d(\.\d)? kHz", table[3])
    rows = list(csv.DictReader(command("chip", "--csv").stdout.splitlines()))
    assert len(rows) == 13
    assert float(rows[2]["detuning"]) == client.chip(name).items[2].values["detuning"].value
    command("export", tmp_path / "fez.escd", "--stream", name, "--lab", lab.address)
    shown = json.loads(command("chip", "--file", tmp_path / "fez.escd", "--json").stdout)
    assert shown["items"] == escd.chip(records).model_dump(mode="json")["items"]
    assert "not of probes" in command("chip", "pair").stderr
    found = json.loads(command("detect", tmp_path / "fez.escd", "--chip", "--json").stdout)
    assert [each["changepoint_measured_at"] for each in found["incidents"]] == [
        each.model_dump(mode="json")["changepoint_measured_at"] for each in client.incidents(name)
    ]

    followed = command("incidents", "--monitor", name, "-f", "--last", 1, "--count", 1)
    assert re.fullmatch(rf".* OPENED {name} on {name}, qubit 44: detuning .*\n", followed.stdout)
    events = client.follow_incidents(name, firing=True, timeout=60)
    assert next(events)[0] == "incident.opened"
    client.reset_monitor(name)
    kind, ended = next(events)
    assert (kind, ended.resolved_by, ended.qubits) == ("incident.resolved", "reset", [44])
