import pytest

from escd import read_records
from escd._record_files import pennylane_arrays, shelf, text_blocks
from escd_shared.errors import InputError
from tests.library.samples import put


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: read_records(put(tmp_path, content), **options)


@pytest.fixture
def refusal(read):
    """The message with which some content is refused."""

    def message(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return message


@pytest.fixture(params=["one block", "many blocks"])
def any_blocks(request, monkeypatch):
    """Small blocks put the seams of a large file into a small one."""
    if request.param == "many blocks":
        monkeypatch.setattr(text_blocks, "BLOCK", 211)
        monkeypatch.setattr(pennylane_arrays, "_CELLS", 1031)
        monkeypatch.setattr(shelf, "_CELLS", 53)
