"""The widest streams and the largest monitors, through a real lab and verifier."""

import numpy as np
import pytest

import escd
from escd._transfer.draw import Draw
from escd_shared.records import Records
from tests.support.api import append
from tests.support.chips import grid
from tests.support.processes import eventually


def measured(seed, settings, broken=None):
    """The bits of |0…0>, but for one qubit that is in |1>."""
    bits = np.random.default_rng(seed).integers(0, 2, settings.shape, dtype=np.uint8)
    return np.where(settings == 2, np.arange(settings.shape[1]) == broken, bits)


def suspects(client, name, cursor):
    eventually(lambda: [each.cursor for each in client.monitors()] == [cursor])
    return {alarm.suspects[0].observable for alarm in client.alarms(name)}


@pytest.mark.release
def test_every_pauli_of_16384_recorded_qubits_is_watched(client, lab, name, tmp_path):
    with escd.Recorder(name, 16_384, lab=lab.address, spool=tmp_path) as recorder:
        draw = f"random-1024x16384-{'0' * 32}"
        settings = Draw.of(draw, recorder.shape, None, False).settings
        recorder.append(draw, measured(1, settings, broken=16_383))
    observables = [{"each": "qubit", "min": -0.2}]
    monitor = {"name": name, "stream": name, "observables": observables, "start": 0}
    added = client.add_monitor(monitor | {"on_alarm": "track"})
    assert added.observable_count == 49_152
    assert suspects(client, name, 1024) == {"Z16383"}
    dense, indexed = "-Z" + "I" * 16_383, " ".join(f"I{q}" for q in range(16_383)) + " Z16383"
    labels = [{"pauli": dense}, {"pauli": indexed}]
    assert [each.mean for each in client.estimate(name, labels, method="matched")] == [1, -1]


@pytest.mark.release
def test_a_chip_of_32_by_32_learns_and_names_a_broken_qubit(command, client, lab, name):
    settings = np.random.default_rng(2).integers(0, 3, (4096, 1024), dtype=np.uint8)
    bits = np.vstack([measured(3, settings[:1000]), measured(4, settings[1000:], broken=528)])
    append(lab, name, Records.from_pennylane(bits, settings), couplings=grid(32, 32))
    options = "--stream", name, "--baseline", 1000, "--start", "earliest"
    assert "learns 20934 healthy ranges" in command("monitors", "add", "--chip", *options).stdout
    edges = {"Z496 Z528", "Z527 Z528", "Z528 Z529", "Z528 Z560"}
    assert suspects(client, name, 4096) == {"Z528", *edges}
