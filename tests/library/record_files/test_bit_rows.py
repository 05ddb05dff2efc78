import numpy as np
import pandas as pd
import pytest

from escd import read_records
from escd_shared.records import Records
from tests.library.samples import as_csv, as_huang, cells, random_records, saved

RANDOM = random_records(120, 4)
BITS = RANDOM.outcomes
RECORDS = Records.from_pennylane(BITS, np.broadcast_to([1, 0, 2, 2], BITS.shape))
STRINGS = [bits for _, bits in cells(RANDOM)]
FRAME = pd.DataFrame(BITS)
PLAIN = "\n".join(STRINGS) + "\n"

SAVED = {
    "bitstrings": PLAIN,
    "windows": PLAIN.replace("\n", "\r\n").rstrip().encode("utf-16"),
    "titles and comments": "Run 7\n\n" + PLAIN.replace("00\n", "00\n\n# again\n"),
    "registers": "".join(f"{bits[:1]} {bits[1:]}\n" for bits in STRINGS),
    "header": "bits\n" + PLAIN,
    "table": ",bits\n" + "".join(f'{n},"{bits}"\n' for n, bits in enumerate(STRINGS)),
    "columns": saved(np.savetxt, BITS, "%d"),
    "columns of floats": saved(np.savetxt, BITS),
    "named columns": saved(np.savetxt, BITS, "%d", ",", header="q0,q1,q2,q3", comments=""),
    "numbered columns": saved(np.savetxt, BITS, "%d", ";", header="0;1;2;3", comments=""),
    "columns in Qiskit's order": saved(np.savetxt, BITS[:, ::-1], "%d", header="q3 q2 q1 q0"),
    "decimal commas": FRAME.astype(float).add_prefix("q").to_csv(sep=";", decimal=",", index=False),
    "pandas' index": FRAME.to_csv(),
    "pandas' booleans": FRAME.astype(bool).add_prefix("qubit_").to_csv(index=False),
    "remarks": FRAME.add_prefix("q").assign(remarks='cold, "quiet"').to_csv(index_label="shot"),
    "hexadecimal": "".join(f"{int(bits, 2):#x}\n" for bits in STRINGS),
    "npy": saved(np.save, BITS.astype(bool)),
    "npz": saved(np.savez, bits=BITS),
    "with those bases": as_csv(RECORDS),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_bits_with_declared_bases_are_chosen(read, refusal, any_blocks, content):
    records = read(content, bases="ZZXY")
    assert (records, records.chosen) == (RECORDS, True)
    rounds = read(content, bases="ZZXY", shots_per_setting=8)
    assert (rounds.rounds, rounds.chosen) == (15, True)
    assert read(content) == RECORDS if "ZZXY" in str(content) else "--bases" in refusal(content)


def test_big_endian_turns_the_bases_too(read):
    mirrored = "".join(bits[::-1] + "\n" for bits in STRINGS)
    for content in (mirrored, SAVED["columns"]):
        assert read(content, bases="YXZZ", qubit_order="big") == RECORDS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN + "101\n", "line 121: there are 3 bits"),
        (PLAIN + "1021\n", "line 121: the bits '1021'"),
        ("0 1\n1 1\n1 -1\n", "line 3: a bit is 0 or 1, not '-1'"),
        ("0110,1\n0010,1\n", "several cells"),
        ("a,b\n0,1\n", "line 1: the columns 'a, b' may not be qubits"),
        ("flag,q0\n0,1\n1,1\n", "'flag' holds bits, but may not be a qubit"),
        ("q0,q1,count\n0,1,7\n1,1,3\n", "'count' needs a row's bits as one string"),
        ("basis,q0,q1\nXZ,0,1\n", "'basis' needs a row's bits as one string"),
        ("01x1\n" + PLAIN, "line 1: the bits '01x1'"),
        ("q0,q1\n0,1\n#N/A,1\n", "line 3: a bit is 0 or 1"),
        (as_csv(RANDOM), "settings of its own"),
    ],
    ids=range(11),
)
def test_what_could_be_misread_is_refused(refusal, any_blocks, content, cause):
    assert cause in refusal(content, bases="Z")


@pytest.mark.parametrize("qubits", [1, 10, 11])
def test_huangs_qubit_count_is_no_row_of_bits(read, qubits):
    records = random_records(20, qubits)
    assert read(as_huang(records)) == records


@pytest.mark.parametrize("row", [0, 1, 119])
@pytest.mark.parametrize("value", ["2", "x", "", "0.5", "#N/A"])
@pytest.mark.parametrize("form", ["header", "no header", "index"])
def test_a_bad_cell_is_named(refusal, form, value, row):
    frame = FRAME.add_prefix("q").astype(str)
    frame.iloc[row, 2] = value
    content = frame.to_csv(index=form == "index", header=form != "no header")
    line, column = (row + 1, "3 (qubit 2)") if form == "no header" else (row + 2, "'q2'")
    found = repr(value) if value else "an empty cell"
    assert f"line {line}: a bit is 0 or 1, not {found}, in column {column}" in refusal(
        content, bases="Z"
    )


@pytest.mark.parametrize("row", ["{}, {}", "[{}, {}]", ",{},{}", "{},{},"])
def test_a_first_shot_of_0_and_1_is_no_header(read, row):
    shots = [[0, 1], [1, 1], [0, 1]]
    content = "".join(row.format(*each) + "\n" for each in shots)
    assert read(content, bases="Z").outcomes.tolist() == shots


def test_columns_named_for_the_devices_qubits_keep_their_order(read):
    records = read("time,q41,q7\n0.0,1,0\n0.5,1,0\n", bases="Z")
    assert (records.outcomes.tolist(), records.layout.physical_qubits) == ([[1, 0]] * 2, (41, 7))
    assert read("D0,D1\n0,1\n", bases="Z").layout.detectors


def test_a_frame_of_two_qubits_gains_no_shot_from_its_header():
    assert len(read_records(FRAME[[0, 1]], bases="Z")) == len(FRAME)
