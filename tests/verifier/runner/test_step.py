import uuid
from types import SimpleNamespace

import pytest

import escd
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_shared import batch
from escd_shared.records import Shape
from escd_verifier.runner.running import RunningMonitor
from escd_verifier.runner.step import StepSize, step
from tests.support.api import BROKEN, HEALTHY, OBSERVABLES, STOPPING, findings, two_qubit_records
from tests.support.buffers import buffer_of

RECORDS = two_qubit_records(1, (HEALTHY, 4000), (BROKEN, 1000))


def running_of(observables=OBSERVABLES, start=0, **options):
    monitor = Monitor(
        MonitorSpec(**STOPPING | {"observables": observables} | options), RECORDS.shape
    )
    monitor.begin(start)
    row = SimpleNamespace(
        condition={"lagging": False},
        live_from=0,
        name="m",
        run=str(uuid.uuid4()),
        status="watching",
        reason=None,
        cursor=start,
        alarms=0,
    )
    return RunningMonitor(row, "lease", monitor, None)


def read_everything(monitors, stop=5000):
    buffer = buffer_of([batch.encode(RECORDS[at : at + 100], at) for at in range(0, stop, 100)])
    size, steps = StepSize(RECORDS.shape), []
    while buffer.backlog:
        steps.append(step(buffer, size, monitors))
    return steps


def test_monitors_that_read_together_find_what_each_would_offline():
    options = [{}, {"on_alarm": "restart", "start": 777}, {"betting": "cbce", "start": 3500}]
    monitors = [running_of(**each) for each in options]
    steps = read_everything(monitors)
    offline = [escd.detect(RECORDS, STOPPING | each) for each in options]
    for running, expected in zip(monitors, offline, strict=True):
        progress = running.take_progress()
        # A file's end closes its last block, which a stream leaves open.
        closed = [each for each in expected.alarms if each.record < 4999]
        assert findings(progress.alarms) == findings(closed) != []
        assert progress.columns["status"] == expected.status
        assert (
            progress.last_batch.first_index
            < running.monitor.cursor
            <= progress.last_batch.stop_index
        )
        assert sum(point.rounds for point in progress.points) == expected.records
    assert sum(steps) == sum(each.records for each in offline)


def test_a_large_state_does_not_shrink_a_step_to_one_round():
    size, fixed, a_round = StepSize(Shape(16_384)), 0.03, 0.0005
    for _ in range(20):
        size.adjust(size.rounds, fixed + size.rounds * a_round, state_bytes=90_000_000)
    assert size.rounds * a_round > 3 * fixed


def test_a_detector_that_crashes_fails_alone():
    sound, broken = running_of(), running_of(betting="cbce")
    broken.monitor.rules[0].betting = None
    read_everything([broken, sound])
    assert (broken.status, sound.status) == ("failed", "alarmed")
    assert broken.reason.startswith("the detector crashed: AttributeError")
    failure = broken.take_progress()
    assert (failure.state, failure.columns) == (None, {"status": "failed", "reason": broken.reason})


@pytest.mark.parametrize(("stream_length", "ends"), [(1000, [999]), (10_000, [249, 499, 749, 999])])
def test_only_a_replay_pauses_for_its_trace(stream_length, ends):
    running = running_of()
    buffer, size = buffer_of([batch.encode(RECORDS[:1000], 0)]), StepSize(RECORDS.shape)
    buffer.next_index, size.rounds = stream_length, 1000
    assert step(buffer, size, [running]) == 1000
    assert [point.record for point in running.take_progress().points] == ends
