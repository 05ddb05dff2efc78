"""The lab stops taking records before its disk is full."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from escd_lab.archive import ending, room
from escd_lab.archive.refusals import StorageError
from escd_lab.archive.store import Archive
from escd_shared import batch
from escd_shared.client import ArchiveError
from tests.support.api import HEALTHY, append, describe, two_qubit_records
from tests.support.engine import coins
from tests.support.processes import eventually


@pytest.mark.parametrize(("total", "kept"), [(500e9, 1e9), (100e6, 25e6)])
def test_it_stops_with_room_left_and_fills_what_a_deletion_frees(
    tmp_path, monkeypatch, total, kept
):
    disk = SimpleNamespace(total=total, free=kept + 3e6)
    monkeypatch.setattr(room.shutil, "disk_usage", lambda _: disk)
    large, small = (batch.encode(coins(0, ([0.5] * 100, n)), 0) for n in (60_000, 100))
    with closing(Archive(str(tmp_path))) as archive:
        old = archive.append("old", large)
        disk.free = kept
        with pytest.raises(StorageError, match=f"keeps {kept / 1e6:,.0f} MB free"):
            archive.append("new", small)
        assert archive.find("new") is None
        ending.delete(archive, "old", old.uuid)
        assert archive.append("new", small).next_index == 100


def test_sources_and_producers_wait_and_their_streams_say_why(service):
    lab, records = service("lab"), two_qubit_records(0, (HEALTHY, 200))
    append(lab, "s", records[:100])
    lab.stop()
    lab.command += ["--demo", "--keep-free", str(10**12)]
    lab.start()
    with pytest.raises(ArchiveError, match="takes no more records") as refusal:
        append(lab, "s", records[100:], 100)
    assert refusal.value.is_transient
    for stream in ("s", "demo"):
        eventually(lambda stream=stream: "MB free for alarms" in describe(lab, stream).detail)
    assert (describe(lab, "s").next_index, describe(lab, "demo").next_index) == (100, 0)
