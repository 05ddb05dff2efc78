"""A real lab whose wall clock steps, by libfaketime."""

import time

import pytest

from tests.lab.calls import Caller, random_records
from tests.lab.in_process import GHZ
from tests.support.clock import SteppedClock, needs_libfaketime
from tests.support.processes import eventually

pytestmark = needs_libfaketime

DAY = 86_400


@pytest.mark.release
def test_steps_prune_nothing_and_batches_bear_the_new_time(service, tmp_path):
    clock, path = SteppedClock(tmp_path), tmp_path / "lab.toml"
    path.write_text(f"[[streams]]\nname = 's'\nqasm = '{GHZ}'\nrate = 1000")
    lab = service("lab", "--config", path, "--retain-days", 7, env=clock.env)
    caller = Caller(lab.address)
    caller.fill("idle", random_records(10), 10, started_at=1, ended_at=1)
    for step in (400 * DAY, -400 * DAY - 7200):
        clock.step(step)
        eventually(lambda step=step: f"the clock stepped seconds={step}" in lab.log)
        end = caller.stream("s").next_index
        # Three seconds of records, so retention has run since.
        newest = caller.batches("s", end, end + 3000)[-1]
        assert newest.ended_at / 1e9 == pytest.approx(time.time() + clock.offset, abs=60)
        assert 0 <= newest.ended_at - newest.started_at < 60e9
    assert [each.first_index for each in caller.streams()] == [0, 0]
    assert lab.stop() == 0 and "pruned" not in lab.log


def test_batches_age_only_while_a_lab_runs_and_pruning_is_logged(service, tmp_path):
    clock = SteppedClock(tmp_path)
    lab = service("lab", env=clock.env)
    Caller(lab.address).fill("s", random_records(10), 10, chosen_settings=True)
    time.sleep(1)
    assert lab.stop() == 0

    def restarted(seconds):
        return service("lab", "--retain-days", seconds / DAY, data=lab.data, env=clock.env)

    clock.step(30 * DAY)
    late = restarted(7 * DAY)
    assert late.stop() == 0 and "pruned" not in late.log
    clock.step(-60 * DAY)
    early = restarted(1)
    eventually(lambda: 'records pruned stream="s" records=10 first_index=10' in early.log)
    assert Caller(early.address).stream("s").first_index == 10
