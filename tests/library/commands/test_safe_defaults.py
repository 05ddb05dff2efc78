"""With no options, no fault is missed and no text is obeyed."""

import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.support.api import BROKEN, HEALTHY, append, two_qubit_records
from tests.support.processes import ROOT, eventually

INPUTS = ROOT / "tests/library/inputs"


@pytest.fixture
def in_tokyo():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


def test_a_glitch_does_not_hide_a_later_dead_qubit(command):
    files = INPUTS / "two.npy", "--monitor", INPUTS / "two.yaml"
    glitch, dead = json.loads(command("detect", *files, "--bases", "Z", "--json").stdout)["alarms"]
    assert (glitch["suspects"][0]["observable"], glitch["resolved_by"]) == ("Z0", "recovery")
    assert (dead["suspects"][0]["observable"], dead["resolved_by"]) == ("Z1", None)
    assert dead["changepoint"] == pytest.approx(15_000, abs=20)


def test_an_imported_stream_is_watched_from_its_first_record(command, client, lab, name, tmp_path):
    imported = "--bases", "Z", "--stream", name, "--lab", lab.address
    assert command("import", INPUTS / "two.npy", *imported).returncode == 0
    assert "from record 0" in command("monitors", "add", "--chip", "--stream", name).stdout
    eventually(lambda: client.monitor(name).cursor == 30_000)
    assert [each.qubits for each in client.incidents(name, firing=True)] == [[1]]
    late = "--name", "late", "--start", "latest"
    assert (
        "from record 30000" in command("monitors", "add", "--chip", "--stream", name, *late).stdout
    )


def test_after_a_reset_the_wait_is_for_a_new_alarm(client, monitor, name):
    client.add_monitor(monitor | {"on_alarm": "track"})
    first = client.wait_for_alarm(name, timeout=60)
    client.reset_monitor(name, start=2000)
    assert first.record < 2000 < client.wait_for_alarm(name, timeout=60).record


def test_a_time_with_no_zone_is_local(command, client, lab, name, tmp_path, in_tokyo):
    """The fault begins at 14:42 in Tokyo."""
    began = datetime(2026, 3, 1, 5, 40, tzinfo=UTC).timestamp()
    records = two_qubit_records(0, (HEALTHY, 1000), (BROKEN, 1000))
    append(lab, name, records, times=lambda n: began + 60 * n)
    document = {"stream": name, "observables": [{"pauli": "Y0", "min": 0.5}]}
    (path := tmp_path / f"{name}.json").write_text(
        json.dumps(document | {"start": "2026-03-01 14:41"})
    )
    added = command("monitors", "add", path)
    assert "from record 500" in added.stdout and "14:41:00+09:00" in added.stderr
    alarm = client.wait_for_alarm(name, timeout=60)

    for verb in ("alarms", "incidents"):
        found = command(verb, "--monitor", name, "--since", "2026-03-01T14:00", "--fail-on-alarm")
        assert found.returncode == 3
        assert "read as local time: 2026-03-01 14:00:00+09:00" in found.stderr
    in_utc = command("alarms", "--monitor", name, "--since", "2026-03-01T14:00Z", "--fail-on-alarm")
    assert (in_utc.returncode, "local" in in_utc.stderr) == (0, False)
    for since in (datetime(2026, 3, 1, 14), "2026-03-01", np.datetime64("2026-03-01T05:42")):
        assert client.alarms(name, since=since) == [alarm]
    assert client.alarms(name, until=np.datetime64("2026-03-01T05:41")) == []
    assert client.reset_monitor(name, start=datetime(2026, 3, 1, 14, 43)).start == 1500


def test_a_files_name_reaches_the_terminal_as_text(command, lab, tmp_path):
    odd = tmp_path / "a\x1b]0;title\x07\r\nb"
    (odd.with_suffix(".txt")).write_text("not records")
    for arguments in (
        ("scan", odd.with_suffix(".csv")),
        ("scan", odd.with_suffix(".txt")),
        ("detect", INPUTS / "two.npy", "--monitor", odd.with_suffix(".yaml")),
        ("export", odd.with_suffix(".escd"), "--stream", "pair", "--lab", lab.address),
        ("backup", odd, tmp_path / "copy"),
    ):
        printed = command(*arguments)
        assert "a\\x1b]0;title\\x07\\r\\nb" in printed.stderr
        assert all(map(str.isprintable, (printed.stdout + printed.stderr).split("\n")))
