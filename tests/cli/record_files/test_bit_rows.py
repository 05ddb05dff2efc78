import numpy as np
import pytest

from escd_shared.records import Records
from tests.cli.samples import as_csv, as_huang, cells, random_records, saved

RANDOM = random_records(120, 4)
BITS = RANDOM.outcomes
RECORDS = Records.from_pennylane(BITS, np.broadcast_to([1, 0, 2, 2], BITS.shape))
STRINGS = [bits for _, bits in cells(RANDOM)]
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
    assert ("--allow-nonrandom" if "ZZXY" in str(content) else "--bases") in refusal(content)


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
        ("q1,q0\n0,1\n", "line 1: the columns 'q1, q0' may not be qubits"),
        ("shot,q0\n0,1\n1,1\n", "may not be qubits"),
        ("q0,q1\n0,1\n#N/A,1\n", "line 3: a bit is 0 or 1"),
        ("q0,q1,q2\n0,1,\n", "may not be qubits"),
        (as_csv(RANDOM), "settings of its own"),
    ],
    ids=range(9),
)
def test_what_could_be_misread_is_refused(refusal, any_blocks, content, cause):
    assert cause in refusal(content, bases="Z")


@pytest.mark.parametrize("qubits", [1, 10, 11])
def test_huangs_qubit_count_is_no_row_of_bits(read, qubits):
    records = random_records(20, qubits)
    assert read(as_huang(records)) == records
