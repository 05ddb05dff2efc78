"""Whatever a file holds, a reader gives a result or an InputError that names the file."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from escd import read_records, scan
from escd._monitor_files.observable_files import read_monitor, read_observables
from escd_shared.errors import InputError
from tests.library.monitor_files.test_documents import TEXTS
from tests.library.samples import FORMATS, INPUTS, arrays, put, random_records, saved

RECORDS = random_records(4, 2)
SAMPLES = {name: write(RECORDS) for name, write in FORMATS.items()}
SAMPLES["plain npz"] = saved(np.savez, bits=arrays(RECORDS)[0], recipes=arrays(RECORDS)[1])
MARKS = [
    *(bytes([mark]) for mark in b"\"',;\t\n\r []{}()#*&!:-=.01XY\\\0\xff"),
    *(mark.encode() for mark in ("\ufeff", "é", "²", "٣", "e9", "<<", "---", "9" * 30, "\\ud800")),
]


@st.composite
def damaged(draw, content):
    data = content.encode() if isinstance(content, str) else content
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        new = draw(st.sampled_from(MARKS) | st.binary(max_size=2))
        removed = draw(st.sampled_from([0, len(new), len(new), 5, 1000]))
        data = data[:at] + new + data[at + removed :]
    return data


@pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
@settings(max_examples=100)
@given(data=st.data())
def test_record_files(tmp_path, sample, data):
    path = put(tmp_path, data.draw(damaged(sample)))
    try:
        records = read_records(path)
    except InputError as error:
        assert str(path) in str(error).encode().decode()
    else:
        assert 0 < len(records) <= len(RECORDS) + 1


@pytest.mark.parametrize("language", TEXTS)
@settings(max_examples=100)
@given(data=st.data())
def test_documents(tmp_path, language, data):
    path = put(tmp_path, data.draw(damaged(TEXTS[language])), f"m.{language}")
    try:
        document = read_monitor(path)
    except InputError as error:
        assert str(path) in str(error).encode().decode()
    else:
        assert isinstance(document, dict)


OTHERS = {
    "counts": ("circuit,basis,bits,count\n0,XZ,01,3\n0,XZ,11,1\n1,YY,00,4\n", None),
    "json counts": ((INPUTS / "counts.json").read_text(), None),
    "strings": (saved(np.save, [["01", "11"], ["XZ", "YY"]]), None),
    "bitstrings": ("011\n101\n", "Z"),
    "columns": ("q0,q1\n0,1\n1,1\n", "Z"),
    "bare counts": ("bits,count\n01,3\n11,2\n", "Z"),
    "timed counts": ("job,date,bits,count\na,13/01/2026 9:00,0x1,3\nb,2/1/26,0x2,2\n", "Z"),
    "timed columns": (",time,q1,q0\n0,2026-01-02T00:00Z,0,1\n1,2026-01-01T00:00Z,1,1\n", "Z"),
    "job times": (saved(np.savez, bits=[[[0]], [[1]]], job_times=[2e9, 1e9]), "Z"),
    "dets": ("shot D0 D2 L0\nshot\n", "Z"),
    "braket": ('{"measurements": [[1, 0]], "measuredQubits": [4, 2], "date": "1 Jan 2026"}', "Z"),
    "registers": ('[{"c": ["01"], "m": [[1]]}, {"m": [[0]], "c": ["11"]}]', "Z"),
    "wide counts": ("date,00,01,n\n2026-01-01,3,1,4\n2026-01-02,2,2,4\n", "Z"),
    "counts in a cell": ("job,counts\na,\"{'00': 3, '01': 1}\"\nb,{'11': 2}\n", "Z"),
    "named": ('{"a": {"x": {"c": [[1]]}, "flip": {"name": "n", "01": 2}}, "time": 3}', "Z"),
    **{
        name: ((INPUTS / name).read_text(), "Z")
        for name in (
            *("backend-result.json", "ibm-with-spans.json", "pygsti-timestamped.txt"),
            *("cirq-result.json", "pytket-backend-result.json", "sampler-twirled-spans.json"),
        )
    },
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("sample", "bases"), OTHERS.values(), ids=OTHERS)
@settings(max_examples=100)
@given(data=st.data())
def test_counts_and_bare_bits(tmp_path, sample, bases, data):
    path = put(tmp_path, data.draw(damaged(sample)))
    try:
        assert len(read_records(path, bases=bases)) > 0
    except InputError as error:
        assert str(path) in str(error).encode().decode()


@pytest.mark.parametrize(
    "name", ["terms.txt", "pennylane_print.txt", "huang_observables.txt", "paulis.json"]
)
@settings(max_examples=100)
@given(data=st.data())
def test_term_lists(tmp_path, name, data):
    path = put(tmp_path, data.draw(damaged((INPUTS / name).read_text())))
    try:
        assert "observables" in read_observables(path)
    except InputError as error:
        assert str(path) in str(error).encode().decode()


@settings(max_examples=100)
@given(data=st.data())
def test_tables_of_values(tmp_path, data):
    sample = "date,qubit,t1\n2026-01-01,0,1.5\n2026-01-01,1,2\n2026-01-02,0,\n2026-01-02,1,3e2\n"
    path = put(tmp_path, data.draw(damaged(sample)))
    try:
        assert not scan(path).changed
    except InputError as error:
        assert str(path) in str(error).encode().decode()
