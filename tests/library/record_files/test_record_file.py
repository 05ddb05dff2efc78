import gzip
import os
import pickle
import threading
import tracemalloc
from collections import deque

import numpy as np
import pytest

from escd import _audited, detect, read_records
from escd._record_files import pennylane_arrays, record_file, shelf, text_blocks
from escd._record_files.record_file import RecordFile
from escd_shared.errors import InputError
from escd_shared.records import Records
from tests.library.samples import FORMATS, as_csv, as_export, as_mitiq, put, random_records

every_format = pytest.mark.parametrize("write", FORMATS.values(), ids=FORMATS)


@pytest.mark.parametrize(
    "content", ["basis,bits\nYZX,100\n", "3\nX 1 Z 1 Y -1\n", '[["001"], ["XZY"]]']
)
def test_each_text_format_has_its_own_qubit_order(read, content):
    records = read(content)
    assert records.settings.tolist() == [[0, 2, 1]]
    assert records.outcomes.tolist() == [[0, 0, 1]]


@every_format
@pytest.mark.parametrize(("rounds", "qubits"), [(1, 1), (400, 1), (300, 7), (3, 16_384)])
def test_every_format_gives_the_same_records(read, any_blocks, write, rounds, qubits):
    records = random_records(rounds, qubits)
    assert read(write(records)) == records


@every_format
def test_repeated_settings_are_rounds_once_they_are_declared(read, refusal, any_blocks, write):
    records = random_records(60, 4, shots=7)
    flat = Records.from_pennylane(records.outcomes, records.settings.repeat(7, axis=0))
    content = write(flat)
    assert read(content, shots_per_setting=7) == records
    assert read(content) == flat
    assert "changes after 2 of a round's 5 shots" in refusal(content, shots_per_setting=5)
    assert "only 6 of its 7 shots" in refusal(write(flat[:-1]), shots_per_setting=7)


def test_a_broken_round_is_named_by_line(refusal, any_blocks):
    lines = as_csv(random_records(60, 8, shots=3)).splitlines()
    del lines[100]
    assert "line 104: the setting changes" in refusal("\n" + "\n".join(lines), shots_per_setting=3)


@pytest.mark.parametrize("shots", [0, -1, 1.5, "2", 10**6])
def test_shots_per_setting_is_a_small_whole_number(refusal, shots):
    assert "shots_per_setting" in refusal("basis,bits\nX,0\n", shots_per_setting=shots)


def test_only_csv_takes_a_qubit_order(read, refusal):
    records = random_records(20, 3)
    mirrored = read(as_csv(records), qubit_order="big")
    assert np.array_equal(mirrored.settings, records.settings[:, ::-1])
    assert np.array_equal(mirrored.outcomes, records.outcomes[:, ::-1])
    assert "for CSV only" in refusal(as_mitiq(records), qubit_order="big")
    assert "little or big" in refusal(as_csv(records), qubit_order="left")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\ufeff\n \n", "empty"),
        ("basis,bits\n,\n", "no records"),
        ("[[], []]", "no records"),
        ("shot,value\n1,2\n", "columns basis and bits"),
        ("bits\n11\n10\n", "or add a column named basis"),
        ("Run 7\nbasis;counts\nXZ;10\n", "no column named bits"),
        ('{"observables": []}', "JSON object"),
        ("QubitOperator:\n0.5 [X0 Y1] +\n-1 []", "is an observable"),
        ("(-0.09+0j) [] +\n(0.17+0j) [Z0]", "is an observable"),
        (pickle.dumps([[0], [1]]), "pickle"),
        (gzip.compress(b"basis,bits\n", mtime=0), "unpack it"),
        ("basis,bits\n" + "X" * (3 << 20), "line 2: it is over"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "binary",
)
def test_other_files_are_refused_as_what_they_are(refusal, content, cause):
    assert cause in refusal(content)


def test_a_path_that_is_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "missing.csv"):
        with pytest.raises(InputError, match="cannot read"):
            read_records(path)


def test_a_pipe(tmp_path):
    records = random_records(100, 3)
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=[as_mitiq(records)], daemon=True)
    writer.start()
    assert read_records(str(pipe)) == records


def test_a_range_counts_as_the_stream_does(tmp_path):
    records = random_records(200, 3, shots=2)
    path = put(tmp_path, as_export(records, first=1000))

    def part(start, stop):
        with RecordFile(path, start=start, stop=stop) as file:
            records = Records.concatenate(list(file.pieces()))
            return records.first_index, records

    assert part(None, None) == (1000, records)
    assert part(1150, 1302) == (1150, records[150:302])
    assert part(None, 1400) == (1000, records)
    for start, stop, cause in [
        (0, None, "before its first record, 1000"),
        (None, 500, "start at 1000"),
        (1400, None, "end at 1400"),
        (None, 1402, "end at 1400"),
        (1001, None, "between rounds of 2"),
        (1100, 1100, "must be below"),
    ]:
        with pytest.raises(InputError, match=cause):
            part(start, stop)


@every_format
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, write):
    monkeypatch.setattr(text_blocks, "BLOCK", 1 << 13)
    for module in (pennylane_arrays, shelf):
        monkeypatch.setattr(module, "_CELLS", 1 << 13)
    for module in (_audited, record_file):
        monkeypatch.setattr(module, "rounds_per_batch", lambda _: 500)
        monkeypatch.setattr(module, "rounds_at_once", lambda _: 500)

    def peak(rounds):
        path = put(tmp_path, write(random_records(rounds, 16)))
        tracemalloc.start()
        try:
            with RecordFile(path) as file:
                source = _audited.AuditedRecords(file)
                assert source.begin_randomly()
                deque(source, 0)
            assert file.count == rounds
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The larger file's bits alone take 160 kB more.
    peak(600)
    assert peak(15_000) < peak(5000) + 80_000


def test_in_python_an_early_alarm_does_not_hide_a_later_bad_row(tmp_path, monkeypatch):
    monkeypatch.setattr(text_blocks, "BLOCK", 211)
    monkeypatch.setattr(record_file, "rounds_at_once", lambda _: 100)
    path = put(tmp_path, "Z,1\n" * 1000 + "Z,2\n")
    with path.open() as file:
        for source in (path, [path], iter([path]), file):
            with pytest.raises(InputError, match="line 1001"):
                detect(source, {"observables": [{"pauli": "Z0", "min": 0}]})
