"""On a made-up clock, so that nothing here is timed."""

import pytest

from escd_verifier.runner.right_of_way import RightOfWay


class Clock:
    now, tick = 1000.0, 0.0

    def __call__(self):
        self.now += self.tick
        return self.now


def under_load(share, cores=1):
    clock = Clock()
    way = RightOfWay(cores, clock)
    for _ in range(400):
        clock.now += 0.05 * (1 - share)
        with way.live_step():
            clock.now += 0.05 * share
    return way, clock


def test_a_replay_rests_only_while_live_feeds_are_busy():
    light, _ = under_load(0.035)
    assert light.rest_after_work(0.02) == pytest.approx(0.0004, rel=0.05)
    assert light.rest_after_alarms(10) == pytest.approx(0.012, rel=0.05)
    busy, clock = under_load(0.35)
    assert busy.rest_after_work(0.02) == pytest.approx(0.04, rel=0.05)
    assert busy.rest_after_alarms(10) == pytest.approx(1.2, rel=0.05)
    clock.now += 20
    assert busy.rest_after_work(0.02) + busy.rest_after_alarms(10) < 1e-6


def test_spare_cores_spare_the_rest_after_work_but_not_after_alarms():
    way, _ = under_load(0.35, cores=10)
    assert way.rest_after_work(0.02) == pytest.approx(0.0004, rel=0.05)
    assert way.rest_after_alarms(10) == pytest.approx(1.2, rel=0.05)


def test_a_replay_creeps_on_beside_live_feeds_that_never_rest():
    way, clock = under_load(1)
    assert (way.rest_after_work(0.02), way.rest_after_alarms(10**6)) == (0.04, 1.5)
    with way.live_step():
        began, clock.tick = clock.now, 0.05
        way.wait_for_a_core()
        assert 0.5 <= clock.now - began < 0.7


def test_rests_leave_a_replay_quicker_than_its_stream():
    way, clock = under_load(1)
    began, deadline = clock.now, way.deadline(600, rate=4000)
    clock.now += 0.02
    clock.now += way.rest_after_work(0.02, deadline)
    clock.now += way.rest_after_alarms(50, deadline)
    assert 600 / (clock.now - began) == pytest.approx(6000)
    clock.now += 0.01
    assert way.rest_after_work(0.02, deadline) == way.rest_after_alarms(50, deadline) == 0
    assert way.rest_after_alarms(50, way.deadline(600, rate=0)) == 1.5
