import io
import json
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import escd
from escd import _progress
from escd._commands import app
from tests.library.samples import as_csv, put
from tests.support import born

matplotlib.use("agg")

NAME = r"y $\oops$"
MONITOR = {
    "observables": [{"pauli": "Z1", "max": 0}, {"name": NAME, "pauli": "Y0", "min": 0.5}],
    "alpha": 1e-6,
}


def changing(rounds, shots=1):
    """Y0 falls from 0.8 to 0 halfway."""
    rng = np.random.default_rng(3)
    states = ([(0, 0.8, 0), (0, 0, -1)], [(0, 0, 0), (0, 0, -1)])
    return escd.Records.concatenate(
        [born.product_records(rng, s, rounds // 2, shots) for s in states]
    )


RECORDS = changing(12_000)


def found(result):
    return [(alarm.record, alarm.log_statistic, alarm.suspects) for alarm in result.alarms]


@pytest.mark.parametrize("options", [{"on_alarm": "stop"}, {"on_alarm": "restart", "holdoff": 700}])
@pytest.mark.parametrize("records", [RECORDS, changing(120, 100)], ids=["single shots", "rounds"])
def test_a_trace_follows_the_run_and_changes_nothing(records, options):
    plain = escd.detect(records, MONITOR | options)
    result = escd.detect(records.split(777), MONITOR | options, trace=True)
    assert (found(result), plain.trace) == (found(plain), None)
    table = result.trace.to_pandas().set_index("record")
    assert table.index.is_monotonic_increasing
    assert 50 < len(table) < 500
    crossings = table.index[table.log_statistic >= result.log_threshold]
    assert list(crossings) == [alarm.record for alarm in result.alarms] != []
    before = table[table.index < 6000].dropna(subset=NAME)
    assert np.average(before[NAME], weights=before.rounds) == pytest.approx(0.8, abs=0.06)
    assert set(table.Z1.dropna()) == {-1}


def test_alarms_as_text_and_tables():
    result = escd.detect(RECORDS, MONITOR | {"on_alarm": "restart"})
    first, records = result.alarms[0], [alarm.record for alarm in result.alarms]
    head, line, *rest = repr(result).splitlines()
    assert head.startswith(f"{len(records)} alarms in 12000 records")
    assert line.startswith(f"Alarm at record {first.record}: {NAME} seems below its min")
    assert len(rest) <= 11
    assert rest[-1].startswith(f"Incident at record {first.record}, on qubit 0: cause unknown")
    table = result.to_pandas()
    assert (list(table.record), table.observable[0]) == (records, NAME)
    assert table.estimate[0] == first.suspects[0].estimate
    raw = pd.DataFrame(list(result.alarms))
    assert (list(raw.record), raw.suspects[0][0]["side"]) == (records, "min")
    assert list(escd.detect(RECORDS[:100], MONITOR).to_pandas().columns) == list(table.columns)


def test_the_picture_has_the_suspect_first_with_its_values(tmp_path):
    monitor = MONITOR | {"on_alarm": "restart"}
    result = escd.detect(RECORDS, monitor, trace=True)
    _, suspect, other = result.plot(tmp_path / "run.svg").axes
    assert (suspect.get_title("left"), other.get_title("left")) == (NAME, "Z1")
    records, means = suspect.lines[0].get_data()
    assert np.mean(means, where=records < 6000) == pytest.approx(0.8, abs=0.06)
    assert np.mean(means, where=records > 6000) == pytest.approx(0, abs=0.08)
    assert len(result.plot(observables=["Z1"]).axes) == 2
    assert len(escd.detect(RECORDS, monitor).plot().axes) == 1
    with pytest.raises(escd.InputError, match="none named 'X0'"):
        result.plot(observables="X0")


def test_estimates_and_plans(tmp_path):
    estimates = escd.estimate(RECORDS, MONITOR["observables"])
    assert repr(estimates).splitlines()[2].startswith(f"{NAME}  ")
    assert list(estimates.to_pandas()["mean"]) == [each.mean for each in estimates]
    drawn = estimates.plot(tmp_path / "means.png").axes[0].lines[0]
    assert list(drawn.get_xdata()) == [each.mean for each in estimates]
    plan = escd.plan(MONITOR["observables"], violation=0.2)
    assert str(plan) == repr(plan)
    assert f"about {plan.delay_rounds:,.0f} rounds" in repr(plan)
    assert plan.delay_rounds in list(plan.to_pandas().delay_rounds)
    assert plan.plot().axes[0].lines[0].get_xdata()[0] == plan.ensembles[0].delay_rounds


def test_the_client_gives_the_same_kinds(client, monitor, name, records):
    client.add_monitor(monitor)
    alarm = client.wait_for_alarm(name, timeout=90)
    assert list(client.alarms(name).to_pandas().record) == [alarm.record]
    live, offline = client.trace(name), escd.detect(records, monitor, trace=True).trace
    assert live.observables == offline.observables
    for trace in (live, offline):
        table = trace.to_pandas()
        assert (table.record.iloc[-1], table.rounds.sum()) == (alarm.record, alarm.record + 1)
    assert list(client.estimate("pair", "Y0").to_pandas().name) == ["Y0"]


def test_the_command_draws_the_picture(tmp_path):
    files = [put(tmp_path, as_csv(RECORDS)), "--monitor", put(tmp_path, json.dumps(MONITOR), "m")]

    def run(picture):
        arguments = ["detect", *files, "--json", "--plot", tmp_path / picture]
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)

    assert "trace" not in json.loads(run("run.png").stdout)
    escd.detect(RECORDS, MONITOR, trace=True).plot(tmp_path / "same.png")
    assert (tmp_path / "run.png").read_bytes() == (tmp_path / "same.png").read_bytes()
    with pytest.raises(escd.InputError, match="end its name in"):
        run("run.csv")


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_progress_to_a_person_only(monkeypatch, tmp_path, terminal):
    monkeypatch.setattr(sys, "stderr", shown := io.StringIO())
    monkeypatch.setattr(shown, "isatty", lambda: terminal)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    escd.detect(escd.read_records(put(tmp_path, as_csv(RECORDS[:900]))), MONITOR)
    for words in ("read 100% of records", "900 of 900 records"):
        assert (words in shown.getvalue()) == terminal
