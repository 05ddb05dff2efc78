"""Each example runs as its README says, and prints what the physics of lab.toml requires."""

import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.api import Api
from tests.support.processes import Service, environment

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    with (
        Service("lab", folder, "--config", EXAMPLES / "lab.toml") as lab,
        Service("verifier", folder, "--lab", lab.address) as verifier,
        Api(verifier.url) as api,
    ):
        api.ready()

        def printed(program):
            command = [sys.executable, EXAMPLES / program, verifier.url]
            done = subprocess.run(command, capture_output=True, text=True, env=environment())
            assert done.returncode == 0, done.stderr
            return done.stdout

        yield printed


def numbers(pattern, text):
    """The values at each `#` of the pattern."""
    found = re.search(re.escape(pattern).replace(r"\#", r"([-+]?[\d.]+)"), text)
    assert found, text
    return [float(group) for group in found.groups()]


@pytest.mark.release
def test_the_witness_shows_entanglement_and_then_its_loss(run):
    def witness(depolarizing):
        return (1 - 3 * (1 - depolarizing) ** 2) / 4

    text = run("entanglement_witness.py")
    early, error = numbers("witness # +- #, entangled", text)
    assert early == pytest.approx(witness(0.05), abs=4 * error)
    assert 10_000 < numbers("alarm at record #", text)[0] < 20_000
    late, changepoint = numbers("near # since record #", text)
    assert late == pytest.approx(witness(0.6), abs=0.06)
    assert changepoint == pytest.approx(10_000, abs=1000)
    assert run("entanglement_witness.py") == text


def test_the_energy_alarms_only_once_it_is_out_of_range_and_about_when_planned(run):
    text = run("energy_drift.py")
    [planned], [record] = numbers("about # rounds", text), numbers("alarm at record #", text)
    assert planned / 2 < record - 40_000 < planned * 2
    energy, changepoint = numbers("near # since record #", text)
    assert energy == pytest.approx(-2 * math.cos(1.16) - math.sin(1.16), abs=0.15)
    assert changepoint == pytest.approx(40_000, abs=1500)


def test_the_archive_gives_up_a_stray_phase(run):
    text = run("yesterdays_archive.py")
    baseline = [numbers(f"{pauli} #", text)[0] for pauli in ("Z0", "X1", "Z1", "X2", "Y2")]
    assert baseline == pytest.approx([-1, math.sin(1), math.cos(1), 1, 0], abs=0.07)
    record, changepoint = numbers("alarm at record #: Y2 moved near record #", text)
    assert 30_000 < record < 34_000
    assert changepoint == pytest.approx(30_000, abs=500)
    after, error = numbers("run: Y2 # +- #", text)
    assert after == pytest.approx(0.99 * math.sin(0.5), abs=4 * error)


def test_the_bad_qubit_is_named(run):
    alarm, first_suspect, *_ = run("bad_qubit.py").splitlines()
    assert 1000 < numbers("alarm at record #", alarm)[0] < 1600
    qubit, _, changepoint = numbers("qubit #: X near # since record #", first_suspect)
    assert qubit == 17
    assert changepoint == pytest.approx(1000, abs=100)


def test_the_ghz_fidelity_decays_to_an_alarm(run):
    text = run("ghz_fidelity.py")
    for start, dephasing in ((0, 0.005), (1000, 0.03)):
        fidelity, error = numbers(f"from record {start}: fidelity # +- #", text)
        assert fidelity == pytest.approx((1 + (1 - dephasing) ** 6) / 2, abs=4 * error)
    record, changepoint = numbers("alarm at record #: below 0.9 since about record #", text)
    assert 1000 < changepoint < record
    assert 2000 < record < 4500


def test_three_kinds_of_fault_are_told_apart(run):
    text = run("three_faults.py")
    found = re.findall(r"record (\d+): (.*) \(", text)
    assert [(int(record) // 20_000 * 20_000, verdict) for record, verdict in found] == [
        (60_000, "a coherent drift"),
        (140_000, "decoherence"),
        (220_000, "bad readout"),
    ]
    assert "(fidelity, purity, readout 1 fired)" in text


def test_the_readme_lists_every_example():
    readme = (EXAMPLES / "README.md").read_text()
    files = [path.name for path in EXAMPLES.iterdir() if path.suffix in (".py", ".toml")]
    assert [name for name in files if f"({name})" not in readme] == []
