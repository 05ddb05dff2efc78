"""What a released escd stored must open, whole, and resume.

Each format's folder in tests/fixtures holds both databases, stopped with evidence half-built and
deliveries pending. The first three also have an export of each appended stream, which goes on past
that point, and the records at which each monitor alarms over the whole export. Never regenerate a
folder: add one for a new format.
"""

import itertools
import json
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import escd
from escd._transfer.backup import back_up
from tests.support import probed
from tests.support.api import BROKEN, HEALTHY, Api, append, describe, two_qubit_records
from tests.support.processes import ROOT, eventually
from tests.support.receiver import Receiver


@pytest.mark.parametrize("release", ["format-1", "format-2", "format-3"])
def test_a_stored_format_opens_and_resumes(release, service, tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures" / release, tmp_path / release)
    expected = json.loads((folder / "alarms.json").read_text())
    with Receiver() as receiver:
        with closing(sqlite3.connect(folder / "verifier/verifier.sqlite3")) as stored, stored:
            stored.execute("UPDATE verifier_webhooks SET url = ?", [receiver.url])
            (secret,) = stored.execute("SELECT secret FROM verifier_webhooks").fetchone()
            pending = {row[0] for row in stored.execute("SELECT id FROM verifier_deliveries")}
        config = folder / "lab.toml"
        config.write_text(config.read_text().replace("max_records=200", "max_records=300"))
        lab = service("lab", "--config", config, data=folder / "lab", wait=False)
        api = Api(service("verifier", "--lab", lab.address, data=folder / "verifier").url).ready()
        eventually(lambda: describe(lab, "simulated").next_index == 300)
        stored_alarms = {name: len(api.alarms(name)) for name in expected}
        assert 0 < stored_alarms["mixture"] < len(expected["mixture"])
        assert api.ok("GET", "/v1/monitors/floored/trace")["items"]

        ends = {}
        for stream in ("local", "joint"):
            records, kept = escd.read_records(folder / f"{stream}.escd"), describe(lab, stream)
            # The lab takes a batch that it already holds only if every record is the same.
            append(lab, stream, records[: kept.next_index])
            append(lab, stream, records[kept.next_index :], kept.next_index)
            ends[stream] = len(records)
        for name, records in expected.items():
            monitor = api.monitor(name)
            stops = monitor["on_alarm"] == "stop"
            api.until(name, cursor=records[0] + 1 if stops else ends[monitor["stream"]])
            found = [alarm["record"] for alarm in api.alarms(name)]
            if monitor["evidence"] == "shadow":
                assert found == records
            else:
                assert found[: stored_alarms[name]] == records[: stored_alarms[name]]
                assert found == pytest.approx(records, abs=300)
            filters = {"stream": monitor["stream"], "since": records[0], "until": "2200-01-01"}
            assert api.everything("/v1/alarms", monitor=name, **filters) == api.alarms(name)
        total = sum(map(len, expected.values()))
        eventually(lambda: len(receiver.events("alarm.raised")) == total)
        assert pending < {request.id for request in receiver.requests}
        assert len(receiver.verified(secret)) >= total


def test_format_6_keeps_each_monitors_ways_and_lets_a_pruned_one_go_on(service, tmp_path):
    """Its monitors had read 1,501 of these records, and 3,600 of a chip with a bad readout."""
    pair = two_qubit_records(1, (HEALTHY, 2001), (BROKEN, 2000), (HEALTHY, 2000))
    folder = shutil.copytree(ROOT / "tests/fixtures/format-6", tmp_path / "stored")
    with Receiver() as receiver:
        with closing(sqlite3.connect(folder / "verifier/verifier.sqlite3")) as stored, stored:
            stored.execute(
                "UPDATE verifier_webhooks SET url = ?, paused_until = 1e10", [receiver.url]
            )
        lab = service("lab", data=folder / "lab", wait=False)
        api = Api(service("verifier", "--lab", lab.address, data=folder / "verifier").url).ready()
        assert api.everything("/v1/webhooks")[0]["last_error"]
        append(lab, "pair", pair[1501:], 1501)
        append(lab, "pruned", pair[1000:], 1000)
        append(
            lab,
            "chip",
            probed.records(2, ({}, 20_000), probes=probed.PROBES.of_first_edition()),
            3600,
        )

        assert 2001 < api.until("stops", status="alarmed")["cursor"] < 2400
        assert api.ok("GET", "/v1/monitors/stops/spec")["on_alarm"] == "stop"
        purity = api.until("learning", cursor=6001)["observables"][1]
        assert purity["min"] == pytest.approx(0.5487032131087476)
        for name in ("learning", "pruned"):
            api.until(name, cursor=6001)
            assert [alarm["resolved_by"] for alarm in api.alarms(name)] == ["recovery"]
        (gap,) = api.everything("/v1/gaps", monitor="pruned", until=999)
        assert (gap["cause"], gap["start"], gap["stop"]) == ("pruned", 500, 1000)
        api.until("chip", cursor=23_600, on_alarm="track")
        first = api.everything("/v1/incidents", monitor="chip")[0]
        assert (first["qubits"], first["qubit_count"], first["cause"]) == ([41], 1, "readout")
        assert api.alarms("chip")[0]["resolved_by"] == first["resolved_by"] == "recovery"
        # The limits go on from what the Paulis had learned, and from their trace.
        watched = {each["name"]: each for each in api.ok("GET", "/v1/monitors/chip")["observables"]}
        assert watched["T1 of qubit 44"]["min"] == pytest.approx(95e-6, rel=0.15)
        assert watched["ramsey: X41"]["min"] < watched["ramsey: X41"]["baseline"]
        periods = api.ok("GET", "/v1/monitors/chip/history?qubit=41")["items"]
        errors = [each["values"]["readout"]["value"] for each in periods]
        assert periods[0]["start"] == 0 and max(errors[:4]) > 5 * errors[-1]


def test_an_online_backup_restores_to_the_same_alarms(service, tmp_path):
    records = two_qubit_records(1, (HEALTHY, 1000), (BROKEN, 500))
    lab = service("lab", wait=False)
    verifier = service("verifier", "--lab", lab.address)
    api = Api(verifier.url).ready()
    append(lab, "s", records[:1050])
    api.register("m", "s", start=0)
    api.until("m", cursor=1050)
    with ThreadPoolExecutor(1) as thread:
        copied = thread.submit(
            lambda: [back_up(s.data, tmp_path / f"{s.verb}-copy") for s in (verifier, lab)]
        )
        for start in itertools.count(0, 10):
            append(lab, "busy", records[start % 1000 :][:10], start, chosen_settings=True)
            if copied.done():
                break
    assert [copy.stat().st_mode & 0o777 for (copy,) in copied.result()] == [0o600] * 2

    def finish():
        append(lab, "s", records[1050:], 1050)
        api.until("m", status="alarmed")
        return [(alarm["id"], alarm["record"], alarm["log_statistic"]) for alarm in api.alarms("m")]

    first = finish()
    for running in (verifier, lab):
        running.kill()
        shutil.rmtree(running.data)
        shutil.move(tmp_path / f"{running.verb}-copy", running.data)
    lab.start(wait=False)
    verifier.start()
    assert api.ready().alarms("m") == []
    assert finish() == first
