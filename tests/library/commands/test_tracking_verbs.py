"""The commands and the client, on monitors that learn a baseline and track."""

import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

import escd
from escd._commands import listen, monitors
from tests.support.api import BROKEN, HEALTHY, append, two_qubit_records
from tests.support.processes import ROOT, eventually

RECORDS = two_qubit_records(1, (HEALTHY, 4000), (BROKEN, 6000), (HEALTHY, 8000))
NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)


def reach(client, name, cursor):
    eventually(lambda: (m := client.monitor(name)).cursor == cursor and m.status == "watching")


def test_a_chip_from_learning_to_recovery(command, client, lab, name, monkeypatch):
    append(lab, name, RECORDS[:1000])
    options = "--stream", name, "--baseline", 3000, "--tolerance", 0.2, "--start", "earliest"
    assert "learns 18 healthy ranges" in command("monitors", "add", "--chip", *options).stdout
    reach(client, name, 1000)
    learning = command("monitors", "--check")
    assert (learning.returncode, "learning" in learning.stdout) == (0, True)

    append(lab, name, RECORDS[1000:10_000], 1000)
    reach(client, name, 10_000)
    firing = escd.detect(RECORDS[:10_000], client.monitor_spec(name)).firing
    names = {alarm.suspects[0].observable for alarm in firing}
    assert len(names) > 2
    monkeypatch.setattr(monitors, "_SHOWN_OBSERVABLES", 2)
    shown = command("monitors", "show", name, "--check")
    *_, first, second, rest = shown.stdout.splitlines()
    assert (shown.returncode, first.split()[:2]) == (3, ["Y0", "min"])
    assert second.split("  ")[0] in names
    assert rest.startswith(f"... and 16 more, {len(names) - 2} of them firing")
    assert command("alarms", "--stream", name, "--firing").stdout.count("firing") == len(names)

    events = client.follow_alarm_events(name, after=client.alarms(name)[-2].id, timeout=60)
    assert next(events)[0] == "alarm.raised"
    append(lab, name, RECORDS[10_000:], 10_000)
    ended = [next(events) for _ in names]
    assert {(kind, alarm.suspects[0].observable) for kind, alarm in ended} == {
        ("alarm.resolved", each) for each in names
    }
    assert command("monitors", "--check").returncode == 0
    assert command("alarms", "--stream", name, "--firing", "--fail-on-alarm").returncode == 0
    assert command("alarms", "--monitor", name).stdout.count("resolved at") == len(names)
    event = {"type": "alarm.resolved", "data": ended[0][1].model_dump(mode="json")}
    assert f"RESOLVED {name} on {name} at record {ended[0][1].resolved_record}" in listen._sentence(
        event
    )


def test_a_chip_of_one_qubit_has_no_edges(command, client, lab, name):
    append(lab, name, two_qubit_records(0, (HEALTHY[:1], 500)))
    assert (
        command("monitors", "add", "--chip", "--stream", name, "--tolerance", 0.1).returncode == 0
    )
    assert client.monitor_spec(name) == {
        "name": name,
        "stream": name,
        "baseline": {"auto": True},
        "preset": "chip",
        "tolerance": 0.1,
    }


def test_a_chip_needs_no_options_and_accepts_a_recalibrated_qubit(command, client, lab, name):
    append(lab, name, RECORDS[:7000])
    assert command("monitors", "add", "--chip", "--stream", name, "--start", 0).returncode == 0
    assert client.monitor_spec(name) == {"name": name, "stream": name, "preset": "chip", "start": 0}
    reach(client, name, 7000)
    assert "auto, risk 0.001" in command("monitors", "show", name).stdout
    assert "as in 0-4,7" in command("monitors", "reset", name, "--qubits", "1-0").stderr
    done = command("monitors", "reset", name, "--qubits", "0-0", "--start", 5000)
    assert "Reset qubit 0 of" in done.stdout and "as healthy" in done.stderr
    append(lab, name, RECORDS[7000:10_000], 7000)
    reach(client, name, 10_000)
    assert command("monitors", "--check").returncode == 0


def test_a_factor_learns_while_watching_unless_told_otherwise(command, client, name):
    options = "monitors", "add", "--stream", "pair", "--pauli", "Y0", "--factor", 2
    command(*options, "--name", name)
    command(*options, "--name", "fixed", "--baseline", 500)
    assert client.monitor_spec(name)["observables"][0]["factor"] == 2
    assert client.monitor_spec(name)["baseline"] == {"auto": True}
    assert client.monitor_spec("fixed")["baseline"] == {"records": 500}
    assert command(*options, "--baseline", "soon").returncode == 2


