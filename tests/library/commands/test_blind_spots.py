"""Files whose truth is known, and that a look at single qubits or single shots gets wrong."""

import json

import numpy as np
import pytest

import escd
from tests.library.samples import INPUTS

pytestmark = pytest.mark.filterwarnings("ignore:.*how many bits a shot has")


@pytest.mark.parametrize(
    ("name", "bases", "record", "words"),
    [
        ("ghz13.npy", "Z", 10_000, ", qubit 12: Z11 Z12 went from 0.96"),
        ("ghz12.npy", "Z", 10_000, ", qubit 11: Z"),
        ("ghzx.npy", "X", 10_000, ", all 4 qubits: parity X went from 1.0"),
        ("meas.01", None, 10_000, ", D3: Z"),
        ("run.dets", None, 5000, ", L0: the rate of L0 went from (0.08"),
    ],
)
def test_the_scan_names_the_fewest_qubits(name, bases, record, words):
    found = escd.scan(escd.read_records(INPUTS / name, bases=bases))
    (event,) = found.events
    assert (event.record, found.in_blocks) == (pytest.approx(record, abs=10), [])
    assert found.lines()[0].startswith("The results changed") and words in found.lines()[1]


def test_the_preset_takes_the_neighbours_and_the_parity_of_a_stim_file():
    alarms = escd.detect(INPUTS / "meas.01", {"preset": "chip"}).alarms
    assert {each.suspects[0].observable for each in alarms} == {"Z2 Z3", "parity Z"}
    assert [each.changepoint for each in alarms] == pytest.approx([10_000] * 2, abs=10)


def test_shots_that_repeat_are_steady_and_the_scan_says_that_it_counted_blocks():
    found = escd.scan(escd.read_records(INPUTS / "no_reset.npy", bases="Z"))
    assert (found.changed, found.in_blocks) == (False, ["Z0"])
    assert "blocks of shots were counted" in found.lines()[-1]


def test_with_no_usual_level_the_user_chooses_which_to_keep(command, tmp_path):
    scan = "scan", INPUTS / "bad.npy", "--bases", "Z", "--keep", (mask := tmp_path / "keep.npy")
    asked = command(*scan)
    assert (asked.returncode, mask.exists()) == (2, False)
    assert "Level 0 has 40%" in asked.stderr and "Level 1 has 60%" in asked.stderr
    assert "use 0 to 1" in command(*scan, "--level", 2).stderr
    assert command(*scan, "--level", 0).returncode == 0
    assert np.array_equal(np.load(mask), np.arange(20_000) < 8000)


def test_three_circuits_of_counts_give_their_fidelity(command):
    done = command("estimate", INPUTS / "bell3.json", "--observables", INPUTS / "F.yaml", "--json")
    (fidelity,) = json.loads(done.stdout)["items"]
    assert (fidelity["mean"], fidelity["verdict"]) == (pytest.approx(0.9725), "met")
