import json
import tracemalloc

import pytest
from pydantic import BaseModel

from escd._commands import printing


class Item(BaseModel):
    text: str


@pytest.mark.parametrize("count", [0, 1, 3])
def test_items_that_are_printed_as_they_come_make_one_page(count, capsys):
    items = [{"text": f"a\n{number}"} for number in range(count)]
    assert printing.items_as_json(Item(**each) for each in items) == count
    assert capsys.readouterr().out == json.dumps({"items": items, "next": None}, indent=2) + "\n"


def test_a_long_table_is_aligned_by_its_last_row_and_not_held_in_memory(capfd, monkeypatch):
    monkeypatch.setattr(printing, "_TABLE_BYTES_IN_MEMORY", 1000)
    printing.table([{"warm": "up"}])
    rows = (
        {"n": n, "none": None, "late": n == 1000 or None, "text": "x" * 2000} for n in range(1001)
    )
    tracemalloc.start()
    try:
        assert printing.table(rows) == 1001 and tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()
    assert [line[:13] for line in capfd.readouterr().out.splitlines()[2:4]] == [
        "N     LATE  T",
        "0     -     x",
    ]
