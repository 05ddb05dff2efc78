from contextlib import ExitStack, closing
from itertools import count

import pytest

from escd_lab.archive.store import Archive


@pytest.fixture
def new_archive(tmp_path):
    """Opens archives, by default each in a new folder, and closes them after the test."""
    folders = (tmp_path / f"archive-{number}" for number in count())
    with ExitStack() as stack:
        yield lambda data=None: stack.enter_context(closing(Archive(str(data or next(folders)))))


@pytest.fixture
def archive(new_archive):
    return new_archive()


@pytest.fixture(params=["sqlite", "postgres"])
def either_data(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres_url")
    return str(tmp_path / "data")
