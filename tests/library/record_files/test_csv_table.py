from decimal import Context

import pytest
from hypothesis import given
from hypothesis import strategies as st

from escd._record_files import cells as table_cells
from escd._record_files.text_blocks import Block
from tests.library.samples import as_csv, cells, random_records

RECORDS = random_records(120, 6)
PLAIN = as_csv(RECORDS)


def rows(header, row, records=RECORDS):
    lines = [
        row.format(basis=basis, bits=bits, number=int(bits), n=n)
        for n, (basis, bits) in enumerate(cells(records))
    ]
    return "\n".join([header, *lines, ""])


SAVED = {
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "code page": rows("Maß;basis;bits", "é;{basis}\xa0;{bits}").encode("cp1252"),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "end-of-file mark": PLAIN + "\x1a",
    "semicolons": "sep=;\n" + PLAIN.replace(",", ";"),
    "bars": PLAIN.replace(",", " | "),
    "aligned": PLAIN.replace(",", "    "),
    "titles": '\n"Run 7, fridge 2",\n20\n,\n' + PLAIN,
    "empty rows": PLAIN.replace("0\n", "0\n,\n\n") + ",,,\n",
    "comments": PLAIN.replace("00\n", "00\n# recalibrated\n"),
    "lower case": PLAIN.lower(),
    "upper case": PLAIN.upper(),
    "spaces": rows(" Basis , Bits ", " {basis}\xa0, {bits} "),
    "quotes": rows('"basis","bits"', '"{basis}","{bits}"'),
    "kept as text": rows("basis,bits", "{basis},'{bits}"),
    "kept as a formula": rows("basis,bits", '{basis},"=""{bits}"""'),
    "index column": rows(",basis,bits", "{n},{basis},{bits}"),
    "reordered": rows("bits,time,basis,", "{bits},0.{n},{basis},"),
    "notes": rows("note,basis,bits", '"a, ""b""\nc",{basis},{bits}'),
    "stray quote": rows("basis,bits,note", '{basis},{bits},5" wafer'),
    "zeros stripped": rows("basis,bits", "{basis},{number}"),
    "decimals": rows("basis,bits", "{basis},{number}.0"),
    "thousands": rows("basis,bits", '{basis},"{number:,}"'),
    "no header": PLAIN.partition("\n")[2],
    "numpy header": "# " + PLAIN,
    "joined files": as_csv(RECORDS[:50]) + "\ufeff" + as_csv(RECORDS[50:]),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(read, any_blocks, content):
    assert read(content) == RECORDS


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("XYZXYI,000000", "holds 'I'"),
        ("XYZXY,00000", "has 5 letters"),
        ("012012,000000", "number X, Y and Z differently"),
        ("XYZXYZ,000200", "hold '2'"),
        ("XYZXYZ,0000000", "7 bits"),
        ("XYZXYZ,00101", "5 bits"),
        ("XYZXYZ,-1", "hold '-'"),
        ("XYZXYZ,", "bits are missing"),
        ("XYZXYZ", "bits are missing"),
        (",000000", "basis is missing"),
        ("#N/A,#N/A", "holds '#'"),
        ("XYZXYZ,1,010", "3 cells"),
        ("XYZXYZ,1.01E+19", "bits are lost"),
        ('XYZXYZ,"1,01e5"', "bits are lost"),
    ],
)
def test_a_bad_row_is_named_by_line(refusal, any_blocks, row, cause):
    lines = ["title", "", *PLAIN.splitlines()]
    lines.insert(90, row)
    message = refusal("\r\n".join(lines))
    assert "line 91: " in message
    assert cause in message


def test_an_open_quote_hides_no_records(refusal):
    lines = rows("basis,bits,note", "{basis},{bits},").splitlines()
    lines[10] += '"warm'
    assert "line 11: a quote is not closed" in refusal("\n".join(lines))


def test_two_columns_of_one_name(refusal):
    assert "two bits columns" in refusal("basis,bits,Bits\nX,0,1\n")


def test_a_cut_last_row_is_not_taken_for_stripped_zeros(read, refusal):
    assert "line 122: the file ends in the middle" in refusal(PLAIN + "XYZXYZ,101")
    last = read(SAVED["zeros stripped"] + "XYZXYZ,110").outcomes[-1]
    assert last.tolist() == [0, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(("rounds", "qubits", "padded"), [(8, 20, 0), (80, 16, 0), (200, 24, 24)])
def test_numbers_rounded_to_fifteen_digits(read, refusal, rounds, qubits, padded):
    records = random_records(rounds, qubits)
    rounded = "".join(
        f"{basis},{int(Context(prec=15).create_decimal(bits)):0{padded}}\n"
        for basis, bits in cells(records)
    )
    assert "rounded the bits" in refusal("basis,bits\n" + rounded)
    assert read(rows("basis,bits", "{basis},{number}", records)) == records


@given(
    st.lists(st.tuples(*[st.text('XYz01" ', max_size=3)] * 2), min_size=1, max_size=3), st.data()
)
def test_the_fast_path_agrees_with_the_row_by_row_one(noise, data):
    good = st.tuples(st.sampled_from(["XZ", '"yz"', " ZZ"]), st.sampled_from(["01", "1", '"0"']))
    table = data.draw(st.lists(good | st.sampled_from(noise), min_size=1, max_size=4))
    text = "".join(f"{basis},{bits}\n" for basis, bits in table)
    header = table_cells.Header("strings", ["basis", "bits"], 1, ",")
    if fast := table_cells._regular_columns(text, header):
        slow = [row for _, row in table_cells.each_row(Block(text, 2), header)]
        assert list(map(list, zip(*fast, strict=True))) == slow


@pytest.mark.parametrize("kind", ["quotes", "zeros stripped", "index column", "lower case"])
def test_common_files_need_no_python_loop(read, monkeypatch, kind):
    monkeypatch.delattr(table_cells, "each_row")
    assert read(SAVED[kind]) == RECORDS
