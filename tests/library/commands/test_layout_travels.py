"""Layout and times, from files to streams, alarms and exports, and back."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

import escd
from escd_shared.client import ArchiveError
from tests.library.samples import INPUTS, put
from tests.support import born
from tests.support.api import append, describe, findings
from tests.support.processes import eventually


@pytest.fixture
def transfer(command, lab):
    def run(verb, path, stream, *flags):
        result = command(verb, path, "--stream", stream, "--lab", lab.address, *flags)
        assert result.returncode == 0, result.stderr
        return result

    return run


def live_alarms(client, stream, monitor):
    client.add_monitor(monitor | {"name": stream, "stream": stream, "start": "earliest"})
    end = client.stream(stream).next_index
    eventually(lambda: client.monitor(stream).cursor == end)
    return client.alarms(monitor=stream)


def test_an_export_keeps_the_chip_and_the_flips(client, command, lab, name, transfer, tmp_path):
    rng, up, down = np.random.default_rng(0), (0, 0, 1), (0, 0, -1)
    records = born.product_records(rng, [up, up, down], 1500)
    chip = {"couplings": [(0, 2)], "physical_qubits": [40, 41, 57], "readout_flips": True}
    append(lab, name, records, **chip)
    monitor = {"observables": [{"each": "edge", "min": -0.5}], "on_alarm": "track"}
    live = live_alarms(client, name, monitor)
    transfer("export", path := tmp_path / "run.escd", name)
    offline = escd.detect(path, monitor)
    assert findings(offline.alarms) == findings(live)
    assert [each.measured_at for each in offline.alarms] == [each.measured_at for each in live]
    for text in (repr(offline), command("alarms", "--monitor", name).stdout):
        assert "Z0 Z2 (device qubits 40, 57) seems below" in text
    assert offline.layout == records.with_layout(**chip).layout
    assert escd.estimate(path, "Z0", readout=[[0.01, 0.05]] * 3)[0].warning is None

    transfer("import", path, f"{name}-copy")
    original, copy = (client.stream(each) for each in (name, f"{name}-copy"))
    assert [getattr(copy, key) for key in chip] == [getattr(original, key) for key in chip]
    assert "does not record" in transfer("export", tmp_path / "run.npz", name).stderr


def test_an_export_says_that_there_were_no_flips(transfer, tmp_path):
    transfer("export", path := tmp_path / "run.escd", "pair")
    assert "had no random readout flips" in escd.estimate(path, "Z0", readout=0.02)[0].warning


def test_circuits_side_by_side_stay_so(client, lab, name, transfer, tmp_path):
    flags = ["--bases", "Z", "--circuits", "side-by-side"]
    transfer("import", INPUTS / "two-circuits-steady.json", name, *flags)
    assert [(each.name, each.bits) for each in client.stream(name).circuits] == [("0", 1), ("1", 1)]
    monitor = {"observables": [{"each": "qubit", "min": -0.5}], "on_alarm": "track"}
    (alarm,) = live_alarms(client, name, monitor)
    assert alarm.suspects[0].place == "circuit 1, qubit 0"
    assert client.estimate(name, "Z1")[0].place == "circuit 1, qubit 0"
    transfer("export", path := tmp_path / "run.escd", name)
    assert findings(escd.detect(path, monitor).alarms) == findings([alarm])
    more, end = escd.read_records(path), describe(lab, name).next_index
    with pytest.raises(ArchiveError, match="other circuits"):
        append(lab, name, more, end, chosen_settings=True, circuits=[("a", 1), ("b", 1)])


def test_detectors_stay_detectors(client, command, name, transfer, tmp_path):
    (path := tmp_path / "shots.b8").write_bytes((INPUTS / "stim-dets.b8").read_bytes() * 16)
    transfer("import", path, name, "--bits", 16)
    live_alarms(
        client,
        name,
        {"observables": [{"each": "qubit", "min": 0}], "on_alarm": "track", "alpha": 1e-3},
    )
    assert client.monitor(name).observable_count == 16
    assert "D0 rose to 100.0%" in command("alarms", "--monitor", name).stdout


@pytest.mark.parametrize("file", ["jobs-newest-first-ids.csv", "shots-newest-first.csv"])
def test_an_import_keeps_the_times(client, name, transfer, file):
    transfer("import", INPUTS / file, name, "--bases", "Z")
    monitor = {"observables": [{"pauli": "Z0", "min": 0.8}], "on_alarm": "track"}
    with pytest.warns(UserWarning, match="reordered"):
        (offline,) = escd.detect(escd.read_records(INPUTS / file, bases="Z"), monitor).alarms
    (live,) = live_alarms(client, name, monitor)
    assert live.record == offline.record
    assert 0 <= (live.measured_at - offline.measured_at).total_seconds() <= 1
    assert live.measured_at.date() == datetime(2026, 1, 1, tzinfo=UTC).date()


def test_a_stream_keeps_the_boundaries_of_uneven_circuits(client, name, transfer, tmp_path):
    ones = np.random.default_rng(0).integers(500, 1500, 60).tolist()
    counts = [["Z", {"0": 4000 - k - (n == 7), "1": k}] for n, k in enumerate(ones)]
    transfer("import", path := put(tmp_path, json.dumps(counts)), name)
    records = escd.read_records(path)
    assert client.estimate(name, "Z0") == escd.estimate(records, "Z0")
    assert client.estimate(name, "Z0", start=6001) == escd.estimate(records[6001:], "Z0")
    assert client.estimate(name, "Z0")[0].stderr == pytest.approx(
        np.std(ones) / 2000 / 60**0.5, rel=0.05
    )
