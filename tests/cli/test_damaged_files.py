"""Whatever a file holds, a reader gives a result or an InputError that names the file."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from escd import read_records
from escd._monitor_files.observable_files import read_monitor
from escd_shared.errors import InputError
from tests.cli.monitor_files.test_documents import TEXTS
from tests.cli.samples import FORMATS, arrays, put, random_records, saved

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
