import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import escd

INPUTS = Path(__file__).parents[1] / "inputs"
START = datetime(2026, 3, 1, tzinfo=UTC).timestamp()


@pytest.fixture
def jobs(tmp_path):
    """Twenty jobs of 500 shots, a minute apart. Qubit 1 is bad in jobs 12 to 14."""
    rates = np.full((20, 500, 3), 0.02)
    rates[12:15, :, 1] = 0.4
    bits = (np.random.default_rng(1).random(rates.shape) < rates).reshape(-1, 3)
    np.savez(path := tmp_path / "jobs.npz", bits=bits, job_times=START + 60 * np.arange(20))
    return path


def test_a_file_gives_lines_a_mask_a_picture_and_an_exit_code(command, jobs, tmp_path):
    mask, picture = tmp_path / "keep.npy", tmp_path / "scan.png"
    found = command("scan", jobs, "--bases", "Z", "--keep", mask, "--plot", picture)
    lines = found.stdout.splitlines()
    assert (found.returncode, len(lines)) == (0, 7)
    assert "qubit 1: Z1 went from 0.9" in lines[1] and "2026-03-01 00:12:00" in lines[2]
    assert (np.load(mask) != np.repeat([True, False, True], [6000, 1500, 2500])).sum() < 15
    assert imread(picture)[..., :3].std() > 0.05
    failing = "scan", jobs, "--bases", "Z", "--fail-on-change"
    codes = [command(*failing, "--stop", stop).returncode for stop in (7000, 6000, 4)]
    assert codes == [3, 0, 1]


def test_json_has_the_files_indices_and_times(command, jobs):
    found = json.loads(command("scan", jobs, "--bases", "Z", "--start", 2000, "--json").stdout)
    change = found["changes"][0]
    assert (found["changed"], found["start"], change["observable"]) == (True, 2000, "Z1")
    assert change["earliest"] < 6000 < change["latest"]
    assert (change["earliest_at"], change["latest_at"]) == (
        "2026-03-01T00:11:00Z",
        "2026-03-01T00:12:00Z",
    )
    assert [each["place"] for each in found["events"]] == ["qubit 1"] * 2


def test_a_jobs_circuits_lie_side_by_side_unless_told(command):
    scan = "scan", INPUTS / "two-circuits-steady.json", "--bases", "Z", "--fail-on-change"
    default, told = command(*scan), command(*scan, "--circuits", "in-order")
    assert (default.returncode, told.returncode) == (0, 3)
    assert "side-by-side" in default.stderr and "warning" not in default.stderr


@pytest.mark.parametrize(
    ("header", "row", "changed"),
    [
        ("job,circuit,bits", lambda at: f"{at // 400},{at // 200 % 2},{at // 200 % 2}", False),
        ("job,circuit,bits", lambda at: f"0,{at // 600},{at // 600}", False),
        ("circuit,bits", lambda at: f"{at // 200 % 2},{at // 200 % 2}", False),
        ("circuit,bits", lambda at: f"{at // 200},{at // 600}", True),
    ],
)
def test_a_tables_circuits_lie_side_by_side_if_they_recur_or_share_a_job(
    command, tmp_path, header, row, changed
):
    (path := tmp_path / "shots.csv").write_text("\n".join([header, *map(row, range(1200))]))
    found = json.loads(command("scan", path, "--bases", "Z", "--json").stdout)
    assert (found["changed"], found["stop"]) == (changed, 1200 if changed else 600)


def test_circuits_in_two_bases_are_one_state(command, tmp_path):
    circuits = json.loads((INPUTS / "ising-grouped.json").read_text())
    rows = [
        f"{at // 2},{at % 2},{each['basis']},{bits},{count}"
        for at, each in enumerate(circuits)
        for bits, count in each["counts"].items()
    ]
    (path := tmp_path / "jobs.csv").write_text("\n".join(["job,circuit,basis,bits,count", *rows]))
    given = json.loads(
        command("scan", path, "--observables", INPUTS / "ising.json", "--json").stdout
    )
    assert [each["record"] for each in given["changes"]] == [15_000, 20_000]
    unasked = json.loads(command("scan", path, "--json").stdout)
    assert [each["record"] for each in unasked["events"]] == [15_000, 20_000]


def test_a_stream_gives_what_its_records_do(command, records, lab, monkeypatch):
    expected = escd.scan(records[500:2500], first_index=500)
    stretch = "scan", "--stream", "pair", "--json", "--stop", 2500
    by_verifier = command(*stretch, "--last", 2000)
    monkeypatch.delenv("ESCD_URL")
    for found in (by_verifier, command(*stretch, "--start", 500, "--lab", lab.address)):
        reply = json.loads(found.stdout)
        assert reply["p_value"] == expected.p_value < 1e-6
        assert [each["record"] for each in reply["changes"]] == [c.record for c in expected.changes]
    timed = command(*stretch, "--start", "2001-01-01", "--lab", lab.address)
    assert json.loads(timed.stdout)["start"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "FILE or --stream"),
        (["FILE"], "--bases Z"),
        (["FILE", "--bases", "Z", "--risk", 2], "risk"),
        (["FILE", "--bases", "Z", "--keep", "mask.csv"], ".npy"),
        (["FILE", "--bases", "Z", "--last", 5], "--stream"),
        (["--stream", "pair", "--bases", "Z"], "go with a FILE"),
        (["--stream", "pair", "--start", "soon"], "ISO time"),
        (["--stream", "pair", "--stop", 10**6], "the archive holds"),
        (["--stream", "other"], "other"),
    ],
)
def test_bad_input_names_its_cause(command, jobs, arguments, cause):
    found = command("scan", *(jobs if each == "FILE" else each for each in arguments))
    assert (found.returncode, found.stdout, cause in found.stderr) == (2, "", True)


def test_the_mask_never_replaces_the_records(command, tmp_path):
    np.save(path := tmp_path / "bits.npy", np.zeros((100, 2), int))
    assert command("scan", path, "--bases", "Z", "--keep", path).returncode == 2
    assert np.load(path).shape == (100, 2)


@pytest.mark.parametrize(("width", "panels"), [(1, 1), (4, 5), (300, 4)])
def test_the_picture_and_the_table(width, panels, tmp_path):
    bits = np.random.default_rng(width).random((1000, width)) < 0.1
    bits[600:, 0] = True
    found = escd.scan(escd.Records.from_shots(bits))
    figure = found.plot(tmp_path / "scan.png")
    assert len(figure.axes) == panels
    assert any(axes.get_title("left") == "Z0" and axes.containers for axes in figure.axes)
    assert found.to_pandas().loc[0, ["observable", "record"]].tolist() == [
        "Z0",
        pytest.approx(600, abs=2),
    ]
    with pytest.raises(escd.InputError, match="'X0'"):
        found.plot(observables="X0")
