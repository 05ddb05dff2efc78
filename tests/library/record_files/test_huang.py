import pytest

from tests.library.samples import as_huang, random_records

RECORDS = random_records(120, 3)
PLAIN = as_huang(RECORDS)

SAVED = {
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "tabs": PLAIN.replace(" ", "\t"),
    "commas": PLAIN.replace(" ", ","),
    "lower case": PLAIN.lower(),
    "signs": PLAIN.replace(" 1", " +1").replace("-", "−"),
    "decimals": PLAIN.replace("1", "1.0"),
    "titles and gaps": "Run 7\n\n" + PLAIN.replace("\nX", "\n\n# pause\nX").rstrip(),
    "joined files": as_huang(RECORDS[:50]) + as_huang(RECORDS[50:]),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(read, any_blocks, content):
    assert read(content) == RECORDS


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("X 1 Y 0 Z 1", "1 or -1, not '0'"),
        ("X 1 Y 2 Z 1", "1 or -1, not '2'"),
        ("X 1 Y -2 Z 1", "1 or -1, not '-2'"),
        ("X 1 Y --1 Z 1", "1 or -1"),
        ("X 1 I 1 Z 1", "holds 'I'"),
        ("X 1 YY 1 Z 1", "one letter"),
        ("0 1 1 1 2 -1", "number X, Y and Z differently"),
        ("X 1 Y 1", "expected 3 pairs"),
    ],
)
def test_a_bad_row_is_named_by_line(refusal, any_blocks, row, cause):
    lines = PLAIN.splitlines()
    lines.insert(70, row)
    message = refusal("\n".join(lines) + "\n")
    assert "line 71: " in message
    assert cause in message


def test_the_qubit_count_is_needed(refusal):
    assert "number of qubits" in refusal(PLAIN.partition("\n")[2])
    assert "1 to 65536, not 70000" in refusal("70000\nX 1\n")
