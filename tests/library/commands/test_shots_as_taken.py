"""Jobs with several circuits and real times, and providers' files, through the verbs."""

import json
import re

import numpy as np
import pytest
import stim
from typer.testing import CliRunner

from escd._commands import app
from escd_shared.errors import InputError
from tests.library.samples import INPUTS, put

Z = ["--bases", "Z"]


def escd(verb, name, *flags):
    arguments = map(str, [verb, INPUTS / name, *flags])
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def detected(name, *flags):
    result = escd("detect", name, *Z, "--monitor", INPUTS / "z0.yaml", "--json", *flags)
    return json.loads(result.stdout)


def summary(found):
    return [(a["record"], a["changepoint"], a["resolved_record"]) for a in found["alarms"]]


def test_one_circuit_repeated_is_one_lasting_change():
    found = detected("ibm-four-pubs.json", "--circuits", "interleaved")
    assert summary(found) == summary(detected("ibm-four-pubs-in-time-order.txt"))
    assert (summary(found), found["warnings"]) == ([(2175, 2008, None)], [])


def test_a_monitor_of_one_circuit_does_not_pass_over_the_others():
    with pytest.raises(InputError, match=r"4 circuits.*first alone.*--circuits interleaved"):
        detected("ibm-four-pubs.json")
    asked = detected("ibm-four-pubs.json", "--circuits", "in-order")
    assert (len(summary(asked)), asked["warnings"]) == (4, [])


def test_steady_jobs_raise_no_alarm():
    found = detected("two-circuits-steady.json", "--circuits", "side-by-side")
    assert (found["alarms"], found["records"]) == ([], 600)
    assert found["layout"] == {"circuits": [["0", 1], ["1", 1]]}
    assert detected("registers-reordered.json")["alarms"] == []


def test_side_by_side_the_output_names_circuit_and_qubit(tmp_path):
    monitor = put(tmp_path, "observables: [{each: qubit, min: -0.5}]", "m.yaml")
    flags = [*Z, "--circuits", "side-by-side"]
    alarms = escd("detect", "two-circuits-steady.json", *flags, "--monitor", monitor).stdout
    assert "Z1 (circuit 1, qubit 0) seems below its min" in alarms
    table = escd("estimate", "pygsti-series.txt", *flags, "--pauli", "Z0", "--pauli", "Z1").stdout
    assert re.findall(r"\(circuit (\d), qubit 0\) +(\S+)", table) == [("0", "1"), ("1", "0")]


@pytest.mark.parametrize(
    ("name", "changepoint", "measured_at"),
    [
        ("jobs-newest-first-ids.csv", 5000, "2026-01-01T05:00:00Z"),
        ("shots-newest-first.csv", 200, "2026-01-01T00:06:23Z"),
    ],
)
def test_what_is_listed_newest_first_is_still_firing(name, changepoint, measured_at):
    found = detected(name)
    (alarm,) = found["alarms"]
    assert alarm["changepoint"] == pytest.approx(changepoint, abs=1)
    assert (alarm["measured_at"], alarm["resolved_record"]) == (measured_at, None)
    assert "reordered" in found["warnings"][0]


def test_an_alarm_has_the_time_of_its_execution_span():
    (alarm,) = detected("ibm-with-spans.json")["alarms"]
    assert alarm["measured_at"] == "2026-01-01T00:00:01Z"


VALUES = {
    "stim-dets.01": -1,
    "stim-dets.b8 --bits 16": -1,
    "stim-dets.dets": -1,
    "stim-dets.01 --qubit-order big": -1,
    "braket-counts.json --qubit-order big": -1,
    "braket-results.json": -1,
    "quantinuum-result.json --qubit-order little": -1,
    "quantinuum-two-registers.json --qubit-order little": -1,
    "iqm-measurements.json": -1,
    "nested-bits.json": -1,
    "backend-result.json": -1,
    "hex-memory.json": -1,
    "hex-counts.json": -1,
    "index-column.csv": -1,
    "timestamp-column.csv": -1,
    "jobs-shots-qubits.npy": -1,
    "one-qubit-flat.npy": -1,
    "two-registers-memory.json": -1,
    "two-registers-memory.txt": 1,
    "wide-1200.npy": 1,
    "pygsti-timestamped.txt": -0.5,
}


