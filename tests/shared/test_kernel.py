import subprocess
import sys

INNER = """
from escd_shared.kernel import kernel

@kernel
def inner():
    return {}
"""
CALLER = """
from escd_shared.kernel import kernel
from escd_{callee} import {callee}

@kernel
def {name}():
    return {callee}()
"""


def test_a_cached_kernel_is_compiled_again_when_one_that_it_calls_has_changed(tmp_path):
    for name, callee in (("middle", "inner"), ("outer", "middle")):
        (tmp_path / f"escd_{name}.py").write_text(CALLER.format(name=name, callee=callee))
    program = "from escd_outer import outer; print(outer(), len(outer.stats.cache_hits))"

    def result_and_cache_hits():
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).split()

    (tmp_path / "escd_inner.py").write_text(INNER.format(1))
    assert result_and_cache_hits() == [b"1", b"0"]
    assert result_and_cache_hits() == [b"1", b"1"]
    (tmp_path / "escd_inner.py").write_text(INNER.format(22))
    assert result_and_cache_hits() == [b"22", b"0"]