def test_a_file_needs_only_the_flag(command):
    file = ROOT / "tests/library/inputs/burst.npz"
    found = command("detect", file, "--bases", "Z", "--chip", "--fail-on-alarm")
    assert (found.returncode, "mean Z seems below" in found.stdout) == (3, True)
    for stop, code in ((12_000, 0), (20, 1)):
        options = "--bases", "Z", "--chip", "--fail-on-alarm", "--stop", stop
        assert command("detect", file, *options).returncode == code
    assert "--monitor FILE or --chip" in command("detect", file, "--bases", "Z").stderr


def test_check_fails_while_a_monitor_holds_off(command, client, monitor, name):
    client.add_monitor(monitor | {"on_alarm": "restart", "holdoff": 10**6})
    client.wait_for_alarm(name, timeout=90)
    checked = command("monitors", "--check")
    assert (checked.returncode, "holding_off" in checked.stdout) == (3, True)
    assert "only monitors that track" in command("alarms", "--firing", "--monitor", name).stderr


def test_apply_adds_then_edits(command, client, monitor, name, tmp_path):
    file = tmp_path / "monitor.json"
    file.write_text(json.dumps(monitor | {"on_alarm": "track"}))
    assert command("monitors", "apply", file).stdout.startswith(f"Applied {name}")
    reach(client, name, 3000)
    assert "REPLAY OF" in command("alarms", "--monitor", name).stdout
    file.write_text(file.read_text().replace("Y0", "X1").replace("0.5", "0"))
    assert json.loads(command("monitors", "apply", file, "--json").stdout)["firing"] == 0
    line = command("alarms", "--monitor", name, "--follow", "--count", 1).stdout
    assert line.endswith("; ended by the edit at 2999 (replayed)\n")


def test_check_fails_for_no_monitor_and_for_one_that_is_blind(command, client, lab, name):
    assert command("monitors", "--check").returncode == 3
    append(lab, name, escd.Records.from_shots(["0"] * 100, "Z"), chosen_settings=True)
    watched = "--stream", name, "--min", 0, "--start", 0
    for pauli, code in (("Z0", 0), ("X0", 3)):
        command("monitors", "add", "--pauli", pauli, *watched)
        reach(client, pauli, 100)
        checked = command("monitors", "--check")
        assert (checked.returncode, "not watching 'X0'" in checked.stdout) == (code, bool(code))


def test_a_stale_apply_is_refused(command, client, monitor, name, tmp_path):
    file, etag = tmp_path / "monitor.json", client.add_monitor(monitor).etag
    for alpha, code in ((1e-8, 0), (1e-7, 2)):
        file.write_text(json.dumps(monitor | {"alpha": alpha}))
        assert command("monitors", "apply", file, "--if-match", etag.strip('"')).returncode == code
    assert client.monitor(name).alpha == 1e-8
    with pytest.raises(escd.InputError, match="no monitor's etag"):
        client.apply_monitor(monitor, if_match="a\r\nb: c")


def test_times_stand_for_records(command, client, lab, name):
    append(lab, name, RECORDS[:6000], rounds=1000, times=lambda n: NOON.timestamp() + 60 * n)
    watched = "--name", name, "--stream", name, "--pauli", "Y0", "--min", 0.5, "--on-alarm", "track"
    assert (
        "record 2000" in command("monitors", "add", *watched, "--start", "2026-03-01T12:02Z").stdout
    )
    reach(client, name, 6000)
    broke = (NOON + timedelta(minutes=4)).astimezone(timezone(timedelta(hours=2)))
    assert len(client.alarms(stream=name, since=broke, until=broke)) == 1
    assert client.alarms(name, until=NOON) == client.alarms(name, since=5000) == []
    assert name in command("alarms", "--stream", name, "--since", broke.isoformat()).stdout
    assert command("alarms", "--stream", name, "--until", 3999).stdout == ""

    [expected] = escd.estimate(RECORDS[1000:4000], ["Y0"], method="matched")
    start = np.datetime64("2026-03-01T12:01", "ns")
    [got] = client.estimate(name, ["Y0"], start=start, stop=broke, method="matched")
    asked = "--stop", broke.isoformat(), "--last", 3000, "--method", "matched", "--json"
    printed = json.loads(command("estimate", "--stream", name, "--pauli", "Y0", *asked).stdout)
    assert [got.mean, printed["items"][0]["mean"]] == pytest.approx([expected.mean] * 2)
    assert (printed["start"], printed["stop"]) == (1000, 4000)
    assert client.reset_monitor(name, start=broke).start == 4000


def test_a_misspelt_name_warns(client):
    with pytest.warns(UserWarning, match="no monitor is named 'misspelt'"):
        assert client.alarms("misspelt") == []
    with pytest.warns(UserWarning, match="no stream is named") as warned:
        assert list(client.follow_alarms(stream="misspelt", timeout=0.6)) == []
    assert len(warned) == 1
