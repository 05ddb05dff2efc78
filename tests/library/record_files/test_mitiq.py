import json

import pytest

from tests.library.samples import as_mitiq, random_records

RECORDS = random_records(120, 3)
PLAIN = as_mitiq(RECORDS)

SAVED = {
    "compact": as_mitiq(RECORDS, separators=",:"),
    "indented": as_mitiq(RECORDS, indent="\t").replace("\n", "\r\n") + "\r\n",
    "utf-16": PLAIN.encode("utf-16"),
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "comment": "// run 7 [[cold]]\n" + PLAIN,
    "lower case": PLAIN.lower(),
    "no-break spaces": PLAIN.replace(" ", "\xa0"),
    "trailing commas": PLAIN.replace("]", ",]"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(read, any_blocks, content):
    assert read(content) == RECORDS


@pytest.mark.parametrize(
    ("side", "item", "place", "cause"),
    [
        (0, "021", "bitstring 71", "hold '2'"),
        (0, "01", "bitstring 71", "2 bits"),
        (0, 101, "bitstring 71", "no string"),
        (1, "XIZ", "Pauli string 71", "holds 'I'"),
        (1, "012", "Pauli string 71", "number X, Y and Z differently"),
    ],
)
def test_a_bad_item_is_named(refusal, any_blocks, side, item, place, cause):
    lists = json.loads(PLAIN)
    lists[side][70] = item
    message = refusal(json.dumps(lists, indent=1))
    assert place in message
    assert cause in message


def test_the_two_lists_must_belong_together(refusal, any_blocks):
    bits, bases = json.loads(PLAIN)
    assert "120 bitstrings but 40 Pauli" in refusal(json.dumps([bits, bases[:40]]))
    assert "119 bitstrings but 120 Pauli" in refusal(json.dumps([bits[1:], bases]))
    assert "is no bitstring" in refusal(json.dumps([bases, bits]))
    assert "two lists" in refusal(json.dumps([bits, bases, bits]))
    assert "two lists" in refusal(PLAIN + PLAIN)
    assert "2 characters and the Pauli strings 3" in refusal('[["01"], ["XYZ"]]')


def test_no_cut_goes_unnoticed(refusal):
    whole = '[["01", "11"], ["XZ", "YY"]]'
    for size in range(len(whole)):
        assert refusal(whole[:size])
