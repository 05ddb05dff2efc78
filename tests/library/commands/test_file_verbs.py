"""`escd import`, `export`, `detect` and `estimate`, with a real lab."""

import json
import os
import pty
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pennylane as qml
import pytest
from typer.testing import CliRunner

from escd import Records, read_records
from escd._commands import app
from escd._record_files import record_file, text_blocks
from escd._record_files.record_file import RecordFile
from escd._transfer.blocking_archive import BlockingArchive
from escd._transfer.importing import append_missing
from escd._transfer.staged import Staged
from escd_shared import batch
from escd_shared.address import Address
from escd_shared.client import Credentials
from escd_shared.errors import EscdError, InputError
from tests.library.samples import (
    FORMATS,
    INPUTS,
    arrays,
    as_csv,
    as_export,
    as_npz,
    put,
    random_records,
    saved,
)
from tests.support import born
from tests.support.processes import ESCD, environment, eventually, free_port, run_escd

MONITOR = {
    "observables": [{"name": "[b]y", "pauli": "Y0", "min": 0.5}, {"pauli": "Z2", "max": 0}],
    "alpha": 1e-5,
    "on_alarm": "restart",
}


def escd(*arguments):
    """In this process, which spares each call the start-up."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def drifting(shots=1):
    """Qubit 0 leaves |+i> after 600 rounds."""
    rng, rest = np.random.default_rng(7), [(1, 0, 0), (0, 0, -1)]
    phases = [([(0, 1, 0), *rest], 600), ([(0.8, -0.6, 0), *rest], 400)]
    return Records.concatenate([born.product_records(rng, *phase, shots) for phase in phases])


class Stream:
    def __init__(self, lab):
        self.name = f"s{uuid.uuid4().hex}"
        self.flags = ["--stream", self.name, "--lab", lab.address]
        self.address = Address.parse(lab.address, "lab")

    def archive(self):
        return BlockingArchive(self.address, Credentials())

    def batches(self):
        with self.archive() as archive:
            found = archive.find(self.name)
            return found and list(archive.batches(found.stream, 0, found.stream.next_index))

    def records(self):
        return Records.concatenate([batch.decode(each) for each in self.batches()])

    def feed(self, path, report=lambda _: None):
        with self.archive() as archive, path.with_name(uuid.uuid4().hex).open("w+b") as spool:
            with RecordFile(path) as file:
                staged = Staged(file, spool)
            return append_missing(archive, self.name, staged, allow_nonrandom=False, report=report)


@pytest.fixture
def stream(lab):
    return Stream(lab)


@pytest.fixture
def monitor(tmp_path):
    return put(tmp_path, json.dumps(MONITOR), "monitor.json")


def test_the_same_records_are_imported_once_whatever_their_format(tmp_path, stream):
    earlier, records, later = (random_records(200, 3, seed) for seed in range(3))
    for each in (earlier, records, later):
        result = escd("import", put(tmp_path, as_csv(each)), *stream.flags)
        assert result.stdout.startswith("Imported 200 records")
        assert result.stderr == ""
    for write in FORMATS.values():
        again = escd("import", put(tmp_path, write(records)), *stream.flags)
        assert "200 were there already" in again.stdout
    assert stream.records() == Records.concatenate([earlier, records, later])


def test_an_interrupted_import_resumes_in_another_format_after_another_import(tmp_path, stream):
    records, other = random_records(300, 3), random_records(70, 3, seed=1)

    def interrupt(share):
        if share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        stream.feed(put(tmp_path, as_export(records)), interrupt)
    assert stream.records() == records[:100]
    stream.feed(put(tmp_path, as_csv(other)))
    assert stream.feed(put(tmp_path, as_npz(records))) == 200
    assert stream.records() == Records.concatenate([records[:100], other, records[100:]])


def test_a_producer_that_writes_in_between_costs_no_record(tmp_path, stream):
    records, other = random_records(100, 3), random_records(70, 3, seed=1)
    second = put(tmp_path, as_csv(other), "other")
    assert (
        stream.feed(put(tmp_path, as_export(records)), lambda done: done and stream.feed(second))
        == 100
    )
    assert stream.records() == Records.concatenate([records[:50], other, records[50:]])


def test_two_runs_of_one_import_at_once(tmp_path, stream):
    records = random_records(600, 3)
    path = put(tmp_path, as_export(records, rounds=20))
    with ThreadPoolExecutor() as pool:
        assert sum(pool.map(stream.feed, [path, path])) == 600
    assert stream.records() == records


def test_a_file_that_has_grown_is_not_imported_twice(tmp_path, stream):
    records = random_records(300, 3)
    escd("import", put(tmp_path, as_csv(records[:120])), *stream.flags)
    path = put(tmp_path, as_csv(records))
    with pytest.raises(InputError, match="pass --start 120"):
        escd("import", path, *stream.flags)
    escd("import", path, "--start", 120, *stream.flags)
    assert "300 were there already" in escd("import", path, *stream.flags).stdout
    assert stream.records() == records


def test_a_refused_file_leaves_the_lab_untouched(tmp_path, stream):
    good = as_csv(random_records(1000, 600))
    result = run_escd("import", put(tmp_path, good + "XQ,01\n"), *stream.flags)
    assert (result.returncode, result.stdout) == (2, "")
    assert "line 1002" in result.stderr
    assert "Traceback" not in result.stderr
    path = put(tmp_path, good + good.splitlines(keepends=True)[-1] * 50)
    assert stream.batches() is None
    escd("import", put(tmp_path, as_csv(random_records(1000, 600, seed=5)), "first"), *stream.flags)
    with pytest.raises(InputError, match="--allow-nonrandom"):
        escd("import", path, *stream.flags)
    assert len(stream.records()) == 1000

    escd("import", path, "--allow-nonrandom", *stream.flags)
    with pytest.raises(InputError, match=r"has 600 qubits.* but the file has 3 qubits"):
        escd("import", put(tmp_path, as_csv(random_records(9, 3))), *stream.flags)
    assert len(stream.records()) == 2050


def test_files_that_only_the_lab_finds_not_random_mark_the_stream(tmp_path, stream):
    for shot in range(32):
        escd("import", put(tmp_path, as_csv(Records.from_shots([f"{shot:05b}"]))), *stream.flags)
    with stream.archive() as archive:
        found = archive.find(stream.name).stream
    assert (found.next_index, bool(found.nonrandom)) == (32, True)


def test_chosen_settings_stay_chosen_through_a_stream_and_its_exports(tmp_path, lab, stream):
    bits = random_records(400, 3).outcomes
    records, path = Records.from_shots(bits, "ZXY"), put(tmp_path, saved(np.save, bits))
    assert escd("import", path, "--bases", "ZXY", *stream.flags).stderr == ""
    for name in ("run.npz", "run.escd"):
        escd("export", tmp_path / name, *stream.flags)
        back = read_records(tmp_path / name)
        assert (back, back.chosen) == (records, True)
    assert "--bases" in escd("export", tmp_path / "run.csv", *stream.flags).stderr
    escd("import", tmp_path / "run.escd", *(copy := Stream(lab)).flags)
    with copy.archive() as archive:
        assert archive.describe(copy.name).stream.nonrandom

    grown = put(tmp_path, saved(np.save, np.concatenate([bits, bits[:9]])))
    with pytest.raises(InputError, match="pass --start 400"):
        escd("import", grown, "--bases", "ZXY", *stream.flags)


def test_runs_of_a_perfect_device_are_not_taken_for_one_another(tmp_path, stream):
    for shots in (300, 200, 400):
        escd("import", put(tmp_path, "000\n" * shots), "--bases", "Z", *stream.flags)
    assert len(stream.records()) == 900


def test_each_token_does_its_own_job(tmp_path, service):
    reader, writer = "r" * 32, "w" * 32
    flags = Stream(service("lab", "--read-token", reader, "--append-token", writer)).flags
    parts = [random_records(100, 3, seed) for seed in range(2)]
    for records in parts:
        path = put(tmp_path, as_csv(records))
        with pytest.raises(EscdError, match="append token"):
            escd("import", path, *flags, "--lab-token", reader)
        escd("import", path, *flags, "--lab-token", writer)
    with pytest.raises(EscdError, match="read token"):
        escd("export", path, *flags, "--lab-token", writer)
    assert read_records(path) == parts[1]
    escd("export", path, *flags, "--lab-token", reader)
    assert read_records(path) == Records.concatenate(parts)


def test_a_lab_that_is_not_there(tmp_path):
    flags = ["--stream", "s", "--lab", f"127.0.0.1:{free_port()}"]
    for verb, path in [("import", put(tmp_path, "basis,bits\nX,0\n")), ("export", tmp_path / "o")]:
        with pytest.raises(EscdError, match="not available"):
            escd(verb, path, *flags)
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize("ensemble", ["local", "joint"])
def test_an_export_keeps_everything(tmp_path, lab, stream, ensemble):
    rng = np.random.default_rng(1)
    records = born.measure(rng, born.random_state(rng, 2), 90, ensemble, shots=2)
    with stream.archive() as archive:
        for n, part in enumerate(records.split(30)):
            times = {"started_at": 10 * n + 1, "ended_at": 10 * n + 5}
            sent = batch.encode(part, 60 * n, backend=f"fridge {n}", job_id=f"job-{n}", **times)
            archive.append(stream.name, sent, allow_nonrandom=False)
    path, copy = tmp_path / "run.escd", Stream(lab)
    escd("export", "--out", path, "--start", 20, "--stop", 170, *stream.flags)
    assert read_records(path) == records[20:170]
    assert b"job-2" in path.read_bytes()

    escd("import", path, *copy.flags)
    assert copy.records() == records[20:170]
    kept = [(each.count, each.started_at, each.ended_at, each.backend) for each in copy.batches()]
    assert kept == [(40, 1, 5, "fridge 0"), (60, 11, 15, "fridge 1"), (50, 21, 25, "fridge 2")]
    assert "150 were there already" in escd("import", path, *stream.flags).stdout

    if ensemble == "joint":
        with pytest.raises(InputError, match="do not fit the csv format"):
            escd("export", tmp_path / "run.csv", *stream.flags)


def test_exports_for_other_tools(tmp_path, stream):
    records = random_records(50, 3, shots=2)
    escd("import", put(tmp_path, as_csv(records)), "--shots-per-setting", 2, *stream.flags)
    assert "--shots-per-setting 2" in escd("export", tmp_path / "a.CSV", *stream.flags).stderr
    assert (tmp_path / "a.CSV").read_text() == as_csv(records)
    escd("export", tmp_path / "b", "--format", "npz", *stream.flags)
    with np.load(tmp_path / "b") as file:
        assert np.array_equal([file["bits"], file["recipes"]], arrays(records))

    for arguments, cause in [
        ([], "name one file"),
        ([tmp_path / "c.xlsx"], "not written as .xlsx"),
        ([tmp_path / "c", "--start", 1], "between rounds"),
        ([tmp_path / "c", "--stop", 102], "holds records 0 to 99"),
        ([tmp_path / "no" / "c"], "cannot write"),
    ]:
        with pytest.raises(EscdError, match=cause):
            escd("export", *arguments, *stream.flags)


@pytest.mark.parametrize("shots", [1, 3])
def test_a_file_its_stream_and_its_export_give_the_same_alarms(
    tmp_path, verifier, stream, monitor, shots
):
    path, rounds = put(tmp_path, as_csv(drifting(shots))), ["--shots-per-setting", shots]
    escd("import", path, *rounds, *stream.flags)
    bearer = {"authorization": f"Bearer {verifier.env['ESCD_TOKEN']}"}
    with httpx.Client(
        base_url=verifier.url, headers=bearer, trust_env=False, timeout=120
    ) as client:
        eventually(lambda: client.get("/readyz").is_success)
        body = MONITOR | {"name": stream.name, "stream": stream.name, "start": "earliest"}
        client.post("/v1/monitors", json=body).raise_for_status()
        eventually(
            lambda: client.get(f"/v1/monitors/{stream.name}").json()["cursor"] == 1000 * shots
        )
        live = client.get("/v1/alarms", params={"monitor": stream.name}).json()["items"]
        asked = {"observables": MONITOR["observables"], "start": 300, "stop": 900}
        served = client.post(f"/v1/streams/{stream.name}/estimates", json=asked).json()
    escd("export", tmp_path / "run.escd", *stream.flags)
    span = ["--start", 300, "--stop", 900, "--json"]
    offline = json.loads(escd("estimate", path, *rounds, "--monitor", monitor, *span).stdout)
    assert offline == served | {"items": [pytest.approx(item) for item in served["items"]]}

    def alarms(*source):
        return json.loads(escd("detect", *source, "--monitor", monitor, "--json").stdout)["alarms"]

    def fields(items, *more):
        names = ("record", "log_statistic", "changepoint", "suspects", *more)
        return [[item[name] for name in names] for item in items]

    assert len(live) > 1
    assert fields(alarms(path, *rounds)) == fields(live)
    assert fields(alarms(tmp_path / "run.escd"), "measured_at") == fields(live, "measured_at")


def test_detect_counts_records_as_the_stream_does(tmp_path, monitor):
    def first_alarm(content, *flags):
        result = escd("detect", put(tmp_path, content), "--monitor", monitor, "--json", *flags)
        document = json.loads(result.stdout)
        assert document["log_threshold"] == pytest.approx(np.log(1e5))
        return document["alarms"][0]["record"], document["records"]

    record, read = first_alarm(as_csv(drifting()[500:]))
    assert 100 < record < 300
    assert read == 500
    assert first_alarm(as_export(drifting()[500:], first=500)) == (record + 500, 500)
    assert first_alarm(as_csv(drifting()), "--start", 500, "--stop", 900) == (record + 500, 400)


def test_detect_exit_codes_and_plain_output(tmp_path, monitor):
    arguments = ["detect", str(put(tmp_path, as_csv(drifting()))), "--monitor", str(monitor)]
    assert "[b]y seems below its min" in escd(*arguments).stdout
    assert CliRunner().invoke(app, [*arguments, "--fail-on-alarm"]).exit_code == 3
    assert "No alarm in 600 records" in escd(*arguments, "--fail-on-alarm", "--stop", 600).stdout


@pytest.mark.parametrize(
    ("others", "baseline", "words"),
    [
        ([], 1000, "nothing was watched"),
        ([], 5000, "nothing was watched"),
        ([{"pauli": "X0", "min": 0}], 500, "'X0' could not be watched"),
    ],
)
def test_detect_does_not_pass_what_it_did_not_watch(tmp_path, others, baseline, words):
    observables = [{"pauli": "Z0", "tolerance": 0.2}, *others]
    monitor = tmp_path / "monitor.json"
    monitor.write_text(json.dumps({"observables": observables, "baseline": {"records": baseline}}))
    bits = put(tmp_path, saved(np.save, np.zeros((1000, 1), np.uint8)))
    result = run_escd("detect", bits, "--bases", "Z", "--monitor", monitor, "--fail-on-alarm")
    assert (result.returncode, words in result.stderr.splitlines()[-1]) == (1, True)
    assert ("No alarm" in result.stdout) == bool(others)


def test_an_early_alarm_is_not_reported_from_a_file_that_goes_bad(tmp_path, monkeypatch):
    monkeypatch.setattr(text_blocks, "BLOCK", 1000)
    monkeypatch.setattr(record_file, "rounds_per_batch", lambda _: 200)
    path = put(tmp_path, as_csv(drifting()[600:]) + as_csv(random_records(1000, 3)) + "ZZZ,002\n")
    monitor = put(
        tmp_path, json.dumps(MONITOR | {"on_alarm": "stop", "evidence": "shadow"}), "m.json"
    )
    monkeypatch.setattr("escd._audited.rounds_at_once", lambda _: 200)
    result = CliRunner().invoke(app, ["detect", str(path), "--monitor", str(monitor), "--json"])
    assert isinstance(result.exception, InputError)
    assert result.stdout == ""
    assert "Alarm" in escd("detect", path, "--monitor", monitor, "--stop", 200).stdout


def test_estimates_agree_with_pennylane(tmp_path, monitor):
    rng = np.random.default_rng(3)
    records = born.measure(rng, born.random_state(rng, 3), 500)
    shadow = qml.ClassicalShadow(*arrays(records))
    path = put(tmp_path, as_csv(records))

    def means(*flags):
        printed = escd("estimate", path, "--method", "plain", "--json", *flags).stdout
        return [item["mean"] for item in json.loads(printed)["items"]]

    assert means("--monitor", monitor) == pytest.approx(shadow.expval([qml.Y(0), qml.Z(2)]))
    assert means("--monitor", monitor, "--qubit-order", "big") == pytest.approx(
        shadow.expval([qml.Y(2), qml.Z(0)])
    )
    energy = float(shadow.expval(0.5 * qml.X(0) @ qml.Y(1) - 2 * qml.Z(2)))
    for text in ("0.5 [X0 Y1] +\n-2 [Z2]", "- terms: [[IYX, 0.5], [ZII, -2]]"):
        assert means("--observables", put(tmp_path, text, "h.txt")) == pytest.approx([energy])
    assert "[b]y " in escd("estimate", path, "--monitor", monitor).stdout
    stray = put(tmp_path, json.dumps(MONITOR | {"qubit_order": "big"}), "stray.json")
    with pytest.raises(InputError, match="qubit_order"):
        means("--monitor", stray)


def test_names_print_in_an_ascii_locale(tmp_path):
    observables = put(tmp_path, '[{"name": "parité", "pauli": "Z0"}]', "o.json")
    arguments = ["estimate", put(tmp_path, as_csv(drifting())), "--observables", observables]
    result = CliRunner(charset="ascii").invoke(app, list(map(str, arguments)))
    assert "parit\\xe9" in result.stdout


def test_a_terminal_sees_a_progress_bar(tmp_path, stream):
    ours, terminal = pty.openpty()
    command = [*ESCD, "import", put(tmp_path, as_csv(drifting())), *stream.flags]
    env = environment({"TERM": "xterm"})
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=env) as process:
        shown = b""
        while b"Appending" not in shown and b"escd:" not in shown:
            shown += os.read(ours, 4096)
        assert process.stdout.read().startswith(b"Imported 1000 records")
    os.close(terminal)
    os.close(ours)
    assert b"Reading" in shown
    assert b"100%" in shown


def test_the_same_shots_on_two_days_are_two_jobs(tmp_path, lab):
    counts = [put(tmp_path, f"date,00,11\n2026-03-0{n},500,500\n", f"c{n}") for n in (1, 2)]
    for files, shots in (([INPUTS / "same1.csv", INPUTS / "same2.csv"], 400), (counts, 2000)):
        target = Stream(lab)
        said = [escd("import", each, "--bases", "Z", *target.flags).stdout for each in files * 2]
        assert ["there already" in each for each in said] == [False, False, True, True]
        assert len(target.records()) == shots


def test_shots_that_came_without_their_dates_are_not_imported_again(tmp_path, stream):
    """The last release gave a file with dates the id of one without."""
    escd("import", put(tmp_path, "00\n" * 200), "--bases", "Z", *stream.flags)
    again = escd("import", INPUTS / "same1.csv", "--bases", "Z", *stream.flags)
    assert "200 were there already" in again.stdout


def test_a_stream_takes_unequal_circuits_only_if_told_to_drop_shots(stream):
    arguments = "import", INPUTS / "unequal.csv", "--bases", "Z", *stream.flags
    with pytest.raises(InputError, match="--circuits side-by-side"):
        escd(*arguments)
    assert "were left out" in escd(*arguments, "--circuits", "side-by-side").stderr
    assert stream.records() == read_records(INPUTS / "unequal.csv", bases="Z")[:1000]
