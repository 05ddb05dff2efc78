import csv
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from escd._commands import app
from escd_shared.errors import EscdError
from escd_studies.catalogue import choose
from escd_studies.hamiltonian import energy_jump

NAMES = list(choose("all", energy_jump()))


def study(*arguments):
    return CliRunner().invoke(app, ["study", *map(str, arguments)], catch_exceptions=False)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.release
def test_all_writes_every_figure_and_table(tmp_path, monkeypatch):
    monkeypatch.setattr("escd_studies.evidence._MOST_RECORDS", 50_000)
    monkeypatch.setattr("escd_studies.probes._CHIP", "line-3")
    monkeypatch.setattr("escd_studies.probes._TWIN", "line-3")
    out = tmp_path / "new" / "folder"
    result = study("all", "--out", out, "--runs", 1)
    assert (result.exit_code, result.stderr) == (0, "")
    assert [len(rows(out / f"scan-{each}.csv")) for each in ("validity", "power")] == [8, 7]
    assert [row["one_right_incident"] for row in rows(out / "probes-faults.csv")] == ["1"] * 7
    assert [len(rows(out / f"noise-{each}.csv")) for each in ("bursts", "phases")] == [4, 9]
    for name in set(NAMES) - {"scan", "probes", "noise"}:
        assert imread(out / f"{name}.png")[..., :3].std() > 0.05
        assert len(rows(out / f"{name}-runs.csv")) == len(rows(out / f"{name}-summary.csv")) > 0
        assert str(out / f"{name}.png") in result.stdout


def test_the_summary_follows_from_the_runs(tmp_path):
    study("one-observable", "--out", tmp_path, "--runs", 3)
    runs, summaries = (rows(tmp_path / f"one-observable-{end}.csv") for end in ("runs", "summary"))
    assert any(run["outcome"] == "capped" for run in runs)
    for summary in summaries:
        own = [r for r in runs if all(r[k] == summary[k] for k in ("panel", "case", "method"))]
        ends = [run["outcome"] for run in own]
        counts = [int(summary[column]) for column in ("runs", "early", "capped")]
        assert counts == [3, ends.count("early"), ends.count("capped")]
        delays = [int(run["rounds"]) for run in own if run["outcome"] != "early"]
        assert float(summary["mean"]) == pytest.approx(np.mean(delays), rel=1e-5)


def test_without_matplotlib_a_seed_still_fixes_the_csv(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    written = []
    for folder, seed in (("a", 7), ("b", 7), ("c", 8)):
        result = study("local-vs-joint", "--out", tmp_path / folder, "--runs", 1, "--seed", seed)
        assert "escd[plot]" in result.stderr
        written.append((tmp_path / folder / "local-vs-joint-runs.csv").read_bytes())
    assert written[0] == written[1] != written[2]
    assert not list(tmp_path.rglob("*.png"))


def test_an_unknown_name_and_the_help_list_the_studies(tmp_path):
    with pytest.raises(EscdError) as refusal:
        study("figure-9", "--out", tmp_path / "out")
    described = "".join(study("--help").stdout.split())
    assert all(name in str(refusal.value) and name in described for name in NAMES)
    assert not (tmp_path / "out").exists()


def test_states_that_a_study_would_ignore_are_refused(tmp_path):
    with pytest.raises(EscdError, match="apply only to"):
        study("betting", "--out", tmp_path, "--changed", "0" * 12)


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(EscdError, match=r"cannot write to .*file"):
        study("betting", "--out", tmp_path / "file")