@pytest.mark.parametrize(("arguments", "value"), VALUES.items())
def test_the_value_of_z0(tmp_path, arguments, value):
    wanted = put(tmp_path, '[{"pauli": "Z0"}]', "z0.json")
    result = escd("estimate", *arguments.split(), *Z, "--observables", wanted, "--json")
    assert json.loads(result.stdout)["items"][0]["mean"] == value


def test_the_notice_of_the_qubit_order_is_true():
    def notice(name):
        return escd("estimate", name, *Z, "--pauli", "Z0").stderr

    assert "qubit 0 first" in notice("two-registers-memory.txt")
    assert "rightmost" not in notice("two-registers-memory.txt")
    assert re.search("rightmost.*Braket or Stim", notice("braket-counts.json"))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("ionq-histogram.json", "holds probabilities, not shots"),
        ("t1-history.csv", "a table of values, and not of shots.*escd scan"),
        ("stim-dets.b8", "pass --bits"),
    ],
)
def test_refusals_name_what_the_file_holds(name, cause):
    with pytest.raises(InputError, match=cause):
        escd("estimate", name, *Z, "--pauli", "Z0")


def test_a_sum_on_alternating_circuits_needs_no_flag(tmp_path):
    energy = {"terms": json.loads((INPUTS / "ising.json").read_text())}
    path = INPUTS / "ising-grouped.json"

    def alarms(observable, **options):
        monitor = {"observables": [observable], "alpha": 1e-3} | options
        flags = "--monitor", put(tmp_path, json.dumps(monitor), "m.json"), "--json"
        found = json.loads(escd("detect", path, *flags).stdout)
        assert found["unwatched"] == []
        return found["alarms"]

    # The energy is −4.5, but −3.3 from record 16,000 to 20,000.
    for (alarm,) in (
        alarms(energy | {"max": -4}),
        alarms(energy | {"tolerance": 0.3}, baseline={"records": 10_000}),
    ):
        assert (alarm["changepoint"], alarm["record"]) == (16_000, 17_999)
        assert alarm["suspects"][0]["estimate"] == pytest.approx(-3.3, abs=0.15)
    with pytest.raises(InputError, match="its circuits alternate X and Z"):
        alarms({"purity": [0], "min": 0.6})


def test_detectors_are_spoken_of_by_their_rates(tmp_path):
    rates = np.full((60_000, 120), 0.038)
    rates[30_000:, 115] = 0.08
    events = np.random.default_rng(0).random(rates.shape) < rates
    path = tmp_path / "run.b8"
    stim.write_shot_data_file(data=events, path=path, format="b8", num_detectors=120)
    document = "{baseline: {records: 30000}, observables: [{each: qubit, tolerance: 0.01}]}"
    result = escd("detect", path, "--bits", 120, "--monitor", put(tmp_path, document, "m.yaml"))
    before, after = re.search(r"D115 rose from (\S+)% to (\S+)%", result.stdout).groups()
    assert float(before) == pytest.approx(100 * events[:30_000, 115].mean(), abs=0.051)
    assert float(after) == pytest.approx(8, abs=1.5)
    assert "gave 120 ranges, and left out 0" in result.stdout
    assert "below its min" not in result.stdout
    table = escd("estimate", path, "--bits", 120, "--pauli", "Z3").stdout
    assert f"rate {100 * events[:, 3].mean():.3g}%" in table


def test_numbered_paulis_go_with_either_qubit_order():
    arguments = "estimate", "quantinuum-qsys-bitstrings.json", *Z, "--qubit-order", "big", "--json"
    assert json.loads(escd(*arguments, "--pauli", "Z0").stdout)["items"][0]["mean"] == -1
    with pytest.raises(InputError, match="number the qubits"):
        escd(*arguments, "--pauli", "IIIIZ")
