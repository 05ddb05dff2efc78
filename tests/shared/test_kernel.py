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


def test_a_kernel_that_cannot_be_cached_runs_and_leaves_no_older_one_in_its_place(tmp_path):
    program = """if True:
        import resource, sys
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
        from escd_inner import inner
        print(inner(), len(inner.stats.cache_hits))
    """

    def result_and_cache_hits(largest_file=2**30):
        command = [sys.executable, "-B", "-c", program, str(largest_file)]
        return subprocess.check_output(command, cwd=tmp_path).split()

    (tmp_path / "escd_inner.py").write_text(INNER.format(1))
    assert result_and_cache_hits(0) == [b"1", b"0"]
    assert result_and_cache_hits() == [b"1", b"0"]
    (index,), (code,) = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    room_for_the_index_alone = (index.stat().st_size + code.stat().st_size) // 2
    (tmp_path / "escd_inner.py").write_text(INNER.format(22))
    assert result_and_cache_hits(room_for_the_index_alone) == [b"22", b"0"]
    assert result_and_cache_hits() == [b"22", b"0"]
