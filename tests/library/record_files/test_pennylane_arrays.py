import io
import zipfile

import numpy as np
import pennylane as qml
import pytest

from escd._record_files import pennylane_arrays
from tests.library.samples import arrays, as_npy, as_npz, random_records, saved

RECORDS = random_records(700, 5)
BITS, RECIPES = arrays(RECORDS)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["i1", "u1", "<i8", ">i4", "f8"])
def test_any_number_type_and_memory_order(read, any_blocks, dtype, order):
    both = np.stack([BITS, RECIPES]).astype(dtype, order=order)
    assert read(saved(np.save, both)) == RECORDS
    recipes = RECIPES.astype(dtype, order=order)
    assert read(saved(np.savez, recipes=recipes, note="x", Bits=BITS.astype(bool))) == RECORDS


def test_pennylane_reads_what_we_write():
    content = saved(pennylane_arrays.write, RECORDS.split(99), RECORDS.shape, len(RECORDS))
    with np.load(io.BytesIO(content)) as file:
        shadow = qml.ClassicalShadow(file["bits"], file["recipes"])
    matches = (RECIPES[:, 0] == 1) & (RECIPES[:, 3] == 2)
    expected = np.mean(9 * matches * (-1.0) ** (BITS[:, 0] + BITS[:, 3]))
    assert shadow.expval(qml.Y(0) @ qml.Z(3)) == pytest.approx(expected)


@pytest.mark.parametrize("value", [-1, 2, 256, 0.5, np.nan])
def test_a_bad_value_is_named_by_place(refusal, any_blocks, value):
    bits = BITS.astype(type(value))
    bits[650, 3] = value
    message = refusal(saved(np.savez, bits=bits, recipes=RECIPES))
    assert f"bits[650, 3]: it holds {value}" in message


def test_other_arrays_are_refused(refusal):
    assert "no array named bits" in refusal(saved(np.savez, a=BITS, b=RECIPES))
    assert "a bit is 0 or 1" in refusal(saved(np.savez, RECIPES, BITS))
    assert "both must be" in refusal(saved(np.savez, bits=BITS, recipes=RECIPES[1:]))
    assert "expected (2, records, qubits)" in refusal(saved(np.save, BITS[0]))
    assert "a bit is 0 or 1" in refusal(saved(np.save, np.stack([RECIPES, BITS])))
    assert "save it as integers" in refusal(saved(np.savez, bits=BITS, recipes=RECIPES.astype(str)))
    assert "more follows" in refusal(as_npy(RECORDS) * 2)
    assert "cut short" in refusal(as_npy(RECORDS)[:-1])
    assert "cut short" in refusal(as_npz(RECORDS)[:-30])


def test_a_flipped_bit_fails_the_archives_checksum(refusal):
    content = bytearray(saved(np.savez, bits=BITS, recipes=RECIPES))
    content[1000] ^= 1
    assert "damaged" in refusal(content)


def test_a_pickle_is_never_run(refusal, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").mkdir, ()

    objects = np.array([[Marker()]])
    assert "pickled" in refusal(saved(np.savez, bits=objects, recipes=objects))
    assert not (tmp_path / "ran").exists()


def test_a_workbook_is_told_from_an_npz(refusal):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    assert "save the sheet as CSV" in refusal(file.getvalue())
