import pytest

from escd._transfer.atomic_write import atomic_write
from escd_shared.errors import EscdError


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "run.escd"
    path.write_text("old")
    path.chmod(0o600)
    with pytest.raises(EscdError, match="No space"), atomic_write(path) as file:
        file.write(b"new")
        raise OSError(28, "No space left on device")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
    with atomic_write(path) as file:
        file.write(b"new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["new"]
    assert path.stat().st_mode & 0o777 == 0o600
